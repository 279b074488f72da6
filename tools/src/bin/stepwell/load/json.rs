//! Pairs in JSON: objects with a key and a value, an array of pairs, or one object of them all.

use std::collections::BTreeMap;

use serde_json::value::RawValue;
use stepwell_tools::escape;
use stepwell_tools::exit::Outcome;

use super::json_text::{Piece, Scanner};
use super::pair::Pair;
use crate::lines::{Lines, bad_line};

/// So much of a file decides its layout.
const PEEKED_LINES: usize = 100_000;
const PEEKED_CHARACTERS: usize = 1 << 20;
const EXAMPLE: &str = r#"{"key":"a","value":"b"}"#;

type Fields<'a> = BTreeMap<String, &'a RawValue>;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Layout {
    /// An object with a key and a value on each line.
    Lines,
    /// Such objects, each over several lines.
    Objects,
    /// An array of such objects, or of arrays of two.
    Array,
    /// One object, whose names are the keys.
    Map,
}

pub(super) struct Json {
    scanner: Scanner,
    layout: Layout,
    is_at_first: bool,
}

impl Json {
    /// For a file that should be JSON Lines. An array cannot be mistaken for that.
    pub(super) fn of_lines(lines: Lines) -> Outcome<Self> {
        Self::with_objects_as(Layout::Lines, lines)
    }

    /// For a file in any of the layouts.
    pub(super) fn new(mut lines: Lines) -> Outcome<Self> {
        let start =
            lines.peek(PEEKED_LINES)?.iter().flat_map(|line| line.text.chars().chain(['\n']));
        let layout = layout_of_objects(&start.take(PEEKED_CHARACTERS).collect::<String>());
        Self::with_objects_as(layout, lines)
    }

    /// For one object, even if it has the name `key` or `value`.
    pub(super) fn of_map(lines: Lines) -> Outcome<Self> {
        let mut scanner = Scanner::new(lines);
        if !scanner.skip(b'{')? {
            return Err(scanner.expected("an object"));
        }
        Ok(Self { scanner, layout: Layout::Map, is_at_first: true })
    }

    fn with_objects_as(layout: Layout, lines: Lines) -> Outcome<Self> {
        if layout == Layout::Map {
            return Self::of_map(lines);
        }
        let mut scanner = Scanner::new(lines);
        let layout = if scanner.skip(b'[')? { Layout::Array } else { layout };
        Ok(Self { scanner, layout, is_at_first: true })
    }

    pub(super) fn next(&mut self) -> Outcome<Option<Pair>> {
        let has_more = match self.layout {
            Layout::Lines | Layout::Objects => self.scanner.peek()?.is_some(),
            Layout::Array => self.begin_member(b']')?,
            Layout::Map => self.begin_member(b'}')?,
        };
        if !has_more {
            return Ok(None);
        }
        let piece = match self.layout {
            Layout::Lines => self.scanner.rest_of_line()?,
            _ => self.scanner.value()?,
        };
        let pair = match self.layout {
            Layout::Map => self.member(&piece)?,
            Layout::Array if piece.text.starts_with('[') => two_elements(&piece)?,
            _ => self.object(&piece)?,
        };
        let [key, value] = pair.map_err(|why| bad_line(piece.line, why))?;
        Ok(Some(Pair { line: piece.line, key, value }))
    }

    /// Passes the comma before a member. Returns false at the `end`, which must be the file's too.
    fn begin_member(&mut self, end: u8) -> Outcome<bool> {
        if self.scanner.skip(end)? {
            return match self.scanner.peek()? {
                Some(_) => Err(self.scanner.expected("nothing more")),
                None => Ok(false),
            };
        }
        if !std::mem::take(&mut self.is_at_first) && !self.scanner.skip(b',')? {
            return Err(self.scanner.expected(&format!("`,` or `{}`", char::from(end))));
        }
        if self.scanner.peek()?.is_none_or(|next| next == end) {
            return Err(self.scanner.expected("a pair"));
        }
        Ok(true)
    }

