//! Which deleted pairs to put back, so that Chromium sees a record again.
//!
//! A record needs its version, the list of its blobs and its index entries. Nothing else may come
//! back: Chromium would act on an old transaction log, and undo or delete what it names.

use std::collections::BTreeMap;
use std::ops::{ControlFlow, Range};
use std::path::Path;

use stepwell::inspect::Inspector;

use super::blobs::Blobs;
use super::key::{Key, RecordId, Role};
use super::{IN_A_BLOB, SCHEMA_VERSION, WRAPPER};
use crate::decode::input::Input;
use crate::keys;

type Pair = (Vec<u8>, Vec<u8>);

/// Gets the records first, and then every deleted pair that may belong to one.
pub struct Restoration {
    blobs: Blobs,
    records: BTreeMap<RecordId, Record>,
}

struct Record {
    /// The record's own pair comes first.
    pairs: Vec<Pair>,
    /// When it was current.
    sequences: Range<u64>,
    version: u64,
    lacks_blobs: bool,
}

impl Restoration {
    /// For the IndexedDB that `inspector` reads.
    pub fn of(inspector: &Inspector) -> stepwell::Result<Self> {
        let mut restoration = Self::new(inspector.path());
        inspector.pairs(keys::only(SCHEMA_VERSION), |_, version| {
            restoration.blobs.learn_schema(version);
            ControlFlow::Break(())
        })?;
        Ok(restoration)
    }

    /// For an IndexedDB of today's schema in `dir`.
    pub fn new(dir: &Path) -> Self {
        Self { blobs: Blobs::beside(dir), records: BTreeMap::new() }
    }

    /// Whether `key` is that of something that a page has stored.
    pub fn is_record(key: &[u8]) -> bool {
        Key::parse(key).is_ok_and(|key| key.role == Role::Record)
    }

    /// Adds a deleted record, which was current for `sequences`.
    pub fn add_record(&mut self, key: &[u8], value: &[u8], sequences: Range<u64>) {
        let mut input = Input::new(value);
        let (Ok(parsed), Ok(version)) = (Key::parse(key), input.varint()) else { return };
        let lacks_blobs = input.skip(&[WRAPPER, IN_A_BLOB].concat());
        // The key of its version differs in the last id, and is made anew in case that is gone.
        let mut version_key = key.to_vec();
        let last_id = key.len() - parsed.rest.len() - usize::from(key[0] & 3) - 1;
        version_key[last_id] = 2;
        let version_len = (u64::BITS - version.leading_zeros()).div_ceil(8).max(1) as usize;
        let version_pair = (version_key, version.to_le_bytes()[..version_len].to_vec());
        let pairs = vec![(key.to_vec(), value.to_vec()), version_pair];
        self.records.insert(parsed.record_id(), Record { pairs, sequences, version, lacks_blobs });
    }

    /// Adds a pair that is not live, if it belongs to one of the records.
    pub fn add_companion(&mut self, key: &[u8], value: &[u8], sequence: u64) {
        let Ok(parsed) = Key::parse(key) else { return };
        let mut input = Input::new(value);
        let record = match parsed.role {
            Role::BlobList => {
                let record = self.records.get_mut(&parsed.record_id());
                record.filter(|record| record.sequences.contains(&sequence))
            }
            Role::IndexEntry => {
                let version = input.varint();
                let id = (parsed.database, parsed.store, input.rest().to_vec());
                self.records.get_mut(&id).filter(|record| Ok(record.version) == version)
            }
            _ => None,
        };
        if let Some(record) = record {
            if parsed.role == Role::BlobList {
                record.lacks_blobs = !self.blobs.has_files(&parsed, value);
            }
            record.pairs.push((key.to_vec(), value.to_vec()));
        }
    }

    /// For each record, its pairs with its own first; or its key, if the files of its blobs are gone.
    pub fn finish(self) -> impl Iterator<Item = Result<Vec<Pair>, Vec<u8>>> {
        self.records.into_values().map(|mut record| match record.lacks_blobs {
            true => Err(record.pairs.swap_remove(0).0),
            false => Ok(record.pairs),
        })
    }
}

impl std::fmt::Debug for Restoration {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Restoration").field("records", &self.records.len()).finish_non_exhaustive()
    }
}
