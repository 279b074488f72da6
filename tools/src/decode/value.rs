//! Decoded keys and values, and the writing of JSON within limits.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::Write;

use super::error::Result;
use super::text::Text;
use crate::escape;

/// With the record around it, a value stays within the 128 levels that common parsers accept.
pub(super) const MAX_DEPTH: usize = 100;
/// No value is decompressed, or read from a file, past this size.
pub(super) const MAX_STORED_LEN: u64 = 256 << 20;
/// JSON may be this many times as long as the bytes that it is made of, and `SPARE_LEN` more. It
/// comes near that only where an object is referred to again and again.
const GREATEST_GROWTH: usize = 8;
const SPARE_LEN: usize = 32 << 20;

/// A decoded key or value.
#[derive(Clone, Debug)]
pub enum Value {
    /// A string.
    Text(String),
    /// Anything else.
    Json(Json),
}

/// JSON on one line, with no character that could drive a terminal.
#[derive(Clone, Debug)]
pub struct Json {
    text: String,
    /// The binary data in it, as bytes.
    binaries: Vec<Vec<u8>>,
    /// Whether all of it is one piece of binary data.
    is_binary: bool,
}

impl Value {
    pub(super) fn of_text(text: Text<'_>) -> Result<Self> {
        text.decode()
            .map(Self::Text)
            .or_else(|units| Writer::run(2 * units.len(), |out| out.text(text)))
    }

    pub(super) fn of_number(number: impl Display) -> Self {
        Self::Json(Json { text: number.to_string(), binaries: Vec::new(), is_binary: false })
    }

    /// A string's characters, or else the JSON.
    pub fn text(&self) -> &str {
        match self {
            Self::Text(text) | Self::Json(Json { text, .. }) => text,
        }
    }

    /// What to put into a file of its own: the bytes of binary data, or else the text.
    pub fn contents(&self) -> &[u8] {
        match self {
            Self::Json(Json { binaries, is_binary: true, .. }) => &binaries[0],
            _ => self.text().as_bytes(),
        }
    }
}

impl Json {
    /// The strings in it, without their quotes and escapes.
    pub fn strings(&self) -> impl Iterator<Item = Cow<'_, str>> {
        let mut rest = &self.text[..];
        std::iter::from_fn(move || {
            let (string, after) = split_string(&rest[rest.find('"')?..]);
            rest = after;
            let unescaped = string.contains('\\').then(|| serde_json::from_str(string).ok());
            Some(unescaped.flatten().map_or(Cow::Borrowed(string.trim_matches('"')), Cow::Owned))
        })
    }

    /// The binary data in it.
    pub fn binaries(&self) -> &[Vec<u8>] {
        &self.binaries
    }
}

/// Splits valid JSON after the string that it starts with.
pub(super) fn split_string(json: &str) -> (&str, &str) {
    let mut end = 1;
    while let Some(at) = json.as_bytes().get(end..).and_then(|it| memchr::memchr2(b'"', b'\\', it))
    {
        if json.as_bytes()[end + at] == b'"' {
            return json.split_at(end + at + 1);
        }
        end += at + 2;
    }
    (json, "")
}

pub(super) fn too_deep() -> String {
    format!("it is nested more than {MAX_DEPTH} levels deep")
}

/// Writes one value. It puts the commas in by itself.
pub(super) struct Writer {
    out: Vec<u8>,
    depth: usize,
    binaries: Vec<Vec<u8>>,
    is_binary: bool,
    /// What the text may take. Binary data counts against it too.
    limit: usize,
}

