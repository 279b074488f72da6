//! Constants.

use sqlparser::ast::{self, UnaryOperator};
use sqlparser::tokenizer::Span;

use super::context::Context;
use super::names::is_word;
use super::nodes::bare;
use crate::error::{ErrorKind, Result};
use crate::sql::text::shown;
use crate::value::Value;

/// The value of `expr`, if it is a literal. A number may have a sign.
pub(super) fn literal(cx: Context<'_>, expr: &ast::Expr) -> Result<Option<Value>> {
    Ok(Some(match bare(expr) {
        ast::Expr::Value(ast::ValueWithSpan { value, span }) => match value {
            ast::Value::Null => Value::Null,
            ast::Value::Number(digits, false) => number(cx, "", digits, *span)?,
            ast::Value::SingleQuotedString(text) => text.into(),
            ast::Value::HexStringLiteral(digits) => blob(digits).into(),
            _ => return Ok(None),
        },
        ast::Expr::Identifier(word) if is_word(word, "null") => Value::Null,
        ast::Expr::Identifier(word) if is_word(word, "true") => true.into(),
        ast::Expr::Identifier(word) if is_word(word, "false") => false.into(),
        // The sign is read with the digits, because the least integer has no positive twin.
        ast::Expr::UnaryOp { op: op @ (UnaryOperator::Minus | UnaryOperator::Plus), expr } => {
            let ast::Expr::Value(operand) = bare(expr) else { return Ok(None) };
            let ast::Value::Number(digits, false) = &operand.value else { return Ok(None) };
            number(cx, if *op == UnaryOperator::Minus { "-" } else { "" }, digits, operand.span)?
        }
        _ => return Ok(None),
    }))
}

/// The lexer has checked the digits, so the only failure is an overflow.
fn number(cx: Context<'_>, sign: &str, digits: &str, at: Span) -> Result<Value> {
    let number = if let Some(hex) = digits.strip_prefix("0x") {
        // Sixteen digits are a two's complement.
        let bits = u64::from_str_radix(hex, 16).ok().map(|bits| bits as i64);
        if sign.is_empty() { bits } else { bits.and_then(i64::checked_neg) }.map(Value::Integer)
    } else if digits.contains(['.', 'e']) {
        format!("{sign}{digits}").parse().ok().map(Value::Float)
    } else {
        format!("{sign}{digits}").parse().ok().map(Value::Integer)
    };
    number.ok_or_else(|| {
        let problem =
            format!("64 bits cannot hold the integer {}", shown(&format!("{sign}{digits}")));
        cx.text.error(ErrorKind::Overflow, at, problem)
    })
}

fn blob(digits: &str) -> Vec<u8> {
    let value = |digit: &u8| char::from(*digit).to_digit(16).unwrap_or(0) as u8;
    let pairs = digits.as_bytes().as_chunks().0.iter();
    pairs.map(|[high, low]| value(high) << 4 | value(low)).collect()
}
