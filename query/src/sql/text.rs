//! The text of a statement, and errors that point into it.

use std::fmt;

use sqlparser::tokenizer::{Location, Span};

use crate::error::{Error, ErrorKind};
use crate::value::Value;

/// A line and a column, both from 1. Columns count characters.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    pub(super) line: u64,
    column: u64,
}

impl Place {
    pub(super) const START: Self = Self { line: 1, column: 1 };

    pub(super) fn advance(&mut self, over: char) {
        if over == '\n' {
            *self = Self { line: self.line + 1, column: 1 };
        } else {
            self.column += 1;
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}, column {}", self.line, self.column)
    }
}

/// The span of the bytes from `start` to `end`.
///
/// `sqlparser` only copies locations, so ours are all on line 1, with a byte's offset plus one as the
/// column. They can then cut the text, and lines are counted only for an error.
pub(super) fn span(start: usize, end: usize) -> Span {
    Span::new(Location::new(1, start as u64 + 1), Location::new(1, end as u64 + 1))
}

/// The byte that a location from [`span`] stands for.
pub(super) fn offset(location: Location) -> usize {
    location.column.saturating_sub(1) as usize
}

/// A user's text for a message: quoted, escaped and cut short.
pub(super) fn shown(text: &str) -> String {
    Value::from(text).to_string()
}

/// One statement, and where it starts in its script.
#[derive(Clone, Copy)]
pub(super) struct Text<'a> {
    pub(super) sql: &'a str,
    pub(super) origin: Place,
}

impl<'a> Text<'a> {
    pub(super) fn slice(&self, span: Span) -> &'a str {
        self.sql.get(offset(span.start)..offset(span.end)).unwrap_or_default()
    }

    pub(super) fn place(&self, at: Span) -> Place {
        let mut place = self.origin;
        for character in self.sql.get(..offset(at.start)).unwrap_or_default().chars() {
            place.advance(character);
        }
        place
    }

    /// "`problem` at line 1, column 8".
    pub(super) fn error(&self, kind: ErrorKind, at: Span, problem: impl fmt::Display) -> Error {
        Error::new(kind, format!("{problem} at {}", self.place(at)))
    }

    pub(super) fn syntax(&self, at: Span, problem: impl fmt::Display) -> Error {
        Error::new(ErrorKind::Syntax, format!("syntax error at {}: {problem}", self.place(at)))
    }

    /// A syntax error that quotes the token at `at`.
    pub(super) fn expected(&self, at: Span, expected: &str) -> Error {
        let found = match self.slice(at) {
            "" => "the end of the statement".into(),
            token => shown(token),
        };
        self.syntax(at, format!("expected {expected}, found {found}"))
    }

    pub(super) fn unsupported(&self, at: Span, construct: impl fmt::Display) -> Error {
        let message = format!("{construct} at {} is not supported", self.place(at));
        Error::new(ErrorKind::Unsupported, message)
    }

    /// [`unsupported`](Self::unsupported), with what to write instead.
    pub(super) fn unsupported_but(&self, at: Span, construct: &str, advice: &str) -> Error {
        Error::new(ErrorKind::Unsupported, format!("{}: {advice}", self.unsupported(at, construct)))
    }
}

pub(super) fn too_large(start: Place, limit: usize, units: &str) -> Error {
    let message = format!("the statement at {start} has more than {limit} {units}");
    Error::new(ErrorKind::TooLarge, message)
}
