//! The functions of text and bytes.

use std::borrow::Cow;
use std::fmt::Write as _;
use std::ops::Range;

use super::cast::text_of;
use super::like::like;
use crate::convert::FromValue;
use crate::error::{Error, ErrorKind, Result};
use crate::expr::Function;
use crate::limits::check_limit;
use crate::value::Value::{self, Bytes, Integer, Text};

/// `None` if the function does not take such arguments.
pub(super) fn call(function: Function, args: &[&Value]) -> Option<Result<Value>> {
    let count = |count: usize| Integer(count as i64);
    Some(Ok(match (function, args) {
        (Function::Length, [Text(text)]) => count(text.chars().count()),
        (Function::Length, [Bytes(bytes)]) => count(bytes.len()),
        (Function::Lower, [Text(text)]) => text.to_ascii_lowercase().into(),
        (Function::Upper, [Text(text)]) => text.to_ascii_uppercase().into(),
        (Function::Unistr, [value @ Text(text)]) => {
            let malformed =
                || Error::invalid(format!("{value} has an escape that unistr does not know"));
            return Some(unescape(text).map(Text).ok_or_else(malformed));
        }
        (Function::Hex, [value]) => return Some(hex(value.as_bytes().unwrap_or_default())),
        (Function::StartsWith, [whole, prefix]) => {
            whole.as_bytes()?.starts_with(prefix.as_bytes()?).into()
        }
        (Function::Like, [Text(text), Text(pattern)]) => {
            return Some(like(text, pattern, None).map(Value::from));
        }
        (Function::Like, [Text(text), Text(pattern), Text(escape)]) => {
            return Some(like(text, pattern, Some(escape)).map(Value::from));
        }
        (Function::Substr, [whole, Integer(start)]) => substr(whole, *start, i64::MAX)?,
        (Function::Substr, [whole, Integer(start), Integer(len)]) => substr(whole, *start, *len)?,
        (Function::Instr, [Text(text), Text(part)]) => {
            count(text.find(part).map_or(0, |at| text[..at].chars().count() + 1))
        }
        (Function::Instr, [Bytes(bytes), Bytes(part)]) => {
            count(memchr::memmem::find(bytes, part).map_or(0, |at| at + 1))
        }
        (Function::Replace, [Text(text), Text(old), Text(new)]) => {
            return Some(replace(text, old, new));
        }
        (_, [Text(text)]) => trim(function, text, " ")?.into(),
        (_, [Text(text), Text(unwanted)]) => trim(function, text, unwanted)?.into(),
        _ => return None,
    }))
}

fn check_len(len: usize) -> Result<()> {
    check_limit(format_args!("bytes of computed text"), len, stepwell::MAX_VALUE_LEN)
}

pub(super) fn concat<'a>(parts: impl Iterator<Item = Result<Cow<'a, Value>>>) -> Result<Value> {
    let mut whole = String::new();
    for part in parts {
        let part = part?;
        let Some(text) = text_of(&part) else { return Ok(Value::Null) };
        check_len(whole.len().saturating_add(text.len()))?;
        whole += &text;
    }
    Ok(whole.into())
}

pub(super) fn characters<'a>(codes: impl Iterator<Item = Result<Cow<'a, Value>>>) -> Result<Value> {
    let character = |code: &Value| {
        let character = FromValue::from_value(code).and_then(char::from_u32);
        character.ok_or_else(|| {
            Error::new(ErrorKind::WrongType, format!("{code} is no character's code"))
        })
    };
    codes.map(|code| character(&*code?)).collect::<Result<_>>().map(Text)
}

/// After a backslash comes another, or a code point in hex: `XXXX`, `uXXXX`, `+XXXXXX` or `UXXXXXXXX`.
fn unescape(mut text: &str) -> Option<String> {
    let mut plain = String::new();
    while let Some((before, escape)) = text.split_once('\\') {
        plain += before;
        let (marker, digits) = match escape.as_bytes().first()? {
            b'\\' => (1, 0),
            b'u' => (1, 4),
            b'+' => (1, 6),
            b'U' => (1, 8),
            _ => (0, 4),
        };
        let (code, rest) = escape[marker..].split_at_checked(digits)?;
        let add_digit = |code: u32, digit: char| Some(code << 4 | digit.to_digit(16)?);
        plain.push(if digits == 0 {
            '\\'
        } else {
            char::from_u32(code.chars().try_fold(0, add_digit)?)?
        });
        text = rest;
    }
    Some(plain + text)
}

fn hex(bytes: &[u8]) -> Result<Value> {
    check_len(bytes.len().saturating_mul(2))?;
    let mut digits = String::with_capacity(bytes.len() * 2);
    bytes.iter().for_each(|byte| _ = write!(digits, "{byte:02X}"));
    Ok(digits.into())
}

fn replace(text: &str, old: &str, new: &str) -> Result<Value> {
    let growth = new.len().saturating_sub(old.len()).saturating_mul(text.matches(old).count());
    check_len(text.len().saturating_add(growth))?;
    Ok(text.replace(old, new).into())
}

fn trim<'a>(function: Function, text: &'a str, unwanted: &str) -> Option<&'a str> {
    let is_unwanted = |c: char| unwanted.contains(c);
    match function {
        Function::Trim => Some(text.trim_matches(is_unwanted)),
        Function::LeftTrim => Some(text.trim_start_matches(is_unwanted)),
        Function::RightTrim => Some(text.trim_end_matches(is_unwanted)),
        _ => None,
    }
}

fn substr(whole: &Value, start: i64, len: i64) -> Option<Value> {
    match whole {
        Text(text) => {
            let part = stretch(text.chars().count(), start, len);
            Some(Text(text.chars().take(part.end).skip(part.start).collect()))
        }
        Bytes(bytes) => Some(bytes[stretch(bytes.len(), start, len)].into()),
        _ => None,
    }
}

/// Places count from 1, or back from -1. Place 0 is just before the first, and a negative length
/// reaches back from the place.
fn stretch(whole: usize, start: i64, len: i64) -> Range<usize> {
    let (whole, start) = (whole as i128, i128::from(start));
    let from = if start < 0 { whole + start } else { start - 1 };
    let [from, to] = [from, from + i128::from(len)].map(|at| at.clamp(0, whole) as usize);
    from.min(to)..from.max(to)
}
