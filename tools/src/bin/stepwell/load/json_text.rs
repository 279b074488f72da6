//! Cutting JSON of any length into its values, one at a time. A parser then checks each.

use stepwell_tools::escape;
use stepwell_tools::exit::{Failure, Outcome};

use crate::lines::{Lines, MAX_LINE_LEN, bad_line};

/// Text that should be one value, and where it starts.
pub(super) struct Piece {
    pub(super) text: String,
    pub(super) line: u64,
    /// How many bytes of its line come before it.
    pub(super) indent: usize,
}

impl Piece {
    /// The parser's reason, at its place in the file.
    pub(super) fn blame(&self, error: &serde_json::Error, advice: &str) -> Failure {
        let (line, column) = (error.line().max(1), error.column().max(1));
        let (message, place) =
            (error.to_string(), format!(" at line {line} column {}", error.column()));
        let reason =
            escape::excerpt(message.strip_suffix(&place).unwrap_or(&message).as_bytes(), 200);
        let column = if line == 1 { self.indent + column } else { column };
        bad_line(self.line + line as u64 - 1, format_args!("column {column}: {reason}{advice}"))
    }
}

pub(super) struct Scanner {
    lines: Lines,
    line: String,
    number: u64,
    /// How much of `line` has been passed.
    at: usize,
}

impl Scanner {
    pub(super) fn new(lines: Lines) -> Self {
        Self { lines, line: String::new(), number: 0, at: 0 }
    }

    fn next_line(&mut self) -> Outcome<bool> {
        let Some(line) = self.lines.next()? else { return Ok(false) };
        (self.line, self.number, self.at) = (line.text, line.number, 0);
        Ok(true)
    }

    /// The next byte that is not white space. Files that were joined have a byte-order mark at each
    /// seam.
    pub(super) fn peek(&mut self) -> Outcome<Option<u8>> {
        loop {
            let rest = self.line[self.at..]
                .trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
            self.at = self.line.len() - rest.len();
            if let Some(byte) = rest.bytes().next() {
                return Ok(Some(byte));
            }
            if !self.next_line()? {
                return Ok(None);
            }
        }
    }

    /// Passes `mark` if it comes next.
    pub(super) fn skip(&mut self, mark: u8) -> Outcome<bool> {
        let is_next = self.peek()? == Some(mark);
        self.at += usize::from(is_next);
        Ok(is_next)
    }

    pub(super) fn expected(&self, what: &str) -> Failure {
        match self.at < self.line.len() {
            true => bad_line(self.number, format_args!("column {}: expected {what}", self.at + 1)),
            false => bad_line(self.number, format_args!("expected {what}, and the file ends")),
        }
    }

    fn start_piece(&mut self) -> Outcome<Piece> {
        self.peek()?;
        Ok(Piece { text: String::new(), line: self.number, indent: self.at })
    }

    pub(super) fn rest_of_line(&mut self) -> Outcome<Piece> {
        let piece = self.start_piece()?;
        let text = self.line[self.at..].trim_end().into();
        self.at = self.line.len();
        Ok(Piece { text, ..piece })
    }

    /// Everything up to the first `,`, `:` or closing bracket that is not inside it.
    pub(super) fn value(&mut self) -> Outcome<Piece> {
        let (mut piece, mut depth) = (self.start_piece()?, 0_u64);
        loop {
            let (rest, mut is_in_string, mut is_escaped) = (&self.line[self.at..], false, false);
            let end = rest.bytes().enumerate().find_map(|(at, byte)| {
                match byte {
                    _ if is_escaped => is_escaped = false,
                    b'"' => is_in_string = !is_in_string,
                    _ if is_in_string => is_escaped = byte == b'\\',
                    b'{' | b'[' => depth += 1,
                    b',' | b':' | b'}' | b']' if depth == 0 => return Some(at),
                    b'}' | b']' if depth == 1 => return Some(at + 1),
                    b'}' | b']' => depth -= 1,
                    _ => {}
                }
                None
            });
            let len = end.unwrap_or(rest.len());
            piece.text += &rest[..len];
            self.at += len;
            if piece.text.len() as u64 > MAX_LINE_LEN {
                return Err(bad_line(
                    piece.line,
                    "what starts here is longer than any pair can be",
                ));
            }
            // Neither a string nor a number goes on in the next line.
            if end.is_some() || depth == 0 || is_in_string || !self.next_line()? {
                return Ok(piece);
            }
            piece.text.push('\n');
        }
    }
}