impl Writer {
    /// `stored_len` is the size of what `write` reads.
    pub(super) fn run(
        stored_len: usize,
        write: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<Value> {
        let limit = stored_len.saturating_mul(GREATEST_GROWTH).saturating_add(SPARE_LEN);
        let mut writer =
            Self { out: Vec::new(), depth: 0, binaries: Vec::new(), is_binary: false, limit };
        write(&mut writer)?;
        let Self { out, binaries, is_binary, .. } = writer;
        let text = String::from_utf8(out).map_err(|error| error.to_string())?;
        let string = text.starts_with('"').then(|| serde_json::from_str(&text).ok()).flatten();
        Ok(string.map_or(Value::Json(Json { text, binaries, is_binary }), Value::Text))
    }

    /// How many more bytes it takes.
    pub(super) fn room(&self) -> usize {
        self.limit.saturating_sub(self.out.len())
    }

    fn begin(&mut self) -> Result<&mut Vec<u8>> {
        if self.room() == 0 {
            return Err(format!("it decodes to more than {} MiB", self.out.len() >> 20));
        }
        if !matches!(self.out.last(), None | Some(b'[' | b'{' | b':')) {
            self.out.push(b',');
        }
        Ok(&mut self.out)
    }

    /// An integer, a boolean, or other text that is JSON as it stands.
    pub(super) fn literal(&mut self, json: impl Display) -> Result<()> {
        write!(self.begin()?, "{json}").map_err(|error| error.to_string())
    }

    pub(super) fn number(&mut self, number: f64) -> Result<()> {
        match number.abs() {
            f64::INFINITY if number < 0.0 => self.tagged("$number", |out| out.string("-Infinity")),
            f64::INFINITY => self.tagged("$number", |out| out.string("Infinity")),
            0.0 | 1e-7..1e21 => self.literal(number),
            _ if number.is_nan() => self.tagged("$number", |out| out.string("NaN")),
            _ => self.literal(format_args!("{number:e}")),
        }
    }

    /// `milliseconds` count from 1970. A date outside the years 0 to 9999 stays that number.
    pub(super) fn date(&mut self, milliseconds: f64) -> Result<()> {
        let since_1970 = jiff::SignedDuration::from_millis(milliseconds as i64);
        let time = jiff::civil::date(1970, 1, 1).at(0, 0, 0, 0).checked_add(since_1970).ok();
        let time = time.filter(|time| milliseconds.is_finite() && time.year() >= 0);
        self.tagged("$date", |out| match time {
            Some(time) => out.string(&format!("{time:.3}Z")),
            None => out.number(milliseconds),
        })
    }

    pub(super) fn string(&mut self, text: &str) -> Result<()> {
        escape::put_json(self.begin()?, text);
        Ok(())
    }

    /// Half a surrogate pair is written as an escape, as `JSON.stringify` writes it.
    pub(super) fn text(&mut self, text: Text<'_>) -> Result<()> {
        let units = match text.decode() {
            Ok(text) => return self.string(&text),
            Err(units) => units,
        };
        let out = self.begin()?;
        out.push(b'"');
        for decoded in char::decode_utf16(units) {
            match decoded {
                Ok(c) => escape::put_json_char(out, c),
                Err(half) => drop(write!(out, "\\u{:04x}", half.unpaired_surrogate())),
            }
        }
        out.push(b'"');
        Ok(())
    }

    pub(super) fn hex(&mut self, bytes: &[u8]) -> Result<()> {
        let out = self.begin()?;
        out.push(b'"');
        escape::put_hex(out, bytes);
        out.push(b'"');
        Ok(())
    }

    /// `{"$buffer":[...]}`.
    pub(super) fn buffer(&mut self, bytes: &[u8]) -> Result<()> {
        self.note_binary(bytes);
        self.tagged("$buffer", |out| out.list(bytes, Self::literal))
    }

    /// Says that the value that comes next stands for these bytes.
    pub(super) fn note_binary(&mut self, bytes: &[u8]) {
        self.limit = self.limit.saturating_sub(bytes.len() + size_of::<Vec<u8>>());
        self.is_binary |= self.depth == 0;
        self.binaries.push(bytes.to_vec());
    }

    fn nested(
        &mut self,
        brackets: &[u8; 2],
        fill: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        if self.depth == MAX_DEPTH {
            return Err(too_deep());
        }
        self.begin()?.push(brackets[0]);
        self.depth += 1;
        fill(self)?;
        self.depth -= 1;
        self.out.push(brackets[1]);
        Ok(())
    }

    pub(super) fn array(&mut self, fill: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        self.nested(b"[]", fill)
    }

    pub(super) fn list<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        mut write: impl FnMut(&mut Self, T) -> Result<()>,
    ) -> Result<()> {
        self.array(|out| items.into_iter().try_for_each(|item| write(out, item)))
    }

    pub(super) fn object(&mut self, fill: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        self.nested(b"{}", fill)
    }

    /// Begins a member of an object.
    pub(super) fn field(&mut self, name: &str) -> Result<&mut Self> {
        self.field_of_text(Text::Utf8(name.as_bytes()))
    }

    pub(super) fn field_of_text(&mut self, name: Text<'_>) -> Result<&mut Self> {
        self.text(name)?;
        self.out.push(b':');
        Ok(self)
    }

    /// An object with one member, which stands for something that JSON does not have.
    pub(super) fn tagged(
        &mut self,
        tag: &str,
        write: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        self.object(|out| write(out.field(tag)?))
    }
}
