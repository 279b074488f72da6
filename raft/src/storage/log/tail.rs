//! The newest entries, in memory. Replication and the state machine nearly always find theirs here.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

/// A follower that is further behind than this is served from the database.
const CAPACITY: usize = 4 << 20;

/// Every entry from some index on, encoded. Those that are not yet written are always among them.
#[derive(Default)]
pub(super) struct Tail {
    entries: BTreeMap<u64, Arc<[u8]>>,
    size: usize,
}

impl Tail {
    pub(super) fn first_index(&self) -> Option<u64> {
        self.entries.keys().next().copied()
    }

    pub(super) fn get(&self, indexes: Range<u64>) -> impl Iterator<Item = &Arc<[u8]>> {
        self.entries.range(indexes.start..indexes.end.max(indexes.start)).map(|(_, entry)| entry)
    }

    pub(super) fn insert(&mut self, index: u64, entry: Arc<[u8]>) {
        self.size += entry.len();
        self.size -= self.entries.insert(index, entry).map_or(0, |old| old.len());
    }

    pub(super) fn remove_from(&mut self, index: u64) {
        self.size -= self.entries.split_off(&index).values().map(|it| it.len()).sum::<usize>();
    }

    /// Shrinks to its capacity, as far as it can without dropping `first_unwritten`.
    pub(super) fn evict(&mut self, first_unwritten: Option<u64>) {
        while self.size > CAPACITY
            && let Some(oldest) = self.entries.first_entry()
            && first_unwritten.is_none_or(|index| *oldest.key() < index)
        {
            self.size -= oldest.remove().len();
        }
    }
}
