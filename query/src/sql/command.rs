//! What a statement asks for, and which kind its first words make it.

use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::keywords::starts_with;
use super::lexer::Lexed;
use super::lower::Lowered;
use super::parse::parse;
use super::text::Text;
use super::unsupported;
use crate::change::Change;
use crate::error::Result;
use crate::expr::Select;
use crate::write::Write;

pub(super) enum Command {
    Begin,
    Commit,
    Rollback,
    /// It asks for what is always so.
    Nothing,
    Select(Mode, Box<Select>),
    Write(Mode, Write),
    Change(Change),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    Run,
    /// Gives the plan, and runs nothing.
    Explain,
    /// Runs the statement, and gives the plan with its actual counts.
    Analyze,
}

/// How the statements that go to the parser begin.
#[rustfmt::skip]
const OPERATIONS: &[&str] = &[
    "alter table", "create index", "create table", "create unique index", "delete", "drop index",
    "drop table", "insert", "replace", "select", "update",
];

impl Command {
    pub(super) fn read(text: Text<'_>, mut lexed: Lexed) -> Result<Self> {
        let tokens = &mut lexed.tokens;
        // SQLite's dumps begin with this.
        if starts_with(tokens, "pragma foreign_keys = off") {
            drop_semicolons(text, tokens)?;
            take(tokens, "pragma foreign_keys = off");
            return expect_end(text, tokens).map(|()| Self::Nothing);
        }
        let mode = if take(tokens, "explain analyze") {
            Mode::Analyze
        } else if take(tokens, "explain query plan") || take(tokens, "explain") {
            Mode::Explain
        } else {
            Mode::Run
        };
        if let Some(error) = unsupported::statement(text, tokens) {
            return Err(error);
        }
        drop_semicolons(text, tokens)?;

        let start = tokens[0].span;
        let command = if OPERATIONS.iter().any(|words| starts_with(tokens, words)) {
            match parse(text, lexed)? {
                Lowered::Select(query) => return Ok(Self::Select(mode, query)),
                Lowered::Write(write) => return Ok(Self::Write(mode, write)),
                Lowered::Change(change) => Self::Change(change),
            }
        } else {
            Self::read_transaction(text, tokens)?
        };
        if mode != Mode::Run {
            return Err(text.unsupported(start, "`explain` of the statement"));
        }
        Ok(command)
    }

    fn read_transaction(text: Text<'_>, tokens: &mut Vec<TokenWithSpan>) -> Result<Self> {
        let command = if take(tokens, "begin deferred") || take(tokens, "begin") {
            Self::Begin
        } else if take(tokens, "commit") || take(tokens, "end") {
            Self::Commit
        } else if take(tokens, "rollback") {
            Self::Rollback
        } else if take(tokens, "create") || take(tokens, "drop") {
            return Err(text.expected(tokens[0].span, "`table` or `index`"));
        } else if take(tokens, "alter") {
            return Err(text.expected(tokens[0].span, "`table`"));
        } else {
            return Err(text.expected(tokens[0].span, "a statement"));
        };
        take(tokens, "transaction");
        expect_end(text, tokens).map(|()| command)
    }
}

fn expect_end(text: Text<'_>, tokens: &[TokenWithSpan]) -> Result<()> {
    match &tokens[0] {
        end if end.token == Token::EOF => Ok(()),
        other => Err(text.expected(other.span, "the end of the statement")),
    }
}

/// Removes `words` if the tokens begin with them. The final [`Token::EOF`] always stays.
fn take(tokens: &mut Vec<TokenWithSpan>, words: &str) -> bool {
    let is_there = starts_with(tokens, words);
    if is_there {
        tokens.drain(..words.split(' ').count());
    }
    is_there
}

/// Ends the tokens at the first semicolon. Only other semicolons may follow it.
fn drop_semicolons(text: Text<'_>, tokens: &mut Vec<TokenWithSpan>) -> Result<()> {
    let Some(first) = tokens.iter().position(|found| found.token == Token::SemiColon) else {
        return Ok(());
    };
    let is_end = |found: &TokenWithSpan| matches!(found.token, Token::SemiColon | Token::EOF);
    if let Some(second) = tokens[first..].iter().find(|found| !is_end(found)) {
        return Err(text.syntax(second.span, "expected one statement, and a second starts here"));
    }
    tokens[first].token = Token::EOF;
    tokens[first].span.end = tokens[first].span.start;
    tokens.truncate(first + 1);
    Ok(())
}
