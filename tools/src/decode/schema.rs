//! What the decoder of each kind of database is given, and what it must answer.

use std::ops::Range;

use super::decoded::Decoded;
use super::error::Result;
use super::value::Value;
use crate::keys::KeyBounds;

/// Which version of its key a value is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Age {
    /// The one that a read returns.
    Live,
    /// One that was current for these sequence numbers.
    Old(Range<u64>),
}

/// A record that a decoder may learn from.
#[derive(Clone, Copy, Debug)]
pub struct Fact<'a> {
    /// The key.
    pub key: &'a [u8],
    /// The value, or `None` for a delete.
    pub value: Option<&'a [u8]>,
    /// Its sequence number.
    pub sequence: u64,
    /// Whether a read returns it.
    pub is_live: bool,
}

/// How one kind of database lays out its keys and values.
pub(super) trait Schema {
    /// The `kind` of a record that cannot be decoded.
    fn name(&self) -> &'static str;

    /// The keys whose records it needs to learn from.
    fn context(&self) -> Option<KeyBounds> {
        None
    }

    /// Gets each key's newest record first.
    fn learn(&mut self, _: Fact<'_>) {}

    fn entry(&self, key: &[u8]) -> Result<Decoded>;

    /// `None` for a value that is known to be plain bytes.
    fn value(&self, key: &[u8], value: &[u8], age: &Age) -> Result<Option<Value>>;

    /// See [`Decoder::dropped_at`](super::Decoder::dropped_at).
    fn dropped_at(&self, _key: &[u8]) -> Option<u64> {
        None
    }

    /// See [`Decoder::obstacle`](super::Decoder::obstacle).
    fn obstacle(&self, _key: &[u8], _value: &[u8], _: &Range<u64>) -> Option<&'static str> {
        None
    }

    /// See [`Decoder::warning`](super::Decoder::warning).
    fn warning(&self) -> Option<&'static str> {
        None
    }
}
