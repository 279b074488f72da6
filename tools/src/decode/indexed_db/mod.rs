//! Chromium's IndexedDB.

mod blobs;
mod key;
mod names;
mod restore;
mod versions;

use std::ops::Bound::Unbounded;
use std::ops::Range;
use std::path::Path;

pub use blobs::directory as blob_directory;
pub use restore::{Restoration, Verdict};

use super::decoded::Decoded;
use super::error::Result;
use super::input::Input;
use super::schema::{Age, Fact, Schema};
use super::v8;
use super::value::{MAX_STORED_LEN, Value, Writer};
use crate::keys::KeyBounds;
use blobs::{BlobList, Blobs};
use key::{Key, Role};
use names::Names;
use versions::Versions;

const SCHEMA_VERSION: &[u8] = &[0; 5];
/// The lists of the blobs to remove: at once, and when no page holds them any more.
const BLOB_JOURNALS: [&[u8]; 2] = [&[0, 0, 0, 0, 3], &[0, 0, 0, 0, 4]];
/// What a value starts with if it stands for another. V8's format never had this version.
const WRAPPER: &[u8] = &[0xff, 0x11];
const IN_A_BLOB: &[u8] = &[1];
const COMPRESSED: &[u8] = &[2];

pub(super) struct IndexedDb {
    names: Names,
    blobs: Blobs,
    versions: Versions,
    has_unfinished_transaction: bool,
}

impl IndexedDb {
    pub(super) fn new(dir: &Path) -> Self {
        Self {
            names: Names::default(),
            blobs: Blobs::beside(dir),
            versions: Versions::default(),
            has_unfinished_transaction: false,
        }
    }
}

/// A record's value is its version, and then V8's bytes. They may be compressed, and those may
/// have been moved to a blob.
fn record(value: &[u8], blobs: &BlobList) -> Result<Value> {
    let mut input = Input::new(value);
    input.varint()?;
    let (from_blob, decompressed);
    if input.skip(&[WRAPPER, IN_A_BLOB].concat()) {
        let (len, index) = (input.varint()?, input.varint()?);
        from_blob = blobs.read_value(index, len)?;
        input = Input::new(&from_blob);
    }
    if input.skip(&[WRAPPER, COMPRESSED].concat()) {
        decompressed = decompress(input.rest())?;
        input = Input::new(&decompressed);
    }
    v8::decode(input.rest(), &|index, out| blobs.write(index, out))
}

fn decompress(bytes: &[u8]) -> Result<Vec<u8>> {
    /// Three bytes of Snappy copy 64.
    const GREATEST_RATIO: usize = 22;
    let malformed = |error: snap::Error| format!("its compressed form is damaged: {error}");
    let len = snap::raw::decompress_len(bytes).map_err(malformed)?;
    if len as u64 > MAX_STORED_LEN || len / GREATEST_RATIO > bytes.len() {
        return Err(format!("it claims to decompress to {len} bytes"));
    }
    snap::raw::Decoder::new().decompress_vec(bytes).map_err(malformed)
}

impl Schema for IndexedDb {
    fn name(&self) -> &'static str {
        "indexeddb"
    }

    fn context(&self) -> Option<KeyBounds> {
        Some((Unbounded, Unbounded))
    }

    fn learn(&mut self, fact: Fact<'_>) {
        let Ok(key) = Key::parse(fact.key) else { return };
        match key.role {
            Role::BlobList => self.blobs.learn(&key, fact),
            // Each open transaction has a record that lists its locks, until it commits.
            Role::TransactionLog if fact.is_live => {
                self.has_unfinished_transaction |=
                    matches!((key.rest, fact.value), ([1, ..], Some([0x0a, ..])));
            }
            Role::Metadata if fact.key == SCHEMA_VERSION => {
                self.blobs.learn_schema(fact.value.unwrap_or_default());
            }
            Role::Metadata if fact.is_live && BLOB_JOURNALS.contains(&fact.key) => {
                self.blobs.learn_journal(fact.value.unwrap_or_default());
            }
            Role::Metadata => {
                self.versions.learn(&key, fact);
                let _ = self.names.learn(&key, fact);
            }
            _ => {}
        }
    }

    fn entry(&self, stored: &[u8]) -> Result<Decoded> {
        let key = Key::parse(stored)?;
        let mut entry = match key.role {
            Role::Record => Decoded::new(self.name()),
            Role::Version => Decoded::metadata(self.name(), "version"),
            Role::BlobList => Decoded::metadata(self.name(), "blob_list"),
            Role::IndexEntry => Decoded::metadata(self.name(), "index_entry"),
            Role::Metadata => Decoded::metadata(self.name(), "metadata"),
            Role::TransactionLog => Decoded::metadata(self.name(), "transaction_log"),
        };
        self.names.add_place(&key, &mut entry);
        entry.key = match key.role {
            Role::Metadata => Some(Value::Text(names::property(&key)?.description)),
            Role::TransactionLog => None,
            _ => Some(Writer::run(stored.len(), |out| key::write(&mut Input::new(key.rest), out))?),
        };
        Ok(entry)
    }

    fn value(&self, key: &[u8], value: &[u8], age: &Age) -> Result<Option<Value>> {
        let (key, mut input) = (Key::parse(key)?, Input::new(value));
        match key.role {
            Role::Record => record(value, &self.blobs.of(&key, age)).map(Some),
            Role::Version => Ok(Some(Value::of_number(key::integer(value)?))),
            // The version and the key of the record that it leads to.
            Role::IndexEntry => {
                input.varint()?;
                Writer::run(value.len(), |out| key::write(&mut input, out)).map(Some)
            }
            Role::BlobList => self.blobs.describe(&key, value).map(Some),
            Role::Metadata => names::property(&key)?.decode(value),
            Role::TransactionLog => Ok(None),
        }
    }

    fn dropped_at(&self, key: &[u8]) -> Option<u64> {
        self.names.dropped_at(&Key::parse(key).ok()?)
    }

    fn obstacle(&self, key: &[u8], value: &[u8], sequences: &Range<u64>) -> Option<&'static str> {
        let key = Key::parse(key).ok()?;
        if self.names.dropped_at(&key).is_some() {
            return Some("the object store is deleted");
        }
        if self.versions.was_undone(&key, Input::new(value).varint().ok()?, sequences.start) {
            return Some("the transaction that wrote it never committed");
        }
        // Only decoding tells which blobs a value has.
        let blobs = self.blobs.of(&key, &Age::Old(sequences.clone()));
        let _ = record(value, &blobs);
        blobs.was_missed().then_some("the blobs are gone, or Chromium is about to remove them")
    }

    fn warning(&self) -> Option<&'static str> {
        let warning =
            "a transaction was unfinished. Its writes are shown, and Chromium will undo them";
        self.has_unfinished_transaction.then_some(warning)
    }
}
