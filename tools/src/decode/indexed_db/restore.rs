//! Which deleted pairs to put back, so that Chromium sees a record again.
//!
//! A record needs its version, the list of its blobs and its index entries. Nothing else may come
//! back: Chromium would act on an old transaction log, and undo or delete what it names.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;

use super::key::{self, Key, RecordId, Role};
use crate::decode::input::Input;
use crate::decode::schema::Fact;

type Pair = (Vec<u8>, Vec<u8>);
/// Gives the live value of a key.
type Get<'a> = &'a dyn Fn(&[u8]) -> stepwell::Result<Option<Vec<u8>>>;

/// Gets the records first, and then the last value of every key, in IndexedDB's order.
#[derive(Debug, Default)]
pub struct Restoration {
    records: BTreeMap<RecordId, Record>,
    /// By database and store: when its newest index was made.
    newest_index: HashMap<(u64, u64), u64>,
    /// The ids of the database, the store and the index.
    unique_indexes: HashSet<(u64, u64, u64)>,
    /// The start of the keys of the last entries of a unique index, and those entries.
    indexed_value: Vec<u8>,
    claims: Vec<Claim>,
    /// The claims to each value that one of the records shares with another.
    contests: Vec<Vec<Claim>>,
}

#[derive(Debug)]
struct Record {
    /// The record's own pair comes first.
    pairs: Vec<Pair>,
    /// When it was current.
    sequences: Range<u64>,
    version: u64,
    /// Whether another record has one of its values in a unique index.
    is_duplicate: bool,
}

/// An index entry. It counts while its record has that version.
#[derive(Debug)]
struct Claim {
    record: RecordId,
    version: u64,
}

/// What to do with a record.
#[derive(Debug)]
pub struct Verdict {
    /// Its pairs, with its own first.
    pub pairs: Vec<Pair>,
    /// Whether it must stay deleted, since another has one of its values in a unique index.
    pub is_duplicate: bool,
    /// Whether its store has an index that may have been made after the delete.
    pub misses_index: bool,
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
        let id = parsed.record_id();
        let pairs = vec![
            (key.to_vec(), value.to_vec()),
            (key::of_version(&id), key::integer_bytes(version)),
        ];
        self.records.insert(id, Record { pairs, sequences, version, is_duplicate: false });
    }

    /// Takes note of the last value of any key, be it live or deleted.
    pub fn learn(&mut self, fact: Fact<'_>) {
        let (Ok(key), Some(value)) = (Key::parse(fact.key), fact.value) else { return };
        let owner = match key.role {
            Role::BlobList => {
                let record = self.records.get_mut(&key.record_id());
                record.filter(|record| record.sequences.contains(&fact.sequence))
            }
            Role::IndexEntry => self.learn_index_entry(&key, fact, value),
            Role::Metadata if fact.is_live => return self.learn_index(&key, fact),
            _ => None,
        };
        if let Some(record) = owner.filter(|_| !fact.is_live) {
            record.pairs.push((fact.key.to_vec(), value.to_vec()));
        }
    }

    fn learn_index(&mut self, key: &Key<'_>, fact: Fact<'_>) {
        if let Some((store, index @ 1.., key::IS_UNIQUE)) = key.property() {
            let newest = self.newest_index.entry((key.database, store)).or_default();
            *newest = fact.sequence.max(*newest);
            if fact.value == Some(&[1]) {
                self.unique_indexes.insert((key.database, store, index));
            }
        }
    }

    /// Returns the record to restore that the entry belongs to.
    fn learn_index_entry(
        &mut self,
        key: &Key<'_>,
        fact: Fact<'_>,
        value: &[u8],
    ) -> Option<&mut Record> {
        let mut input = Input::new(value);
        let version = input.varint().ok()?;
        let claim = Claim { record: (key.database, key.store, input.rest().to_vec()), version };
        let id = claim.record.clone();
        if self.unique_indexes.contains(&(key.database, key.store, key.index)) {
            // The key ends with that of the record.
            let indexed_value = fact.key.strip_suffix(input.rest())?;
            if self.indexed_value != indexed_value {
                self.end_claims();
                indexed_value.clone_into(&mut self.indexed_value);
            }
            self.claims.push(claim);
        }
        self.records.get_mut(&id).filter(|record| record.version == version)
    }

    fn is_restored(&self, claim: &Claim) -> bool {
        let record = self.records.get(&claim.record);
        record.is_some_and(|record| record.version == claim.version && !record.is_duplicate)
    }

    fn end_claims(&mut self) {
        let claims = std::mem::take(&mut self.claims);
        if claims.len() > 1 && claims.iter().any(|claim| self.is_restored(claim)) {
            self.contests.push(claims);
        }
    }

    /// A value of a unique index stays with the live record that has it, or else goes to the record
    /// that had it last.
    pub fn finish(
        mut self,
        get: Get<'_>,
    ) -> stepwell::Result<impl Iterator<Item = Verdict> + use<>> {
        self.end_claims();
        for claims in std::mem::take(&mut self.contests) {
            let (mut losers, others): (Vec<_>, Vec<_>) =
                claims.iter().partition(|it| self.is_restored(it));
            let mut is_taken = false;
            for Claim { record, version } in others {
                is_taken |= get(&key::of_version(record))?
                    .is_some_and(|it| key::integer(&it) == Ok(*version));
            }
            losers.sort_by_key(|claim| claim.version);
            losers.pop_if(|_| !is_taken);
            for claim in losers {
                self.records.entry(claim.record.clone()).and_modify(|it| it.is_duplicate = true);
            }
        }
        Ok(self.records.into_iter().map(move |((database, store, _), record)| {
            let newest_index = self.newest_index.get(&(database, store));
            let Range { start, end } = record.sequences;
            let earliest_delete = if end == u64::MAX { start } else { end };
            let misses_index = newest_index.is_some_and(|&made| made > earliest_delete);
            Verdict { pairs: record.pairs, is_duplicate: record.is_duplicate, misses_index }
        }))
    }
}
