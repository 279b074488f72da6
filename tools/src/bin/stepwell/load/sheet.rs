//! Two columns of CSV or TSV, as spreadsheets and people save them.

use stepwell_tools::escape;
use stepwell_tools::exit::{Failure, Outcome, note};

use super::Pair;
use super::cells::Dialect;
use crate::lines::{Line, Lines, bad_line};

/// How many lines are searched for the header, and decide the delimiter.
const HEAD_LINES: usize = 50;
const DELIMITERS: [char; 4] = [',', ';', '\t', '|'];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Header {
    /// A row that names the columns `key` and `value`.
    Detect,
    Present,
    Absent,
}

/// How the cells of a column stand for bytes. Its name in the header says so.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Spelling {
    Literal,
    Escaped,
    Hex,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Column {
    index: usize,
    spelling: Spelling,
}

pub(super) struct Sheet {
    lines: Lines,
    dialect: Dialect,
    /// The key's and the value's.
    columns: [Column; 2],
    /// Set until the first row of a file that showed no header.
    is_header_in_doubt: bool,
    has_noted_escapes: bool,
}

type Row = (u64, Vec<String>);

fn is_filled(cell: &str) -> bool {
    !cell.trim().is_empty()
}

/// The rows at the start of the file, as far as they can be split.
fn head_rows(head: &[Line], delimiter: char) -> Vec<Row> {
    let dialect = Dialect { delimiter, keeps_needless_quotes: false, is_spaced: false };
    let (mut lines, mut rows) = (head.iter().cloned(), Vec::new());
    while let Some(line) = lines.next() {
        let number = line.number;
        rows.extend(dialect.split(line, || Ok(lines.next())).map(|cells| (number, cells)));
    }
    rows.retain(|(_, cells)| cells.iter().any(|cell| is_filled(cell)));
    rows
}

fn named_columns(cells: &[String]) -> Option<[Column; 2]> {
    let find = |wanted: &str| {
        cells.iter().enumerate().find_map(|(index, cell)| {
            let name = cell.trim().trim_matches('"').to_ascii_lowercase();
            let spelling = match name.strip_prefix(wanted)?.trim_start_matches(['_', ' ', '-']) {
                "" => Spelling::Literal,
                "escaped" => Spelling::Escaped,
                "hex" => Spelling::Hex,
                _ => return None,
            };
            Some(Column { index, spelling })
        })
    };
    Some([find("key")?, find("value")?])
}

/// The one that shows a header, or else the one that gives the most rows two cells.
fn detect_delimiter(head: &[Line]) -> Outcome<char> {
    let mut scores = DELIMITERS.map(|delimiter| {
        let rows = head_rows(head, delimiter);
        let has_header = rows.iter().any(|(_, cells)| named_columns(cells).is_some());
        let is_pair = |cells: &[String]| {
            cells.len() > 1 && cells.iter().filter(|c| is_filled(c)).count() <= 2
        };
        ((has_header, rows.iter().filter(|(_, cells)| is_pair(cells)).count()), delimiter)
    });
    scores.sort_by_key(|&(score, _)| std::cmp::Reverse(score));
    match scores {
        [(best, a), (second, b), ..] if best == second && best.1 > 0 => Err(Failure::usage(
            format!("both {a:?} and {b:?} could part the cells; choose with --delimiter"),
        )),
        [(_, delimiter), ..] => Ok(delimiter),
    }
}

impl Sheet {
    pub(super) fn new(
        mut lines: Lines,
        mut delimiter: Option<char>,
        header: Header,
    ) -> Outcome<Self> {
        // Excel's way to name the delimiter.
        let first = lines.peek(1)?.first().map(|line| line.text.trim_matches('"'));
        if let Some(named) = first.and_then(|text| text.strip_prefix("sep=")?.parse().ok()) {
            delimiter.get_or_insert(named);
            lines.next()?;
        }
        let head = lines.peek(HEAD_LINES)?;
        let delimiter = delimiter.map_or_else(|| detect_delimiter(head), Ok)?;
        let rows = head_rows(head, delimiter);
        let literal = |index| Column { index, spelling: Spelling::Literal };
        let named = rows.iter().find_map(|row| Some((row, named_columns(&row.1)?)));
        let first_pair = rows.iter().find_map(|row| {
            let mut filled = (0..row.1.len()).filter(|&index| is_filled(&row.1[index]));
            Some((row, [literal(filled.next()?), literal(filled.next()?)]))
        });
        let found = match header {
            Header::Detect => named,
            Header::Present => named.or(first_pair),
            Header::Absent => None,
        };
        if header == Header::Present && found.is_none() {
            return Err(Failure::usage("there is no row with two cells to be the header"));
        }
        let start = found.map(|(row, _)| row).or(rows.first()).map_or(0, |row| row.0);
        let quotes_all = head.iter().any(|line| line.number == start && line.text.starts_with('"'));
        let is_spaced = found.is_some_and(|((_, cells), [key, value])| {
            cells[key.index.max(value.index)].starts_with(' ')
        });
        let keeps_needless_quotes = delimiter == '\t' && !quotes_all;
        let dialect = Dialect { delimiter, keeps_needless_quotes, is_spaced };
        let columns = found.map_or([literal(0), literal(1)], |(_, columns)| columns);
        let is_header_in_doubt = header == Header::Detect && found.is_none();
        let mut sheet =
            Self { lines, dialect, columns, is_header_in_doubt, has_noted_escapes: false };
        if let Some(((number, cells), _)) = found {
            sheet.check_width(*number, cells)?;
            if rows[0].0 < *number {
                note(format_args!(
                    "the header is on line {number}; what is above it is not stored, unless you give \
                     --no-header"
                ));
            }
            while sheet.row()?.is_some_and(|(line, _)| line < *number) {}
        }
        Ok(sheet)
    }

