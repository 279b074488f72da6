//! Users' bytes as text that is safe to show. The JSON is the same as `ldbdump`'s, byte for byte.
//!
//! These few functions repeat those in `stepwell-tools`, whose library is no public API and would bring
//! the dependencies of all the commands. `tests/http/scans.rs` compares the two on every character.

use std::io::Write;

const DIGITS: &[u8; 16] = b"0123456789abcdef";

/// Whether a character can drive a terminal, reorder a line or pass unseen.
fn is_hidden(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{ad}' | '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{feff}')
        || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{fff9}'..='\u{ffff}')
}

/// `text` as one line of the log.
pub(crate) fn line(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for c in text.chars() {
        if is_hidden(c) {
            line.extend(c.escape_default());
        } else {
            line.push(c);
        }
    }
    line
}

/// Appends a JSON string.
pub(crate) fn put_json(out: &mut Vec<u8>, text: &str) {
    out.push(b'"');
    for c in text.chars() {
        match c {
            '"' | '\\' => out.extend_from_slice(&[b'\\', c as u8]),
            ' '..='~' => out.push(c as u8),
            '\n' => out.extend_from_slice(b"\\n"),
            '\t' => out.extend_from_slice(b"\\t"),
            _ if is_hidden(c) => drop(write!(out, "\\u{:04x}", u32::from(c))),
            _ => out.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes()),
        }
    }
    out.push(b'"');
}

/// Appends `"name":"text"`, or `"name_hex":"digits"` for bytes that are not UTF-8.
pub(crate) fn put_json_field(out: &mut Vec<u8>, name: &str, bytes: &[u8]) {
    out.push(b'"');
    out.extend_from_slice(name.as_bytes());
    if let Ok(text) = str::from_utf8(bytes) {
        out.extend_from_slice(b"\":");
        put_json(out, text);
    } else {
        out.extend_from_slice(b"_hex\":\"");
        out.extend(bytes.iter().flat_map(|b| [b >> 4, b & 15].map(|n| DIGITS[usize::from(n)])));
        out.push(b'"');
    }
}

/// The byte that the first two of `digits` stand for in hex.
pub(crate) fn hex_byte(digits: &[u8]) -> Option<u8> {
    let digit = |at: usize| char::from(*digits.get(at)?).to_digit(16);
    Some((digit(0)? << 4 | digit(1)?) as u8)
}
