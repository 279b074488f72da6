//! A prepared statement.

use std::fmt;
use std::sync::Arc;

use super::command::{Command, Mode};
use super::lexer::lex;
use super::text::{Place, Text, span};
#[cfg(doc)]
use crate::error::ErrorKind;
use crate::error::Result;

/// One statement, parsed once for a [`Session`](super::Session) to run any number of times.
///
/// Its names are looked up each time that it runs, so it outlives changes to the schema. Clones are
/// cheap.
#[derive(Clone)]
pub struct Statement {
    command: Arc<Command>,
    parameters: usize,
    line: u64,
    /// Its text and where that starts, for the errors that only running it finds.
    sql: Arc<str>,
    origin: Place,
}

impl Statement {
    /// Parses exactly one statement, with or without a `;` after it.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Syntax`], [`ErrorKind::Unsupported`], [`ErrorKind::TooLarge`],
    /// [`ErrorKind::Overflow`] for an integer that does not fit 64 bits, and
    /// [`ErrorKind::InvalidArgument`] for what no schema could make right. Each gives the line and
    /// the column.
    pub fn parse(sql: &str) -> Result<Self> {
        Self::parse_text(Text { sql, origin: Place::START })
    }

    pub(super) fn parse_text(text: Text<'_>) -> Result<Self> {
        let lexed = lex(text)?;
        let start = lexed.tokens.first().map_or(text.origin, |first| text.place(first.span));
        let parameters = lexed.parameters;
        Ok(Self {
            command: Arc::new(Command::read(text, lexed)?),
            parameters,
            line: start.line,
            sql: text.sql.into(),
            origin: text.origin,
        })
    }

    /// How many values [`Session::run`](super::Session::run) needs for the statement's parameters.
    ///
    /// `?7` is the seventh. `?`, and a name such as `:id`, `@id` or `$id` where it first occurs, is
    /// the one after the highest to its left.
    pub fn parameter_count(&self) -> usize {
        self.parameters
    }

    /// Whether the statement can change rows or the schema. `explain analyze` of a write can, because
    /// it runs the write.
    pub fn writes(&self) -> bool {
        match *self.command {
            Command::Write(mode, _) => mode != Mode::Explain,
            Command::Change(_) => true,
            Command::Begin
            | Command::Commit
            | Command::Rollback
            | Command::Nothing
            | Command::Select(..) => false,
        }
    }

    /// The line on which it starts in its script, from 1.
    pub fn line(&self) -> u64 {
        self.line
    }

    pub(super) fn place(&self, offset: usize) -> Place {
        Text { sql: &self.sql, origin: self.origin }.place(span(offset, offset))
    }

    pub(super) fn command(&self) -> &Command {
        &self.command
    }
}

impl fmt::Debug for Statement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Statement")
            .field("parameters", &self.parameters)
            .field("line", &self.line)
            .finish_non_exhaustive()
    }
}
