//! `--grep`.

use memchr::memmem::Finder;
use regex::bytes::{Regex, RegexBuilder};

use crate::decode::Value;

/// Bytes are turned into text for a pattern, which takes several times their size. Of a longer
/// value, the pattern sees only what is UTF-8.
const LONGEST_TRANSCODED: usize = 64 << 20;

#[derive(Clone, Debug)]
pub(crate) struct Search {
    /// The spellings of a text. A regular expression has none.
    spellings: Vec<Finder<'static>>,
    /// What finds the text in another letter case, or the regular expression.
    pattern: Option<Regex>,
}

impl Search {
    /// Finds these bytes and no others.
    pub(crate) fn for_bytes(bytes: &[u8]) -> Self {
        Self { spellings: vec![Finder::new(bytes).into_owned()], pattern: None }
    }

    /// Chromium stores text as Latin-1 or UTF-16, in either byte order.
    pub(crate) fn for_text(needle: &[u8], ignore_case: bool) -> Result<Self, String> {
        let mut search = Self::for_bytes(needle);
        let Ok(text) = str::from_utf8(needle) else { return Ok(search) };
        let utf16 = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
        let latin1 = text.chars().map(|c| u8::try_from(c).ok()).collect::<Option<Vec<_>>>();
        let others = [Some(utf16(u16::to_le_bytes)), Some(utf16(u16::to_be_bytes))];
        for bytes in others.into_iter().chain([latin1.filter(|_| !text.is_ascii())]).flatten() {
            search.spellings.push(Finder::new(&bytes).into_owned());
        }
        if ignore_case {
            search.pattern = Self::for_regex(&regex::escape(text), true)?.pattern;
        }
        Ok(search)
    }

    pub(crate) fn for_regex(pattern: &str, ignore_case: bool) -> Result<Self, String> {
        let built = RegexBuilder::new(pattern).case_insensitive(ignore_case).build();
        Ok(Self { spellings: Vec::new(), pattern: Some(built.map_err(|error| error.to_string())?) })
    }

    /// Whether bytes in an unknown encoding hold it.
    #[inline]
    pub(crate) fn is_in_bytes(&self, bytes: &[u8]) -> bool {
        self.spellings.iter().any(|spelling| spelling.find(bytes).is_some())
            || self.pattern.as_ref().is_some_and(|pattern| matches_any_reading(pattern, bytes))
    }

    pub(crate) fn is_in_text(&self, text: &str) -> bool {
        match &self.pattern {
            Some(pattern) => pattern.is_match(text.as_bytes()),
            None => self.spellings[0].find(text.as_bytes()).is_some(),
        }
    }

    /// Of JSON, that is the line as it is shown, each string in it, and its binary data.
    pub(crate) fn is_in_value(&self, value: &Value) -> bool {
        self.is_in_text(value.text())
            || matches!(value, Value::Json(json)
                if json.strings().any(|string| self.is_in_text(&string))
                    || json.binaries().iter().any(|bytes| self.is_in_bytes(bytes)))
    }
}

/// Plain text has one reading. Taken for UTF-16 it would be Chinese, which `\w` matches.
fn matches_any_reading(pattern: &Regex, bytes: &[u8]) -> bool {
    if pattern.is_match(bytes) {
        return true;
    }
    let has_controls = || bytes.iter().any(|byte| *byte < b' ' && !byte.is_ascii_whitespace());
    let is_utf8 = str::from_utf8(bytes).is_ok();
    if is_utf8 && !has_controls() || bytes.len() > LONGEST_TRANSCODED {
        return false;
    }
    let matches = |text: &str| pattern.is_match(text.as_bytes());
    let as_utf16 = |start: usize| {
        [encoding_rs::UTF_16LE, encoding_rs::UTF_16BE].iter().any(|encoding| {
            let even = bytes[start..].as_chunks::<2>().0.as_flattened();
            !even.is_empty() && matches(&encoding.decode_without_bom_handling(even).0)
        })
    };
    !is_utf8 && matches(&encoding_rs::mem::decode_latin1(bytes)) || as_utf16(0) || as_utf16(1)
}
