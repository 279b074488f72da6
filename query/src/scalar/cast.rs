//! Turning a value into another type.

use std::borrow::Cow;

use super::number::overflow;
use crate::error::{Error, ErrorKind, Result};
use crate::value::{Type, Value};

/// SQLite writes a float without an exponent if that would lie in this range.
const PLAIN_EXPONENTS: std::ops::Range<i32> = -4..17;

pub(super) fn cast(value: Cow<'_, Value>, kind: Type) -> Result<Cow<'_, Value>> {
    if value.kind().is_none_or(|own| own == kind) {
        return Ok(value);
    }
    let refusal = |reason: &str| {
        Error::new(ErrorKind::WrongType, format!("cannot cast {value} to {kind}: {reason}"))
    };
    let too_large = || overflow(format_args!("{value}"), kind);
    let number = || match &*value {
        Value::Boolean(boolean) => Ok(Value::Integer((*boolean).into())),
        Value::Integer(_) | Value::Float(_) => Ok(value.clone().into_owned()),
        _ => match parse_number(value.as_bytes().unwrap_or_default(), kind) {
            Some(Value::Float(float)) if float.is_infinite() => Err(too_large()),
            number => number.ok_or_else(|| refusal("it is not a number of that type")),
        },
    };
    Ok(Cow::Owned(match kind {
        Type::Text => {
            text_of(&value).ok_or_else(|| refusal("it is not UTF-8"))?.into_owned().into()
        }
        Type::Bytes => text_of(&value).unwrap_or_default().as_bytes().into(),
        Type::Float => number()?.as_float().map_or(Value::Null, Value::from_float),
        Type::Boolean => number()?.as_float().map(|number| number != 0.0).into(),
        Type::Integer => match number()? {
            Value::Float(float) => {
                Value::Float(float.trunc()).exactly(kind).ok_or_else(too_large)?
            }
            integer => integer,
        },
    }))
}

/// Decimal digits with a sign, a fraction or an exponent, and perhaps white space around them.
fn parse_number(bytes: &[u8], wanted: Type) -> Option<Value> {
    let text = str::from_utf8(bytes.trim_ascii()).ok()?;
    if !text.bytes().all(|byte| byte.is_ascii_digit() || b"+-.eE".contains(&byte)) {
        return None;
    }
    let float = text.parse().ok()?;
    if wanted != Type::Integer {
        return Some(Value::Float(float));
    }
    // SQLite would stop at the exponent, and make 1 of 1e2.
    if text.contains(['e', 'E']) {
        return None;
    }
    // A float would round digits that an integer can hold, or round them into its range.
    match text.split('.').next()? {
        "" | "+" | "-" => Some(Value::Integer(0)),
        whole => Some(whole.parse().map_or(Value::Float(f64::INFINITY), Value::Integer)),
    }
}

/// `None` for a null, and for bytes that are not UTF-8.
pub(super) fn text_of(value: &Value) -> Option<Cow<'_, str>> {
    match value {
        Value::Null => None,
        Value::Text(text) => Some(text.into()),
        Value::Bytes(bytes) => str::from_utf8(bytes).ok().map(Cow::from),
        Value::Integer(integer) => Some(integer.to_string().into()),
        Value::Boolean(boolean) => Some(if *boolean { "1" } else { "0" }.into()),
        Value::Float(float) => text_of_float(*float).map(Cow::from),
    }
}

/// The fewest digits that give the float back, laid out as SQLite does: `2.0`, `1.0e+20`.
fn text_of_float(float: f64) -> Option<String> {
    if float.is_infinite() {
        return Some(if float < 0.0 { "-Inf" } else { "Inf" }.into());
    }
    let with_point =
        |digits: &str| format!("{digits}{}", if digits.contains('.') { "" } else { ".0" });
    let scientific = format!("{float:e}");
    let (digits, exponent) = scientific.split_once('e')?;
    let exponent: i32 = exponent.parse().ok()?;
    Some(match PLAIN_EXPONENTS.contains(&exponent) {
        true => with_point(&float.to_string()),
        false => format!("{}e{exponent:+03}", with_point(digits)),
    })
}
