//! Runs `sqlparser` over a statement's tokens, on a stack that is large enough.

use std::thread;

use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::dialect::{Sqlite, is_tight_operator};
use super::keywords::{self, is_reserved, keyword, starts_with};
use super::lexer::Lexed;
use super::limits::{ON_CALLERS_STACK, ON_OWN_STACK, OWN_STACK_BYTES, StackBudget};
use super::lower::{self, Lowered};
use super::text::{Text, offset, span, too_large};
use super::unsupported;
use crate::error::{Error, ErrorKind, Result};

pub(super) fn parse(text: Text<'_>, lexed: Lexed) -> Result<Lowered> {
    let Lexed { tokens, parameters } = lexed;
    unsupported::refuse_tokens(text, &tokens)?;
    let tokens = adapt(text, tokens)?;
    let start = tokens.first().map_or(text.origin, |first| text.place(first.span));
    let operators = count_operators(&tokens);
    if operators > ON_OWN_STACK.operators {
        return Err(too_large(start, ON_OWN_STACK.operators, "operators"));
    }

    let mut job = Job { text, tokens, parameters };
    if operators <= ON_CALLERS_STACK.operators
        && let Some(operation) = job.run(&ON_CALLERS_STACK)?
    {
        return Ok(operation);
    }
    let operation = thread::scope(|scope| {
        let builder = thread::Builder::new().name("stepwell-sql".into());
        let parser = builder.stack_size(OWN_STACK_BYTES);
        match parser.spawn_scoped(scope, || job.run(&ON_OWN_STACK)) {
            Ok(parser) => parser.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            Err(error) => {
                let message =
                    format!("cannot start a thread for the statement at {start}: {error}");
                Err(Error::new(ErrorKind::TooLarge, message))
            }
        }
    })?;
    operation.ok_or_else(|| too_large(start, ON_OWN_STACK.nesting, "levels of nesting"))
}

/// Changes the tokens that the parser would read otherwise than SQLite does.
fn adapt(text: Text<'_>, tokens: Vec<TokenWithSpan>) -> Result<Vec<TokenWithSpan>> {
    let mut adapted: Vec<TokenWithSpan> = Vec::with_capacity(tokens.len());
    let mut tokens = tokens.into_iter().peekable();
    while let Some(mut next) = tokens.next() {
        if starts_with(std::slice::from_ref(&next), "isnull") {
            if tokens.peek().is_some_and(|after| is_tight_operator(&after.token)) {
                let construct = "`isnull` before an operator";
                return Err(text.unsupported_but(next.span, construct, "add parentheses"));
            }
            adapted.push(TokenWithSpan::new(keywords::word("is"), next.span));
            next.token = keywords::word("null");
        }
        let mut before = adapted.iter().rev().map(|earlier| &earlier.token);
        let is_name = match (before.next(), &next.token) {
            // The parser tries any expression after a dot, and some of them twice at each level.
            (Some(Token::Period), Token::Word(word)) if !is_reserved(word.keyword) => true,
            (Some(Token::Period), Token::Mul | Token::SingleQuotedString(_)) => false,
            (Some(Token::Period), _) => return Err(text.expected(next.span, "a name")),
            // Even without its `or`, the parser would take this for `or replace`.
            (Some(last), token) if keyword(token) == Keyword::REPLACE => match keyword(last) {
                Keyword::INSERT => return Err(text.expected(next.span, "`into` or `or`")),
                other => other == Keyword::UPDATE,
            },
            // As a keyword it would end the operand, but `a is null < b` is `a is (null < b)`.
            (Some(last), token) if keyword(token) == Keyword::NULL => match keyword(last) {
                Keyword::NOT => before.next().map(keyword) == Some(Keyword::IS),
                other => other == Keyword::IS,
            },
            _ => false,
        };
        if is_name && let Token::Word(word) = &mut next.token {
            word.keyword = Keyword::NoKeyword;
        }
        adapted.push(next);
    }
    Ok(adapted)
}

/// At least as many as the operators that follow an operand, which are what makes a chain.
fn count_operators(tokens: &[TokenWithSpan]) -> usize {
    use Keyword::{AND, BETWEEN, IN, IS, LIKE, NOT, NOTNULL, OR};
    let is_operator = |token: &Token| {
        is_tight_operator(token)
            || matches!(token, Token::Eq | Token::DoubleEq | Token::Neq)
            || matches!(keyword(token), AND | BETWEEN | IN | IS | LIKE | NOT | NOTNULL | OR)
    };
    let starts_operand = |after: &Token| matches!(after, Token::LParen | Token::Comma);
    let pairs = tokens.windows(2);
    pairs.filter(|pair| !starts_operand(&pair[0].token) && is_operator(&pair[1].token)).count()
}

struct Job<'a> {
    text: Text<'a>,
    tokens: Vec<TokenWithSpan>,
    parameters: usize,
}

impl Job<'_> {
    /// `None` if the statement is nested too deeply. The syntax tree is dropped before this returns,
    /// and so on the same stack.
    fn run(&mut self, budget: &StackBudget) -> Result<Option<Lowered>> {
        let tokens = std::mem::take(&mut self.tokens);
        let parser = Parser::new(&Sqlite).with_recursion_limit(budget.nesting);
        let mut parser = parser.with_tokens_with_locations(tokens);
        let parsed = parser.parse_statement().and_then(|tree| match parser.peek_token_ref() {
            end if end.token == Token::EOF => Ok(tree),
            other => parser.expected_ref("the end of the statement", other),
        });
        let stop = offset(parser.peek_token_ref().span.start);
        self.tokens = parser.into_tokens();
        match parsed {
            Ok(tree) => lower::statement(self.text, &self.tokens, self.parameters, tree).map(Some),
            Err(ParserError::RecursionLimitExceeded) => Ok(None),
            Err(ParserError::ParserError(message) | ParserError::TokenizerError(message)) => {
                Err(self.reword(&message, stop))
            }
        }
    }

    /// Most of the parser's messages read "Expected: X, found: Y at Line: 1, Column: N". Y is the
    /// user's text, whole and unescaped, so only X and N are used.
    fn reword(&self, message: &str, stop: usize) -> Error {
        let column = message.rsplit_once(" at Line: 1, Column: ").map(|(_, column)| column.parse());
        let byte =
            column.and_then(Result::ok).map_or(stop, |column: usize| column.saturating_sub(1));
        let index = self.tokens.partition_point(|token| offset(token.span.start) < byte);
        if let Some(error) = unsupported::near(self.text, &self.tokens, index) {
            return error;
        }
        let end = span(self.text.sql.len(), self.text.sql.len());
        let at = self.tokens.get(index).map_or(end, |token| token.span);
        match message.strip_prefix("Expected: ").and_then(|rest| rest.split_once(", found: ")) {
            Some((expected, _)) => self.text.expected(at, expected),
            None => self.text.expected(at, "something else"),
        }
    }
}
