//! SQLite's grammar for `sqlparser`, whose own `SQLiteDialect` binds several operators differently.

use std::any::TypeId;

use sqlparser::ast::{DataType, Expr, Ident, ObjectName, Statement, UnaryOperator};
use sqlparser::dialect::{Dialect, Precedence, SQLiteDialect};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use super::keywords::{is_bare_alias, is_reserved, keyword};

type Parsed<T> = Result<T, ParserError>;

// The operators from loosest to tightest. Those of one level bind from left to right.
const OR: u8 = 1;
const AND: u8 = 2;
const NOT: u8 = 3;
/// Also `is`, `in`, `like`, `between` and `notnull`.
const EQUALITY: u8 = 4;
const ORDERING: u8 = 5;
const SUM: u8 = 6;
const PRODUCT: u8 = 7;
const CONCATENATION: u8 = 8;
const SIGN: u8 = 9;

#[derive(Debug)]
pub(super) struct Sqlite;

/// Whether `token` is an operator that binds tighter than `=`.
pub(super) fn is_tight_operator(token: &Token) -> bool {
    symbol_precedence(token).is_some()
}

fn symbol_precedence(token: &Token) -> Option<u8> {
    match token {
        Token::Lt | Token::LtEq | Token::Gt | Token::GtEq => Some(ORDERING),
        Token::Plus | Token::Minus => Some(SUM),
        Token::Mul | Token::Div | Token::Mod => Some(PRODUCT),
        Token::StringConcat => Some(CONCATENATION),
        _ => None,
    }
}

fn unary(parser: &mut Parser, op: UnaryOperator, precedence: u8) -> Parsed<Expr> {
    parser.advance_token();
    Ok(Expr::UnaryOp { op, expr: Box::new(parser.parse_subexpr(precedence)?) })
}

/// Takes the next token if it is a word that begins no call. The parser would first try it as a type,
/// which reads all the words that follow, and would take `_a 'b'` for text in a character set.
fn column_name(parser: &mut Parser) -> Option<Expr> {
    let [first, second] = parser.peek_tokens_ref();
    let name = match &first.token {
        Token::Word(word) if second.token != Token::LParen => word.to_ident(first.span),
        _ => return None,
    };
    parser.advance_token();
    Some(Expr::Identifier(name))
}

/// The error for a reserved word where an expression should start.
fn misplaced_keyword(parser: &mut Parser) -> Parsed<Expr> {
    let error = parser.expected_ref("an expression", parser.peek_token_ref());
    // A faulty subquery after `in` is tried again as a list. Its own error is the one that helps.
    let may_be_query = parser.peek_one_of_keywords(&[Keyword::SELECT, Keyword::VALUES]).is_some();
    if may_be_query && parser.get_current_token().token == Token::LParen {
        parser.parse_query()?;
    }
    error
}

/// A type is any words, and then perhaps one or two sizes, which mean nothing to SQLite either.
fn type_name(parser: &mut Parser) -> Parsed<DataType> {
    let (start, mut words) = (parser.peek_token_ref().span, Vec::new());
    while let Token::Word(word) = &parser.peek_token_ref().token
        && !is_reserved(word.keyword)
    {
        words.push(word.value.clone());
        parser.advance_token();
    }
    if words.is_empty() {
        return parser.expected_ref("a type", parser.peek_token_ref());
    }
    if parser.consume_token(&Token::LParen) {
        size(parser)?;
        if parser.consume_token(&Token::Comma) {
            size(parser)?;
        }
        parser.expect_token(&Token::RParen)?;
    }
    Ok(DataType::Custom(ObjectName::from(Ident::with_span(start, words.join(" "))), Vec::new()))
}

fn size(parser: &mut Parser) -> Parsed<()> {
    let _ = parser.consume_token(&Token::Plus) || parser.consume_token(&Token::Minus);
    match parser.next_token() {
        number if matches!(number.token, Token::Number(..)) => Ok(()),
        other => parser.expected("a number", other),
    }
}

macro_rules! supported {
    ($($feature:ident),* $(,)?) => {$(
        fn $feature(&self) -> bool {
            true
        }
    )*};
}

impl Dialect for Sqlite {
    fn dialect(&self) -> TypeId {
        SQLiteDialect {}.dialect()
    }

    fn is_identifier_start(&self, character: char) -> bool {
        SQLiteDialect {}.is_identifier_start(character)
    }

    fn is_identifier_part(&self, character: char) -> bool {
        SQLiteDialect {}.is_identifier_part(character)
    }

    supported!(
        // Without this, the parser would accept the clause and leave it out of the tree.
        supports_add_column_if_not_exists,
        supports_asc_desc_in_column_definition,
        supports_comma_join_constraint,
        supports_cross_join_constraint,
        supports_double_eq_assignment,
        supports_in_empty_list,
        supports_in_table_expression,
        supports_indexed_by,
        supports_insert_table_alias,
        supports_is_operator,
        supports_limit_comma,
        supports_notnull_operator,
        supports_parens_around_table_factor,
        supports_string_literal_column_names,
        supports_update_order_by,
    );

    fn is_column_alias(&self, keyword: &Keyword, _: &mut Parser) -> bool {
        is_bare_alias(*keyword)
    }

    fn is_table_alias(&self, keyword: &Keyword, _: &mut Parser) -> bool {
        is_bare_alias(*keyword)
    }

    fn is_table_factor(&self, keyword: &Keyword, _: &mut Parser) -> bool {
        !is_reserved(*keyword)
    }

    /// Otherwise a faulty `case` or `cast` is tried again as a name, which hides its error.
    fn is_reserved_for_identifier(&self, _: Keyword) -> bool {
        true
    }

    fn parse_statement(&self, parser: &mut Parser) -> Option<Parsed<Statement>> {
        let first = parser.peek_token();
        (keyword(&first.token) == Keyword::REPLACE).then(|| parser.parse_insert(first))
    }

    fn parse_data_type(&self, parser: &mut Parser) -> Option<Parsed<DataType>> {
        Some(type_name(parser))
    }

    fn parse_prefix(&self, parser: &mut Parser) -> Option<Parsed<Expr>> {
        Some(match &parser.peek_token_ref().token {
            Token::Minus => unary(parser, UnaryOperator::Minus, SIGN),
            Token::Plus => unary(parser, UnaryOperator::Plus, SIGN),
            // A shortcut for long inserts: the parser would first try each value as a type.
            Token::Number(..) | Token::SingleQuotedString(_) | Token::Placeholder(_) => {
                parser.parse_value().map(Expr::Value)
            }
            other => match keyword(other) {
                Keyword::NOT => unary(parser, UnaryOperator::Not, NOT),
                Keyword::CASE | Keyword::EXISTS | Keyword::NULL => return None,
                word if is_reserved(word) => misplaced_keyword(parser),
                Keyword::CAST => return None,
                _ => return column_name(parser).map(Ok),
            },
        })
    }

    fn get_next_precedence(&self, parser: &Parser) -> Option<Parsed<u8>> {
        symbol_precedence(&parser.peek_token_ref().token).map(Ok)
    }

    fn prec_value(&self, precedence: Precedence) -> u8 {
        match precedence {
            Precedence::Or => OR,
            Precedence::And => AND,
            Precedence::UnaryNot => NOT,
            Precedence::Eq | Precedence::Is | Precedence::Like | Precedence::Between => EQUALITY,
            Precedence::PlusMinus => SUM,
            Precedence::MulDivModOp => PRODUCT,
            // The other operators never reach the parser.
            _ => SIGN,
        }
    }

    fn between_low_bound_precedence(&self) -> u8 {
        AND
    }
}
