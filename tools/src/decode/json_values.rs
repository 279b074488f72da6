//! Values that are JSON already.

use serde::de::IgnoredAny;

use super::decoded::Decoded;
use super::error::Result;
use super::schema::{Age, Schema};
use super::value::{MAX_DEPTH, Value, Writer, split_string, too_deep};
use crate::escape;

/// How many of a database's values are JSON.
pub(super) enum JsonValues {
    /// Any other value is worth a remark.
    All,
    /// Only objects and arrays are taken for JSON, since `1` or `true` may be just bytes.
    Some,
}

impl Schema for JsonValues {
    fn name(&self) -> &'static str {
        match self {
            Self::All => "json",
            Self::Some => "unknown",
        }
    }

    fn entry(&self, _: &[u8]) -> Result<Decoded> {
        Ok(Decoded::new(self.name()))
    }

    fn value(&self, _: &[u8], value: &[u8], _: &Age) -> Result<Option<Value>> {
        match (self, value.trim_ascii_start()) {
            (Self::All, _) => decode(value).map(Some),
            (Self::Some, [b'{' | b'[', ..]) => Ok(decode(value).ok()),
            (Self::Some, _) => Ok(None),
        }
    }
}

pub(super) fn is_json(value: &[u8]) -> bool {
    validate(value).is_ok()
}

fn validate(value: &[u8]) -> Result<&str> {
    let text = str::from_utf8(value).map_err(|error| format!("it is not JSON: {error}"))?;
    let text = text.trim_start_matches('\u{feff}');
    serde_json::from_str::<IgnoredAny>(text).map_err(|error| format!("it is not JSON: {error}"))?;
    Ok(text)
}

/// Takes out the white space. Numbers stay as they were written, so none loses a digit.
fn decode(value: &[u8]) -> Result<Value> {
    let (mut rest, mut depth) = (validate(value)?, 0);
    let mut line = Vec::with_capacity(rest.len());
    while let Some(&byte) = rest.as_bytes().first() {
        if byte == b'"' {
            let (string, after) = split_string(rest);
            for c in string.chars() {
                match c {
                    '"' | '\\' => line.push(c as u8),
                    _ => escape::put_json_char(&mut line, c),
                }
            }
            rest = after;
            continue;
        }
        match byte {
            b'{' | b'[' if depth == MAX_DEPTH => return Err(too_deep()),
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth -= 1,
            _ => {}
        }
        line.extend((!byte.is_ascii_whitespace()).then_some(byte));
        rest = &rest[1..];
    }
    Writer::run(value.len(), |out| out.literal(String::from_utf8_lossy(&line)))
}
