//! Turns a syntax tree into a query, a write or a schema change. It needs no schema: names are looked
//! up when the statement runs.
//!
//! Every field of a node is either lowered or refused, so structs are destructured without `..`. A
//! field that a new version of `sqlparser` adds then stops the build. A field bound to `_` records
//! only spelling.

mod alter;
mod column;
mod expr;
mod from;
mod function;
mod insert;
mod literal;
mod names;
mod outputs;
mod row_value;
mod select;
mod table;
mod update;

use sqlparser::ast;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Span, Token, TokenWithSpan};

use super::command::Lowered;
use super::keywords::keyword;
use super::text::Text;
use crate::error::{Error, Result};

/// These are lowered to parameters that follow the statement's own, in this order.
const SESSION_FUNCTIONS: [&str; 2] = ["last_insert_rowid", "changes"];

/// What the lowering of any node may need to know of the whole statement.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    text: Text<'a>,
    tokens: &'a [TokenWithSpan],
    parameters: usize,
    /// How many expressions enclose the node.
    depth: usize,
}

impl<'a> Context<'a> {
    pub(super) fn new(text: Text<'a>, tokens: &'a [TokenWithSpan], parameters: usize) -> Self {
        Self { text, tokens, parameters, depth: 0 }
    }

    fn start(&self) -> Span {
        self.tokens.first().map_or(Span::empty(), |first| first.span)
    }

    /// The tokens from the one at `from`, each with how many parentheses have opened since. They end
    /// at a `)` that closes none of those.
    fn tokens_from(
        &self,
        from: Span,
    ) -> impl Iterator<Item = (&'a TokenWithSpan, usize)> + use<'a> {
        let first = self.tokens.partition_point(|token| token.span.start < from.start);
        self.tokens[first..].iter().scan(0_usize, |open, token| {
            match token.token {
                Token::LParen => *open += 1,
                Token::RParen => *open = open.checked_sub(1)?,
                _ => {}
            }
            Some((token, *open))
        })
    }

    /// Where `word` next stands outside any new parentheses. The tree keeps the place of few keywords.
    fn find(&self, from: Span, word: Keyword) -> Span {
        let mut tokens = self.tokens_from(from);
        let found = tokens.find(|(token, open)| *open == 0 && keyword(&token.token) == word);
        found.map_or(from, |(token, _)| token.span)
    }

    fn unsupported(&self, at: Span, construct: &str) -> Error {
        self.text.unsupported(at, construct)
    }

    /// Refuses the first of the clauses that is present.
    fn refuse(&self, at: Span, clauses: &[(bool, &str)]) -> Result<()> {
        match clauses.iter().find(|(is_present, _)| *is_present) {
            Some((_, construct)) => Err(self.unsupported(at, construct)),
            None => Ok(()),
        }
    }
}

pub(super) fn statement(cx: Context<'_>, tree: ast::Statement) -> Result<Lowered> {
    use ast::Statement::{AlterTable, CreateIndex, CreateTable, Delete, Insert, Query, Update};
    match tree {
        Query(query) => select::query(cx, &query).map(Box::new).map(Lowered::Select),
        Insert(insert) => insert::insert(cx, &insert).map(Lowered::Write),
        Update(update) => update::update(cx, &update).map(Lowered::Write),
        Delete(delete) => update::delete(cx, &delete).map(Lowered::Write),
        CreateTable(create) => table::create_table(cx, create).map(Lowered::Change),
        CreateIndex(create) => alter::create_index(cx, &create).map(Lowered::Change),
        AlterTable(alter) => alter::alter_table(cx, &alter).map(Lowered::Change),
        other => alter::drop(cx, &other).map(Lowered::Change),
    }
}
