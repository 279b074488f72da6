//! Bytes as text that is safe to show, and back.

use std::io::Write;
use std::path::Path;

const DIGITS: &[u8; 16] = b"0123456789abcdef";

/// Appends two lower-case digits for each byte.
pub fn put_hex(out: &mut Vec<u8>, bytes: &[u8]) {
    out.extend(
        bytes.iter().flat_map(|&byte| [byte >> 4, byte & 15].map(|n| DIGITS[usize::from(n)])),
    );
}

/// [`put_hex`] into a new string.
pub fn hex(bytes: &[u8]) -> String {
    let mut out = Vec::new();
    put_hex(&mut out, bytes);
    String::from_utf8_lossy(&out).into_owned()
}

fn put_escaped(out: &mut Vec<u8>, bytes: &[u8]) {
    for byte in bytes {
        out.extend_from_slice(b"\\x");
        put_hex(out, &[*byte]);
    }
}

/// Whether a character can drive a terminal, reorder a line or pass unseen.
fn is_hidden(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{ad}' | '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{feff}')
        || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{fff9}'..='\u{ffff}')
}

/// Appends `bytes` as one line of UTF-8, from which [`unescape`] gets them back.
pub fn put_text(out: &mut Vec<u8>, bytes: &[u8]) {
    if bytes.iter().fold(true, |plain, &byte| plain & matches!(byte, b' '..=b'~') & (byte != b'\\'))
    {
        return out.extend_from_slice(bytes);
    }
    for chunk in bytes.utf8_chunks() {
        for c in chunk.valid().chars() {
            let mut buffer = [0; 4];
            let encoded = c.encode_utf8(&mut buffer).as_bytes();
            match c {
                '\\' => out.extend_from_slice(b"\\\\"),
                '\t' => out.extend_from_slice(b"\\t"),
                '\n' => out.extend_from_slice(b"\\n"),
                '\r' => out.extend_from_slice(b"\\r"),
                _ if is_hidden(c) => put_escaped(out, encoded),
                _ => out.extend_from_slice(encoded),
            }
        }
        put_escaped(out, chunk.invalid());
    }
}

/// [`put_text`] into a new string.
pub fn text(bytes: &[u8]) -> String {
    let mut out = Vec::new();
    put_text(&mut out, bytes);
    String::from_utf8_lossy(&out).into_owned()
}

/// [`text`], of no more than `limit` bytes.
pub fn excerpt(bytes: &[u8], limit: usize) -> String {
    match bytes.get(..limit).filter(|_| bytes.len() > limit) {
        Some(start) => text(start) + "...",
        None => text(bytes),
    }
}

/// [`text`], but with backslashes as they are. So it is safe to show, and cannot be read back.
pub fn visible(bytes: &[u8]) -> String {
    bytes.split(|&byte| byte == b'\\').map(text).collect::<Vec<_>>().join("\\")
}

/// A path for a message. Its backslashes stay as they are, for Windows.
pub fn path(path: &Path) -> String {
    visible(path.as_os_str().as_encoded_bytes())
}

/// The offsets of the signs in a cell that a spreadsheet could take for the start of a formula. White
/// space and `quotes` before a sign do not count.
pub fn formula_starts(cell: &str, quotes: &[char]) -> impl Iterator<Item = usize> {
    let mut is_at_start = true;
    cell.char_indices().filter_map(move |(at, c)| {
        let is_sign = matches!(c, '=' | '+' | '-' | '@' | '＝' | '＋' | '－' | '＠');
        let found = (is_at_start && is_sign).then_some(at);
        // Where the list separator is a semicolon, a spreadsheet starts a cell after each.
        is_at_start = c == ';' || is_at_start && (quotes.contains(&c) || c.is_whitespace());
        found
    })
}

/// Appends a cell of CSV: [`put_text`], and an escape for whatever could start a formula.
pub fn put_csv(out: &mut Vec<u8>, bytes: &[u8]) {
    let text = text(bytes);
    let is_quoted = text.contains([',', ';', '"', ' ']);
    out.extend(is_quoted.then_some(b'"'));
    let mut formulas = formula_starts(&text, &['"']).peekable();
    for (at, c) in text.char_indices() {
        let mut buffer = [0; 4];
        let encoded = c.encode_utf8(&mut buffer).as_bytes();
        match c {
            _ if formulas.next_if_eq(&at).is_some() => put_escaped(out, encoded),
            '"' => out.extend_from_slice(b"\"\""),
            _ => out.extend_from_slice(encoded),
        }
    }
    out.extend(is_quoted.then_some(b'"'));
}

/// Appends a JSON string, with the characters escaped that [`put_text`] would not show.
pub fn put_json(out: &mut Vec<u8>, text: &str) {
    out.push(b'"');
    text.chars().for_each(|c| put_json_char(out, c));
    out.push(b'"');
}

