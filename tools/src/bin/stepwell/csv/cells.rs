//! Splitting a row into cells.
//!
//! The usual CSV readers never fail: they drop a stray quote, and let an open one swallow the rest
//! of the file. Here the first stays as it was typed, and the second is an error.

use stepwell_tools::exit::Outcome;

use crate::lines::{Line, MAX_LINE_LEN, bad_line};

pub(crate) struct Cell {
    pub(crate) text: String,
    /// Whether quotes were removed from around it.
    pub(crate) is_quoted: bool,
}

impl Cell {
    pub(crate) fn is_filled(&self) -> bool {
        !self.text.trim().is_empty()
    }
}

#[derive(Clone, Copy)]
pub(super) struct Dialect {
    pub(super) delimiter: char,
    /// Whether quotes around a cell that needs none are part of it, as in most TSV.
    pub(super) keeps_needless_quotes: bool,
    /// Whether a space after the delimiter belongs to it, as in `key, value`.
    pub(super) is_spaced: bool,
}

impl Dialect {
    /// The cells of the row that starts with `line`. `more` gives the lines that it runs on to.
    pub(super) fn split(
        self,
        mut line: Line,
        mut more: impl FnMut() -> Outcome<Option<Line>>,
    ) -> Outcome<Vec<Cell>> {
        let (first, mut at, mut cells) = (line.number, 0, Vec::new());
        let unclosed = || bad_line(first, "a quote opens a cell and none closes it");
        loop {
            let start = at;
            let mut quoted = None;
            if line.text[at..].starts_with('"') {
                let (opened_on, mut cell) = (line.number, String::new());
                at += 1;
                while !take_quoted(&line.text, &mut at, &mut cell) {
                    cell += line.ending;
                    line = more()?
                        .filter(|_| cell.len() as u64 <= MAX_LINE_LEN)
                        .ok_or_else(unclosed)?;
                    at = 0;
                }
                let is_closed =
                    at == line.text.len() || line.text[at..].starts_with(self.delimiter);
                let is_needed =
                    !self.keeps_needless_quotes || cell.contains(['"', '\t', '\n', '\r', ',', ';']);
                match (is_closed, line.number == opened_on) {
                    (false, false) => return Err(unclosed()),
                    (true, _) if is_needed => quoted = Some(cell),
                    _ => {}
                }
            }
            let is_quoted = quoted.is_some();
            let text = quoted.unwrap_or_else(|| {
                let rest = &line.text[start..];
                let len = rest.find(self.delimiter).unwrap_or(rest.len());
                at = start + len;
                rest[..len].to_owned()
            });
            cells.push(Cell { text, is_quoted });
            if at == line.text.len() {
                return Ok(cells);
            }
            at += self.delimiter.len_utf8();
            at += usize::from(self.is_spaced && line.text[at..].starts_with(' '));
        }
    }
}

/// Moves `at` after the closing quote, or returns false if the line ends before one.
fn take_quoted(text: &str, at: &mut usize, cell: &mut String) -> bool {
    while let Some(len) = text[*at..].find('"') {
        *cell += &text[*at..*at + len];
        *at += len + 1;
        if !text[*at..].starts_with('"') {
            return true;
        }
        cell.push('"');
        *at += 1;
    }
    *cell += &text[*at..];
    false
}
