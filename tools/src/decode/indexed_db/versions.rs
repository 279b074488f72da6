//! Telling the writes of a transaction that was undone from those that a page has deleted.
//!
//! Each record gets the next version of its object store. Undoing a transaction winds that counter
//! back, and nothing else does.

use std::collections::HashMap;

use super::key::{self, Key};
use crate::decode::schema::Fact;

#[derive(Default)]
pub(super) struct Versions {
    /// By database and store: the sequence numbers at which the counter was set, the newest first,
    /// each with the lowest value that it has had since.
    counters: HashMap<(u64, u64), Vec<(u64, u64)>>,
}

impl Versions {
    pub(super) fn learn(&mut self, key: &Key<'_>, fact: Fact<'_>) {
        if let Some((store, 0, key::LAST_VERSION)) = key.property()
            && let Some(Ok(value)) = fact.value.map(key::integer)
        {
            let settings = self.counters.entry((key.database, store)).or_default();
            if settings
                .last()
                .is_none_or(|&(newer, lowest)| fact.sequence < newer && value < lowest)
            {
                settings.push((fact.sequence, value));
            }
        }
    }

    /// Whether the record that got `version` at `sequence` was undone.
    pub(super) fn was_undone(&self, key: &Key<'_>, version: u64, sequence: u64) -> bool {
        let Some(settings) = self.counters.get(&(key.database, key.store)) else { return false };
        let later = &settings[..settings.partition_point(|&(set_at, _)| set_at > sequence)];
        later.last().is_some_and(|&(_, lowest)| lowest < version)
    }
}