/// Appends `"name":"text"`, or `"name_hex":"digits"` for bytes that are not UTF-8.
pub fn put_json_field(out: &mut Vec<u8>, name: &str, bytes: &[u8]) {
    out.push(b'"');
    out.extend_from_slice(name.as_bytes());
    if let Ok(text) = str::from_utf8(bytes) {
        out.extend_from_slice(b"\":");
        put_json(out, text);
    } else {
        out.extend_from_slice(b"_hex\":\"");
        put_hex(out, bytes);
        out.push(b'"');
    }
}

/// Appends one character of a JSON string.
#[inline]
pub fn put_json_char(out: &mut Vec<u8>, c: char) {
    match c {
        '"' | '\\' => out.extend_from_slice(&[b'\\', c as u8]),
        ' '..='~' => out.push(c as u8),
        '\n' => out.extend_from_slice(b"\\n"),
        '\t' => out.extend_from_slice(b"\\t"),
        _ if is_hidden(c) => drop(write!(out, "\\u{:04x}", u32::from(c))),
        _ => out.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes()),
    }
}

fn byte_of(digits: &[u8]) -> Option<u8> {
    let digit = |at: usize| char::from(*digits.get(at)?).to_digit(16);
    Some((digit(0)? << 4 | digit(1)?) as u8)
}

/// Decodes `\\`, `\t`, `\n`, `\r`, `\0`, `\xNN`, and `\&`, which stands for nothing.
pub fn unescape(mut text: &[u8]) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::with_capacity(text.len());
    while let Some(at) = memchr::memchr(b'\\', text) {
        bytes.extend_from_slice(&text[..at]);
        let rest = &text[at + 1..];
        let escape = match rest {
            [b'\\', ..] => Some((Some(b'\\'), 1)),
            [b't', ..] => Some((Some(b'\t'), 1)),
            [b'n', ..] => Some((Some(b'\n'), 1)),
            [b'r', ..] => Some((Some(b'\r'), 1)),
            [b'0', ..] => Some((Some(0), 1)),
            [b'&', ..] => Some((None, 1)),
            [b'x', digits @ ..] => byte_of(digits).map(|byte| (Some(byte), 3)),
            _ => None,
        };
        let (byte, len) = escape.ok_or_else(|| {
            let shown = excerpt(rest, 3);
            format!(r"`\{shown}` is not an escape (they are \\ \t \n \r \0 and \xNN)")
        })?;
        bytes.extend(byte);
        text = &rest[len..];
    }
    bytes.extend_from_slice(text);
    Ok(bytes)
}

/// Decodes pairs of digits in either case, with or without `0x` before them all.
pub fn unhex(text: &[u8]) -> Result<Vec<u8>, String> {
    let text = text.trim_ascii();
    let digits = text.strip_prefix(b"0x").or(text.strip_prefix(b"0X")).unwrap_or(text);
    let bytes = digits.chunks(2).map(byte_of).collect::<Option<_>>();
    bytes.ok_or_else(|| format!("`{}` is not hex, two digits for each byte", excerpt(text, 40)))
}

/// A number with its noun: `1 table`, `2 tables`.
pub fn count(number: u64, noun: &str) -> String {
    let ending = match number {
        1 => "",
        _ if noun.ends_with("ch") => "es",
        _ => "s",
    };
    format!("{number} {noun}{ending}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_two_bytes_come_back_from_text_that_has_no_control_character() {
        for bytes in (0..=u16::MAX).map(u16::to_le_bytes) {
            let text = text(&bytes);
            assert!(!text.contains(char::is_control), "{text:?}");
            assert_eq!(unescape(text.as_bytes()).unwrap(), bytes);
        }
        assert_eq!(text("é\u{202e}\0\\".as_bytes()), r"é\xe2\x80\xae\x00\\");
    }

    #[test]
    fn a_malformed_escape_or_digit_is_refused() {
        assert!([r"\", r"\q", r"\x1", r"\x+1"].iter().all(|t| unescape(t.as_bytes()).is_err()));
        assert!(["1", "+1", "zz"].iter().all(|text| unhex(text.as_bytes()).is_err()));
        assert_eq!(unhex(b"0xFFa0").unwrap(), [0xff, 0xa0]);
    }

    #[test]
    fn no_cell_starts_a_formula() {
        for (bytes, cell) in [
            ("=1+1", r"\x3d1+1"),
            (" @A1", r#"" \x40A1""#),
            ("a;-2", r#""a;\x2d2""#),
            ("\t+1", r"\t+1"),
            ("a=\"b\"", r#""a=""b""""#),
        ] {
            let mut out = Vec::new();
            put_csv(&mut out, bytes.as_bytes());
            assert_eq!(String::from_utf8(out).unwrap(), cell);
        }
    }
}
