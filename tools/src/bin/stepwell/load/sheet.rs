//! Two columns of CSV or TSV, as spreadsheets and people save them.

use stepwell_tools::escape;
use stepwell_tools::exit::{Failure, Outcome, note};

use super::pair::Pair;
use crate::csv::{self, Cell, DELIMITERS, HEAD_LINES, Reader, Row};
use crate::lines::{Lines, bad_line};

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
    reader: Reader,
    /// The key's and the value's.
    columns: [Column; 2],
    /// Set until the first row of a file that showed no header.
    is_header_in_doubt: bool,
    has_noted_escapes: bool,
}

fn named_columns(cells: &[Cell]) -> Option<[Column; 2]> {
    let find = |wanted: &str| {
        cells.iter().enumerate().find_map(|(index, cell)| {
            let name = cell.text.trim().trim_matches('"').to_ascii_lowercase();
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

/// The best delimiter shows a header, or else gives the most rows two cells.
fn score(rows: &[Row]) -> (bool, usize) {
    let has_header = rows.iter().any(|row| named_columns(&row.cells).is_some());
    let pairs = rows.iter().filter(|row| row.cells.len() > 1 && row.filled_cells() <= 2);
    (has_header, pairs.count())
}

impl Sheet {
    pub(super) fn new(mut lines: Lines, delimiter: Option<char>, header: Header) -> Outcome<Self> {
        let delimiter = delimiter.or(csv::take_named_delimiter(&mut lines)?);
        let head = lines.peek(HEAD_LINES)?;
        let delimiter = delimiter.map_or_else(|| csv::detect_delimiter(head, score), Ok)?;
        let rows = csv::head_rows(head, delimiter);
        let literal = |index| Column { index, spelling: Spelling::Literal };
        let named = rows.iter().find_map(|row| Some((row, named_columns(&row.cells)?)));
        let first_pair = rows.iter().find_map(|row| {
            let mut filled = (0..row.cells.len()).filter(|&index| row.cells[index].is_filled());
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
        let start = found.map(|(row, _)| row).or(rows.first()).map_or(0, |row| row.line);
        let mut reader = Reader::new(lines, delimiter, start)?;
        if let Some((row, [key, value])) = found
            && row.cells[key.index.max(value.index)].text.starts_with(' ')
        {
            reader.skip_spaces();
        }
        let columns = found.map_or([literal(0), literal(1)], |(_, columns)| columns);
        let is_header_in_doubt = header == Header::Detect && found.is_none();
        let mut sheet = Self { reader, columns, is_header_in_doubt, has_noted_escapes: false };
        if let Some((Row { line: number, cells }, _)) = found {
            sheet.check_width(*number, cells)?;
            if rows[0].line < *number {
                note(format_args!(
                    "the header is on line {number}; what is above it is not stored, unless you give \
                     --no-header"
                ));
            }
            sheet.reader.skip_through(*number)?;
        }
        Ok(sheet)
    }

    /// Nothing may stand outside the two columns, since it would not be stored.
    fn check_width(&self, line: u64, cells: &[Cell]) -> Outcome {
        let is_used = |index| self.columns.iter().any(|column| column.index == index);
        match cells.iter().enumerate().find(|&(index, cell)| !is_used(index) && cell.is_filled()) {
            None => Ok(()),
            Some((index, cell)) => {
                let (number, cell) = (index + 1, escape::excerpt(cell.text.as_bytes(), 40));
                Err(bad_line(
                    line,
                    format_args!("column {number} (`{cell}`) is neither the key nor the value"),
                ))
            }
        }
    }

    pub(super) fn next(&mut self) -> Outcome<Option<Pair>> {
        let is_literal = self.columns[0].spelling == Spelling::Literal;
        let Row { line, mut cells } = loop {
            match self.reader.next()? {
                None => return Ok(None),
                Some(row) if row.cells.iter().all(|cell| cell.text.is_empty()) => {}
                // In a dump, spaces are data.
                Some(row) if (is_literal || row.cells.len() < 2) && row.filled_cells() == 0 => {}
                Some(row) => break row,
            }
        };
        self.check_width(line, &cells)?;
        self.note_doubts(line, &cells);
        let delimiter = self.reader.delimiter();
        if let [cell] = &cells[..]
            && let Some(other) =
                cell.text.chars().find(|c| *c != delimiter && DELIMITERS.contains(c))
        {
            let why = format!("it has {other:?} and no {delimiter:?}; --delimiter names another");
            return Err(bad_line(line, why));
        }
        let too_short = || format!("expected a key, {delimiter:?} and a value");
        let [key, value] = self.columns.map(|Column { index, spelling }| {
            let cell = std::mem::take(&mut cells.get_mut(index).ok_or_else(too_short)?.text);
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
    fn note_doubts(&mut self, line: u64, cells: &[Cell]) {
        if std::mem::take(&mut self.is_header_in_doubt) && cells.len() > 1 {
            note(format_args!(
                "no row says key and value, so line {line} is a pair; --header skips it"
            ));
        }
        let is_literal = self.columns.iter().all(|column| column.spelling == Spelling::Literal);
        if is_literal
            && !self.has_noted_escapes
            && cells.iter().any(|cell| cell.text.contains("\\x"))
        {
            self.has_noted_escapes = true;
            note(format_args!(
                "line {line}: \\x is stored as it stands; --format text reads ldbdump's escapes"
            ));
        }
    }
}
