//! Percent-encoding, of any bytes.

use std::fmt::Write;

use super::error::{ApiError, Result};
use crate::escape;

/// Decodes a part of a path, where `+` is itself.
pub(super) fn decode_path(text: &str) -> Result<Vec<u8>> {
    decode(text, b'+')
}

/// Decodes a part of a query, where `+` is a space, as clients' encoders of forms write it.
pub(super) fn decode_query(text: &str) -> Result<Vec<u8>> {
    decode(text, b' ')
}

fn decode(text: &str, plus: u8) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(text.len());
    let mut rest = text.as_bytes();
    while let [first, after @ ..] = rest {
        let (byte, len) = match first {
            b'%' => (escape::hex_byte(after).ok_or_else(|| malformed(rest))?, 3),
            b'+' => (plus, 1),
            _ => (*first, 1),
        };
        bytes.push(byte);
        rest = &rest[len..];
    }
    Ok(bytes)
}

fn malformed(rest: &[u8]) -> ApiError {
    let shown = String::from_utf8_lossy(&rest[..rest.len().min(3)]);
    ApiError::invalid(format!("`{shown}` is not % and two hex digits; a percent sign is %25"))
}

/// Appends `bytes` so that they mean the same in a path and in a query.
pub(super) fn put_encoded(out: &mut String, bytes: &[u8]) {
    for &byte in bytes {
        if byte.is_ascii_alphanumeric() || b"-._~/".contains(&byte) {
            out.push(char::from(byte));
        } else {
            let _ = write!(out, "%{byte:02X}");
        }
    }
}
