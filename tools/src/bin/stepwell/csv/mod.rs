//! Rows of CSV or TSV, as spreadsheets and people save them.

mod cells;

use stepwell_tools::exit::{Failure, Outcome, note};

use crate::lines::{Line, Lines};
pub(crate) use cells::Cell;
use cells::Dialect;

/// How many lines are searched for the header, and decide the delimiter.
pub(crate) const HEAD_LINES: usize = 50;
pub(crate) const DELIMITERS: [char; 4] = [',', ';', '\t', '|'];

pub(crate) struct Row {
    /// Where it starts.
    pub(crate) line: u64,
    pub(crate) cells: Vec<Cell>,
}

impl Row {
    pub(crate) fn filled_cells(&self) -> usize {
        self.cells.iter().filter(|cell| cell.is_filled()).count()
    }
}

/// Whether `text` needs quotes to be read back as one cell, whichever delimiter is detected.
pub(crate) fn needs_quotes(text: &str) -> bool {
    text.is_empty()
        || text.trim().len() < text.len()
        || text.contains(DELIMITERS)
        || text.contains(['"', '\n', '\r'])
}

/// The argument of `--delimiter`.
pub(crate) fn delimiter(text: &str) -> Result<char, std::char::ParseCharError> {
    if text == "\\t" { Ok('\t') } else { text.parse() }
}

/// Takes a first line such as `sep=;`, which is Excel's way to name the delimiter.
pub(crate) fn take_named_delimiter(lines: &mut Lines) -> Outcome<Option<char>> {
    let first = lines.peek(1)?.first().map(|line| line.text.trim_matches('"'));
    let named = first.and_then(|text| text.strip_prefix("sep=")?.parse().ok());
    if named.is_some() {
        lines.next()?;
    }
    Ok(named)
}

/// The rows at the start of the file that are not blank, as far as they can be split.
pub(crate) fn head_rows(head: &[Line], delimiter: char) -> Vec<Row> {
    let dialect = Dialect { delimiter, keeps_needless_quotes: false, is_spaced: false };
    let (mut lines, mut rows) = (head.iter().cloned(), Vec::new());
    while let Some(first) = lines.next() {
        let line = first.number;
        rows.extend(dialect.split(first, || Ok(lines.next())).map(|cells| Row { line, cells }));
    }
    rows.retain(|row| row.filled_cells() > 0);
    rows
}

/// The delimiter under which the rows of `head` have the highest `score`. That is a rank, and then a
/// count of the rows that speak for the delimiter. A tie is an error, unless no row speaks for either.
pub(crate) fn detect_delimiter<R: Ord + Copy>(
    head: &[Line],
    score: impl Fn(&[Row]) -> (R, usize),
) -> Outcome<char> {
    let mut scores = DELIMITERS.map(|delimiter| (score(&head_rows(head, delimiter)), delimiter));
    scores.sort_by_key(|&(score, _)| std::cmp::Reverse(score));
    match scores {
        [(best, a), (second, b), ..] if best == second && best.1 > 0 => Err(Failure::usage(
            format!("both {a:?} and {b:?} could part the cells; choose with --delimiter"),
        )),
        [(_, delimiter), ..] => Ok(delimiter),
    }
}

pub(crate) struct Reader {
    lines: Lines,
    dialect: Dialect,
}

impl Reader {
    /// The row at the line `first_row` shows whether the file quotes every cell.
    pub(crate) fn new(mut lines: Lines, delimiter: char, first_row: u64) -> Outcome<Self> {
        let is_quoted = |line: &Line| line.number == first_row && line.text.starts_with('"');
        let quotes_all = lines.peek(HEAD_LINES)?.iter().any(is_quoted);
        let keeps_needless_quotes = delimiter == '\t' && !quotes_all;
        Ok(Self { lines, dialect: Dialect { delimiter, keeps_needless_quotes, is_spaced: false } })
    }

    /// Takes a space after the delimiter for part of it, as in `key, value`.
    pub(crate) fn skip_spaces(&mut self) {
        self.dialect.is_spaced = true;
    }

    pub(crate) fn delimiter(&self) -> char {
        self.dialect.delimiter
    }

    pub(crate) fn next(&mut self) -> Outcome<Option<Row>> {
        let Some(first) = self.lines.next()? else { return Ok(None) };
        let (line, mut more) = (first.number, 0);
        let cells = self.dialect.split(first, || self.lines.next().inspect(|_| more += 1))?;
        // Most TSV has no quoting, so there this may be two stray quotes.
        if more > 0 && self.dialect.keeps_needless_quotes {
            let last = line + more;
            note(format_args!("quotes join lines {line} to {last} into one row"));
        }
        Ok(Some(Row { line, cells }))
    }

    /// Passes over the rows up to the one that starts at `line`, and returns that.
    pub(crate) fn skip_through(&mut self, line: u64) -> Outcome<Option<Row>> {
        loop {
            match self.next()? {
                Some(row) if row.line < line => {}
                row => return Ok(row),
            }
        }
    }
}
