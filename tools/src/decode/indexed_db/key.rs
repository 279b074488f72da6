//! The parts of an IndexedDB's keys.

use crate::decode::error::{Result, foreign_key};
use crate::decode::input::Input;
use crate::decode::text::Text;
use crate::decode::value::Writer;

/// The id of the index that has the versions of a store's records.
const VERSIONS: u64 = 2;

/// The types of a database's metadata.
pub(super) const STORE_PROPERTY: u8 = 50;
pub(super) const INDEX_PROPERTY: u8 = 100;
/// The numbers of properties: of both, of an index, and of a store.
pub(super) const NAME: u8 = 0;
pub(super) const IS_UNIQUE: u8 = 1;
pub(super) const LAST_VERSION: u8 = 4;

/// What a pair is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// What a page has stored.
    Record,
    /// A record's version. An index entry counts only while it has the same.
    Version,
    /// A record's blobs.
    BlobList,
    IndexEntry,
    Metadata,
    /// How to undo or finish a transaction.
    TransactionLog,
}

pub(super) struct Key<'a> {
    pub(super) role: Role,
    pub(super) database: u64,
    pub(super) store: u64,
    pub(super) index: u64,
    /// What follows the ids. For the first three roles, that is the record's key.
    pub(super) rest: &'a [u8],
}

/// A record, apart from the roles of its pairs.
pub(super) type RecordId = (u64, u64, Vec<u8>);

impl<'a> Key<'a> {
    pub(super) fn parse(key: &'a [u8]) -> Result<Self> {
        let parse = || {
            let mut input = Input::new(key);
            let lengths = input.byte().ok()?;
            let mut id = |length: u8| integer(input.take(u64::from(length) + 1).ok()?).ok();
            let (database, store, index) =
                (id(lengths >> 5)?, id(lengths >> 2 & 7)?, id(lengths & 3)?);
            let role = match (database, store, index) {
                (0, 0, 0) if input.skip(&[50]) => Role::TransactionLog,
                (_, 0, 0) => Role::Metadata,
                (1.., 1.., 1) => Role::Record,
                (1.., 1.., VERSIONS) => Role::Version,
                (1.., 1.., 3) => Role::BlobList,
                (1.., 1.., 30..) => Role::IndexEntry,
                _ => return None,
            };
            Some(Self { role, database, store, index, rest: input.rest() })
        };
        parse().ok_or_else(|| foreign_key("IndexedDB", key))
    }

    /// The store, the index and the number of the property that this is the key of. A store's own
    /// properties have the index 0.
    pub(super) fn property(&self) -> Option<(u64, u64, u8)> {
        let mut input = Input::new(self.rest);
        let (store, index) = match (self.role, self.database, input.byte().ok()?) {
            (Role::Metadata, 1.., STORE_PROPERTY) => (input.varint().ok()?, 0),
            (Role::Metadata, 1.., INDEX_PROPERTY) => (input.varint().ok()?, input.varint().ok()?),
            _ => return None,
        };
        Some((store, index, input.byte().ok()?))
    }

    pub(super) fn record_id(&self) -> RecordId {
        (self.database, self.store, self.rest.to_vec())
    }
}

/// The key under which a record's version is stored.
pub(super) fn of_version((database, store, record): &RecordId) -> Vec<u8> {
    let [database, store, index] = [*database, *store, VERSIONS].map(integer_bytes);
    let lengths = ((database.len() - 1) << 5 | (store.len() - 1) << 2) as u8;
    [&[lengths][..], &database, &store, &index, record].concat()
}

/// An integer that takes all of `bytes`, the lowest first.
pub(super) fn integer(bytes: &[u8]) -> Result<u64> {
    match bytes.len() {
        1..=8 => Ok(bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))),
        len => Err(format!("an integer has {len} bytes")),
    }
}

/// The fewest bytes that [`integer`] reads as `number`.
pub(super) fn integer_bytes(number: u64) -> Vec<u8> {
    let len = (u64::BITS - number.leading_zeros()).div_ceil(8).max(1);
    number.to_le_bytes()[..len as usize].to_vec()
}

/// A string after its length in code units.
pub(super) fn string<'a>(input: &mut Input<'a>) -> Result<Text<'a>> {
    let units = input.varint()?;
    input.take(units.saturating_mul(2)).map(Text::Utf16Be)
}

/// Reads a key as a page sees it. The writer's limit on depth bounds the recursion.
pub(super) fn write(input: &mut Input<'_>, out: &mut Writer) -> Result<()> {
    match input.byte()? {
        1 => out.text(string(input)?),
        2 => out.date(input.double()?),
        3 => out.number(input.double()?),
        4 => out.list(0..input.varint()?, |out, _| write(input, out)),
        6 => out.buffer(input.counted()?),
        other => Err(format!("IndexedDB has no key of type {other}")),
    }
}
