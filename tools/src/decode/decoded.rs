//! A decoded record.

use std::fmt;

use super::value::Value;

/// Every field that can say where a record belongs, in the order of the columns.
pub const PLACE_FIELDS: [&str; 10] = [
    "origin",
    "partition",
    "session",
    "database_name",
    "store_name",
    "index_name",
    "dimension",
    "x",
    "z",
    "subchunk",
];

/// The value of one of the [`PLACE_FIELDS`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Field {
    /// A name.
    Text(String),
    /// A coordinate.
    Integer(i64),
}

/// What a record means.
#[derive(Clone, Debug)]
pub struct Decoded {
    /// The kind of its database.
    pub kind: &'static str,
    /// Its type, where the database has several.
    pub record_type: Option<&'static str>,
    /// Whether it only serves the program's own bookkeeping.
    pub is_metadata: bool,
    /// Where it belongs.
    pub place: Vec<(&'static str, Field)>,
    /// The key, unless it is to be shown as it is stored.
    pub key: Option<Value>,
    /// The value, unless it is to be shown as it is stored.
    pub value: Option<Value>,
    /// Why the key or the value could not be decoded.
    pub error: Option<String>,
}

impl Decoded {
    pub(super) fn new(kind: &'static str) -> Self {
        let (record_type, place, key, value, error) = Default::default();
        Self { kind, record_type, is_metadata: false, place, key, value, error }
    }

    pub(super) fn metadata(kind: &'static str, record_type: &'static str) -> Self {
        Self { is_metadata: true, record_type: Some(record_type), ..Self::new(kind) }
    }

    pub(super) fn add_name(&mut self, field: &'static str, name: impl Into<String>) {
        self.place.push((field, Field::Text(name.into())));
    }

    /// One field of the place.
    pub fn field(&self, name: &str) -> Option<&Field> {
        self.place.iter().find(|(field, _)| *field == name).map(|(_, value)| value)
    }

    /// The place and the type in a few words, such as `overworld 3 -2 BlockEntity`.
    pub fn summary(&self) -> String {
        self.words(|field| field != "session")
    }

    /// The summary and then the key, which is `stored_key` unless it was decoded.
    pub fn name(&self, stored_key: &[u8]) -> Vec<u8> {
        let summary = self.summary();
        let key = self.key.as_ref().map_or(stored_key, |key| key.text().as_bytes());
        [summary.as_bytes(), if summary.is_empty() { b"" } else { b" " }, key].concat()
    }

    /// The records that are counted together with this one.
    pub fn group(&self) -> String {
        let words = self.words(|field| !matches!(field, "session" | "x" | "z" | "subchunk"));
        if words.is_empty() { self.kind.into() } else { words }
    }

    fn words(&self, is_shown: impl Fn(&str) -> bool) -> String {
        let place = self.place.iter().filter(|(field, _)| is_shown(field));
        let words = place.map(|(_, value)| value.to_string());
        words.chain(self.record_type.map(String::from)).collect::<Vec<_>>().join(" ")
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => f.write_str(text),
            Self::Integer(number) => number.fmt(f),
        }
    }
}