    fn member(&mut self, name: &Piece) -> Outcome<Parsed> {
        let key: String =
            serde_json::from_str(&name.text).map_err(|error| name.blame(&error, ""))?;
        if !self.scanner.skip(b':')? {
            return Err(self.scanner.expected("`:`"));
        }
        let piece = self.scanner.value()?;
        let raw = serde_json::from_str(&piece.text).map_err(|error| piece.blame(&error, ""))?;
        let shown = escape::excerpt(key.as_bytes(), 40);
        Ok(literal(raw).map(|value| [key.into(), value]).map_err(|why| format!("{shown}: {why}")))
    }

    fn object(&mut self, piece: &Piece) -> Outcome<Parsed> {
        let fields = serde_json::from_str(&piece.text).map_err(|error| match self.layout {
            Layout::Lines => piece
                .blame(&error, &format!("; expected one object on each line, such as {EXAMPLE}")),
            _ => {
                piece.blame(&error, &format!(r#"; a pair is {EXAMPLE}, or in an array ["a","b"]"#))
            }
        })?;
        let is_first = self.layout != Layout::Array && std::mem::take(&mut self.is_at_first);
        let advice =
            if is_first { "; --format json-object takes its names for the keys" } else { "" };
        Ok(pair_of_fields(fields).map_err(|why| why + advice))
    }
}

/// A key and a value, or why well-formed JSON is none.
type Parsed = Result<[Vec<u8>; 2], String>;

fn is_named(name: &str, part: &str) -> bool {
    name.trim().to_ascii_lowercase().trim_end_matches("_hex") == part
}

/// An object with a `key` or a `value` is meant as a pair, and so is one that others follow. `start` may end
/// inside the first object.
fn layout_of_objects(start: &str) -> Layout {
    let start = start.trim_start();
    let mut objects = serde_json::Deserializer::from_str(start).into_iter::<Fields<'_>>();
    let first = objects.next();
    let (first_text, rest) = start.split_at(objects.byte_offset());
    let of_pairs = if first_text.contains('\n') { Layout::Objects } else { Layout::Lines };
    match first {
        Some(Ok(fields)) => {
            let has = |part| fields.keys().any(|name| is_named(name, part));
            if has("key") || has("value") || !rest.trim().is_empty() {
                of_pairs
            } else {
                Layout::Map
            }
        }
        // It is long or malformed, so only its first name can tell.
        Some(Err(_)) if start.starts_with('{') => {
            let name = start.split('"').nth(1).unwrap_or_default();
            if is_named(name, "key") || is_named(name, "value") {
                Layout::Objects
            } else {
                Layout::Map
            }
        }
        _ => Layout::Lines,
    }
}

fn two_elements(piece: &Piece) -> Outcome<Parsed> {
    let elements: Vec<&RawValue> =
        serde_json::from_str(&piece.text).map_err(|error| piece.blame(&error, ""))?;
    Ok(match elements[..] {
        [key, value] => literal(key).and_then(|key| Ok([key, literal(value)?])),
        _ => Err(format!("a pair has two elements, and this has {}", elements.len())),
    })
}

fn pair_of_fields(fields: Fields<'_>) -> Parsed {
    let mut pair = [None, None];
    for (name, raw) in fields {
        let shown = escape::excerpt(name.as_bytes(), 40);
        let (slot, bytes) = match &name.trim().to_ascii_lowercase()[..] {
            "key" => (0, literal(raw)),
            "value" => (1, literal(raw)),
            "key_hex" => (0, literal(raw).and_then(|digits| escape::unhex(&digits))),
            "value_hex" => (1, literal(raw).and_then(|digits| escape::unhex(&digits))),
            _ => return Err(format!("the field `{shown}` is neither the key nor the value")),
        };
        if pair[slot].replace(bytes.map_err(|why| format!("{shown}: {why}"))?).is_some() {
            return Err(format!("`{shown}` repeats another field"));
        }
    }
    match pair {
        [Some(key), Some(value)] => Ok([key, value]),
        [None, _] => Err("there is no `key` or `key_hex`".into()),
        _ => Err("there is no `value` or `value_hex`".into()),
    }
}

/// A string's text, and any other JSON just as it was written.
fn literal(raw: &RawValue) -> Result<Vec<u8>, String> {
    match raw.get() {
        "null" => Err("null cannot be stored".into()),
        json if json.starts_with('"') => {
            let text = serde_json::from_str::<String>(json);
            text.map(String::into_bytes).map_err(|_| "the string is not valid Unicode".into())
        }
        json => Ok(json.into()),
    }
}