    fn row(&mut self) -> Outcome<Option<Row>> {
        let Some(line) = self.lines.next()? else { return Ok(None) };
        let (number, mut more) = (line.number, 0);
        let cells = self.dialect.split(line, || self.lines.next().inspect(|_| more += 1))?;
        // Most TSV has no quoting, so there this may be two stray quotes.
        if more > 0 && self.dialect.keeps_needless_quotes {
            let last = number + more;
            note(format_args!("quotes join lines {number} to {last} into one row"));
        }
        Ok(Some((number, cells)))
    }

    /// Nothing may stand outside the two columns, since it would not be stored.
    fn check_width(&self, line: u64, cells: &[String]) -> Outcome {
        let is_used = |index| self.columns.iter().any(|column| column.index == index);
        match cells.iter().enumerate().find(|&(index, cell)| !is_used(index) && is_filled(cell)) {
            None => Ok(()),
            Some((index, cell)) => {
                let (number, cell) = (index + 1, escape::excerpt(cell.as_bytes(), 40));
                Err(bad_line(
                    line,
                    format_args!("column {number} (`{cell}`) is neither the key nor the value"),
                ))
            }
        }
    }

    pub(super) fn next(&mut self) -> Outcome<Option<Pair>> {
        let is_literal = self.columns[0].spelling == Spelling::Literal;
        let (line, mut cells) = loop {
            match self.row()? {
                None => return Ok(None),
                Some((_, cells)) if cells.iter().all(String::is_empty) => {}
                // In a dump, spaces are data.
                Some((_, cells))
                    if (is_literal || cells.len() < 2) && !cells.iter().any(|c| is_filled(c)) => {}
                Some(row) => break row,
            }
        };
        self.check_width(line, &cells)?;
        self.note_doubts(line, &cells);
        let delimiter = self.dialect.delimiter;
        if let [cell] = &cells[..]
            && let Some(other) = cell.chars().find(|c| *c != delimiter && DELIMITERS.contains(c))
        {
            let why = format!("it has {other:?} and no {delimiter:?}; --delimiter names another");
            return Err(bad_line(line, why));
        }
        let too_short = || format!("expected a key, {delimiter:?} and a value");
        let [key, value] = self.columns.map(|Column { index, spelling }| {
            let cell = std::mem::take(cells.get_mut(index).ok_or_else(too_short)?);
            match spelling {
                Spelling::Literal => Ok(cell.into_bytes()),
                Spelling::Escaped => escape::unescape(cell.as_bytes()),
                Spelling::Hex => escape::unhex(cell.as_bytes()),
            }
        });
        match (key, value) {
            (Ok(key), Ok(_)) if key.is_empty() && is_literal => {
                Err(bad_line(line, "the key is empty"))
            }
            (Ok(key), Ok(value)) => Ok(Some(Pair { line, key, value })),
            (Err(why), _) | (_, Err(why)) => Err(bad_line(line, why)),
        }
    }

    /// Says so where a row is taken as it stands and may have been meant otherwise.
    fn note_doubts(&mut self, line: u64, cells: &[String]) {
        if std::mem::take(&mut self.is_header_in_doubt) && cells.len() > 1 {
            note(format_args!(
                "no row says key and value, so line {line} is a pair; --header skips it"
            ));
        }
        let is_literal = self.columns.iter().all(|column| column.spelling == Spelling::Literal);
        if is_literal && !self.has_noted_escapes && cells.iter().any(|cell| cell.contains("\\x")) {
            self.has_noted_escapes = true;
            note(format_args!(
                "line {line}: \\x is stored as it stands; --format text reads ldbdump's escapes"
            ));
        }
    }
}
