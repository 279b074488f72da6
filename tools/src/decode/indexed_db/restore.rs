//! Which deleted pairs to put back, so that Chromium sees a record again.
//!
//! A record needs its version, the list of its blobs and its index entries. Nothing else may come
//! back: Chromium would act on an old transaction log, and undo or delete what it names.

use std::collections::BTreeMap;
use std::ops::Range;

use super::key::{self, Key, RecordId, Role};
use crate::decode::input::Input;

type Pair = (Vec<u8>, Vec<u8>);

/// Gets the records first, and then every deleted pair that may belong to one.
#[derive(Debug, Default)]
pub struct Restoration {
    records: BTreeMap<RecordId, Record>,
}

#[derive(Debug)]
struct Record {
    /// The record's own pair comes first.
    pairs: Vec<Pair>,
    /// When it was current.
    sequences: Range<u64>,
    version: u64,
}

impl Restoration {
    /// Whether `key` is that of something that a page has stored.
    pub fn is_record(key: &[u8]) -> bool {
        Key::parse(key).is_ok_and(|key| key.role == Role::Record)
    }

    /// Adds a deleted record, which was current for `sequences`.
    pub fn add_record(&mut self, key: &[u8], value: &[u8], sequences: Range<u64>) {
        let (Ok(parsed), Ok(version)) = (Key::parse(key), Input::new(value).varint()) else {
            return;
        };
        // The pair of its version is made anew, in case that is gone.
        let version_pair = (parsed.of_version(), key::integer_bytes(version));
        let pairs = vec![(key.to_vec(), value.to_vec()), version_pair];
        self.records.insert(parsed.record_id(), Record { pairs, sequences, version });
    }

    /// Adds a pair that is not live, if it belongs to one of the records.
    pub fn add_companion(&mut self, key: &[u8], value: &[u8], sequence: u64) {
        let Ok(parsed) = Key::parse(key) else { return };
        let record = match parsed.role {
            Role::BlobList => {
                let record = self.records.get_mut(&parsed.record_id());
                record.filter(|record| record.sequences.contains(&sequence))
            }
            Role::IndexEntry => {
                let mut input = Input::new(value);
                let version = input.varint();
                let id = (parsed.database, parsed.store, input.rest().to_vec());
                self.records.get_mut(&id).filter(|record| Ok(record.version) == version)
            }
            _ => None,
        };
        if let Some(record) = record {
            record.pairs.push((key.to_vec(), value.to_vec()));
        }
    }

    /// The pairs of each record, with its own first.
    pub fn finish(self) -> impl Iterator<Item = Vec<Pair>> {
        self.records.into_values().map(|record| record.pairs)
    }
}
