//! The statement around the node that is being lowered.

use std::sync::Arc;

use sqlparser::ast;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Span, Token, TokenWithSpan};

use crate::error::{Error, Result};
use crate::expr::{Expr, Select};
use crate::sql::keywords::keyword;
use crate::sql::text::Text;

/// Lowers one operand, for the forms of expression that have files of their own.
pub(super) type LowerExpr = fn(Context<'_>, &ast::Expr) -> Result<Expr>;
/// Lowers a subquery, for the expression that has it.
type LowerQuery = fn(Context<'_>, &ast::Query) -> Result<Select>;

/// What the lowering of any node may need to know of the whole statement.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub(super) text: Text<'a>,
    tokens: &'a [TokenWithSpan],
    pub(super) parameters: usize,
    /// How many expressions enclose the node.
    pub(super) depth: usize,
    lower_query: LowerQuery,
}

impl<'a> Context<'a> {
    pub(super) fn new(
        text: Text<'a>,
        tokens: &'a [TokenWithSpan],
        parameters: usize,
        lower_query: LowerQuery,
    ) -> Self {
        Self { text, tokens, parameters, depth: 0, lower_query }
    }

    /// The context of an expression's operands.
    pub(super) fn deeper(self) -> Self {
        Self { depth: self.depth + 1, ..self }
    }

    pub(super) fn subquery(self, tree: &ast::Query) -> Result<Arc<Select>> {
        (self.lower_query)(self, tree).map(Arc::new)
    }

    pub(super) fn start(&self) -> Span {
        self.tokens.first().map_or(Span::empty(), |first| first.span)
    }

    /// The tokens from the one at `from`, each with how many parentheses have opened since. They end
    /// at a `)` that closes none of those.
    pub(super) fn tokens_from(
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
    pub(super) fn find(&self, from: Span, word: Keyword) -> Span {
        let mut tokens = self.tokens_from(from);
        let found = tokens.find(|(token, open)| *open == 0 && keyword(&token.token) == word);
        found.map_or(from, |(token, _)| token.span)
    }

    pub(super) fn unsupported(&self, at: Span, construct: &str) -> Error {
        self.text.unsupported(at, construct)
    }

    /// Refuses the first of the clauses that is present.
    pub(super) fn refuse(&self, at: Span, clauses: &[(bool, &str)]) -> Result<()> {
        match clauses.iter().find(|(is_present, _)| *is_present) {
            Some((_, construct)) => Err(self.unsupported(at, construct)),
            None => Ok(()),
        }
    }
}
