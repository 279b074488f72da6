//! Cuts text that arrives in pieces into statements.

use std::collections::VecDeque;

use super::keywords::starts_with;
use super::lexer::{first_tokens, is_space};
use super::limits::MAX_BYTES;
use super::statement::Statement;
use super::text::{Place, Text, too_large};
use crate::error::Result;

const TRIGGERS: [&str; 3] = ["create trigger", "create temp trigger", "create temporary trigger"];
/// As many as in `explain query plan create temp trigger`.
const TRIGGER_WORDS: usize = 6;

/// Statements with `;` between them, from text that may arrive in pieces of any size.
///
/// It keeps only the statements that have not been taken, and no more of one than a statement may
/// have. A faulty statement is an error of its own, and those after it can still be taken. Lines and
/// columns count from the start of the script.
///
/// ```
/// use stepwell_query::sql::Script;
///
/// let mut script = Script::new();
/// script.push("select ';';\nsel");
/// assert_eq!(script.next_statement().expect("it has its semicolon")?.line(), 1);
/// assert!(script.next_statement().is_none() && script.is_unfinished());
///
/// script.push("ect 2");
/// script.end();
/// assert_eq!(script.next_statement().expect("the script has ended")?.line(), 2);
/// # Ok::<(), stepwell_query::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Script {
    state: State,
    /// Of the next character.
    place: Place,
    /// Of the last `-` or `/`.
    opener: Place,
    pending: Pending,
    /// Whether the statements that are being read are a trigger's body. They must not run.
    is_in_trigger: bool,
    ready: VecDeque<Result<(String, Place)>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Code,
    /// After a `-` or a `/`, which may open a comment.
    Opener(char),
    /// Until this character. A doubled quote closes one and opens the next.
    Quoted(char),
    LineComment,
    BlockComment,
    /// After a `*` in a block comment.
    Star,
}

#[derive(Clone, Debug)]
enum Pending {
    /// There have been only spaces and comments since the last statement.
    Nothing,
    Statement(String, Place),
    /// It has been refused, and the rest of it is skipped.
    TooLong,
}

impl Script {
    /// A script with no text yet.
    pub fn new() -> Self {
        Self {
            state: State::Code,
            place: Place::START,
            opener: Place::START,
            pending: Pending::Nothing,
            is_in_trigger: false,
            ready: VecDeque::new(),
        }
    }

    /// Adds text, which may begin and end anywhere.
    pub fn push(&mut self, text: &str) {
        for character in text.chars() {
            self.state = self.step(character);
            self.place.advance(character);
        }
    }

    /// Says that no more text will come, so what is left is a statement even without a `;`.
    pub fn end(&mut self) {
        if let State::Opener(opener) = self.state {
            self.begin_with(opener);
        }
        self.finish();
        self.state = State::Code;
        self.is_in_trigger = false;
    }

    /// Parses the next whole statement, if there is one. It fails as [`Statement::parse`] does.
    pub fn next_statement(&mut self) -> Option<Result<Statement>> {
        let next = self.ready.pop_front()?;
        Some(next.and_then(|(sql, origin)| Statement::parse_text(Text { sql: &sql, origin })))
    }

    /// Whether the text ends within a statement or a `/* comment */`.
    pub fn is_unfinished(&self) -> bool {
        !matches!(self.pending, Pending::Nothing)
            || !matches!(self.state, State::Code | State::LineComment)
            || self.is_in_trigger
    }

    fn step(&mut self, character: char) -> State {
        let next = match (self.state, character) {
            (State::Code, _) => return self.step_in_code(character),
            (State::Opener('-'), '-') => State::LineComment,
            (State::Opener('/'), '*') => State::BlockComment,
            (State::Opener(opener), _) => {
                self.begin_with(opener);
                return self.step_in_code(character);
            }
            (State::Quoted(close), _) if character == close => State::Code,
            (State::LineComment, '\n') | (State::Star, '/') => State::Code,
            (State::BlockComment | State::Star, '*') => State::Star,
            (State::Star, _) => State::BlockComment,
            (same, _) => same,
        };
        self.keep(character);
        next
    }

    fn step_in_code(&mut self, character: char) -> State {
        if character == ';' {
            self.finish();
            return State::Code;
        }
        let next = match character {
            '-' | '/' => State::Opener(character),
            '\'' | '"' | '`' => State::Quoted(character),
            '[' => State::Quoted(']'),
            _ => State::Code,
        };
        if matches!(next, State::Opener(_)) {
            self.opener = self.place;
        } else if matches!(self.pending, Pending::Nothing) && !is_space(character) {
            self.pending = Pending::Statement(String::new(), self.place);
        }
        self.keep(character);
        next
    }

    /// For a `-` or a `/` that has turned out to open no comment.
    fn begin_with(&mut self, opener: char) {
        if matches!(self.pending, Pending::Nothing) {
            self.pending = Pending::Statement(opener.into(), self.opener);
        }
    }

    fn keep(&mut self, character: char) {
        let Pending::Statement(sql, origin) = &mut self.pending else { return };
        if sql.len() + character.len_utf8() <= MAX_BYTES {
            sql.push(character);
        } else {
            self.ready.push_back(Err(too_large(*origin, MAX_BYTES, "bytes")));
            self.pending = Pending::TooLong;
        }
    }

    fn finish(&mut self) {
        let pending = std::mem::replace(&mut self.pending, Pending::Nothing);
        let Pending::Statement(sql, origin) = pending else { return };
        let first = first_tokens(Text { sql: &sql, origin }, TRIGGER_WORDS);
        if self.is_in_trigger {
            self.is_in_trigger = !starts_with(&first, "end");
        } else {
            let is_trigger = |at| TRIGGERS.iter().any(|words| starts_with(&first[at..], words));
            self.is_in_trigger = (0..first.len()).any(is_trigger);
            self.ready.push_back(Ok((sql, origin)));
        }
    }
}

impl Default for Script {
    fn default() -> Self {
        Self::new()
    }
}
