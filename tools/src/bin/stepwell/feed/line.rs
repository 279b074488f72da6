//! A change as a line of JSON, and back.

use std::fmt::Write;
use std::ops::Bound;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Deserialize;
use stepwell::{Change, Comparator, Content, IndexedDbComparator, Position, WriteBatch};
use stepwell_tools::escape;

use crate::open::Order;

/// The text of the last position. Each line begins where the one before ended, so it serves twice.
struct PositionText {
    position: Position,
    text: String,
}

impl Default for PositionText {
    fn default() -> Self {
        Self { position: Position::START, text: Position::START.to_string() }
    }
}

impl PositionText {
    fn of(&mut self, position: Position) -> &str {
        if position != self.position {
            self.position = position;
            self.text.clear();
            let _ = write!(self.text, "{position}");
        }
        &self.text
    }
}

pub(super) struct Printer {
    order: Order,
    /// Whether lines also have the fields that are for people.
    is_readable: bool,
    positions: PositionText,
}

impl Printer {
    pub(super) fn new(order: Order, is_readable: bool) -> Self {
        Self { order, is_readable, positions: PositionText::default() }
    }

    pub(super) fn put(&mut self, out: &mut Vec<u8>, change: &Change) {
        out.extend_from_slice(br#"{"previous":""#);
        out.extend_from_slice(self.positions.of(change.previous()).as_bytes());
        out.extend_from_slice(br#"","position":""#);
        out.extend_from_slice(self.positions.of(change.position()).as_bytes());
        out.push(b'"');
        if self.is_readable {
            put_content(out, change);
        }
        // A batch does not name its order, and a new standby has to be created in it.
        if self.order == Order::IndexedDb {
            out.push(b',');
            escape::put_json_field(out, "comparator", IndexedDbComparator.name().as_bytes());
        }
        out.extend_from_slice(br#","encoded":""#);
        out.extend_from_slice(BASE64_STANDARD.encode(change.to_bytes()).as_bytes());
        out.extend_from_slice(b"\"}\n");
    }
}

fn put_content(out: &mut Vec<u8>, change: &Change) {
    out.extend_from_slice(br#","kind":"#);
    match change.content() {
        Content::Batch(writes) => {
            out.extend_from_slice(br#""batch""#);
            put_writes(out, writes);
        }
        Content::DeleteRange { start, end } => {
            out.extend_from_slice(br#""delete_range""#);
            put_bound(out, start, "from", "after");
            put_bound(out, end, "through", "to");
        }
        Content::LoadPart { pairs, is_last, .. } => {
            out.extend_from_slice(br#""load_part","last":"#);
            out.extend_from_slice(if is_last { b"true" } else { b"false" });
            put_writes(out, pairs);
        }
        _ => out.extend_from_slice(br#""other""#),
    }
}

fn put_writes(out: &mut Vec<u8>, writes: &WriteBatch) {
    out.extend_from_slice(br#","writes":["#);
    for (index, (key, value)) in writes.iter().enumerate() {
        out.extend_from_slice(if index == 0 { b"{" } else { b",{" });
        escape::put_json_field(out, "key", key);
        out.push(b',');
        match value {
            Some(value) => escape::put_json_field(out, "value", value),
            None => out.extend_from_slice(br#""deleted":true"#),
        }
        out.push(b'}');
    }
    out.push(b']');
}

fn put_bound(out: &mut Vec<u8>, bound: Bound<&[u8]>, included: &str, excluded: &str) {
    let (name, key) = match bound {
        Bound::Included(key) => (included, key),
        Bound::Excluded(key) => (excluded, key),
        Bound::Unbounded => return,
    };
    out.push(b',');
    escape::put_json_field(out, name, key);
}

/// The other fields are for people, and are not read.
#[derive(Deserialize)]
struct Fields {
    encoded: Option<String>,
    previous: Option<String>,
    position: Option<String>,
    comparator: Option<String>,
}

pub(super) struct Parsed {
    pub(super) change: Change,
    /// That of the change's database, if the line names it.
    pub(super) order: Option<Order>,
}

#[derive(Default)]
pub(super) struct Parser {
    positions: PositionText,
}

impl Parser {
    pub(super) fn parse(&mut self, line: &str) -> Result<Parsed, String> {
        if !line.starts_with('{') {
            let start = escape::excerpt(line.as_bytes(), 40);
            return Err(format!(
                "`{start}` is not a line of `stepwell changes`, which is one JSON object"
            ));
        }
        let fields: Fields = serde_json::from_str(line).map_err(|cause| {
            let column = cause.column();
            match cause.is_eof() {
                true => "its JSON object does not end; each change takes one line".into(),
                false => format!("its JSON is not that of one change, at column {column}"),
            }
        })?;
        let encoded = fields.encoded.ok_or("it has no field `encoded`, which holds the change")?;
        let bytes = BASE64_STANDARD
            .decode(encoded.as_bytes())
            .map_err(|_| "its `encoded` is not base64")?;
        let change = Change::from_bytes(&bytes).map_err(|error| error.message().to_string())?;
        self.check("previous", fields.previous, change.previous())?;
        self.check("position", fields.position, change.position())?;
        let order = match fields.comparator {
            Some(name) => Some(clap::ValueEnum::from_str(&name, false).map_err(|_| {
                format!("its comparator `{}` is unknown", escape::excerpt(name.as_bytes(), 60))
            })?),
            None => None,
        };
        Ok(Parsed { change, order })
    }

    fn check(&mut self, name: &str, field: Option<String>, found: Position) -> Result<(), String> {
        match field {
            Some(text) if text != self.positions.of(found) => {
                let text = escape::excerpt(text.as_bytes(), 100);
                Err(format!("its `{name}` is {text}, but that of the encoded change is {found}"))
            }
            _ => Ok(()),
        }
    }
}
