//! What a database reports about itself when asked.

use std::time::Duration;

use super::read_state::ReadState;
use crate::compaction::{Tuning, pending_bytes};
use crate::error::Error;
use crate::format::key::{InternalKeyBuf, Kind};
use crate::table::{TableCache, TableMeta};

/// The state of a database, and the work that it has done since it was opened.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stats {
    /// The seven levels, from level 0.
    pub levels: Vec<LevelStats>,
    /// How many keys have been looked up, alone or in a multi-get.
    pub reads: u64,
    /// How often a cursor or an iterator has sought a place to read from.
    pub seeks: u64,
    /// How many puts and deletes have been made. A range delete is one, and so is each pair of a load.
    pub writes: u64,
    /// How many commits have failed by a conflict, whether or not they were tried again.
    pub conflicts: u64,
    /// How many snapshots and transactions are open.
    pub snapshots: usize,
    /// How long ago the oldest of them began. It keeps every version that it sees on disk.
    pub oldest_snapshot_age: Option<Duration>,
    /// The disk space of the [kept changes](crate::Options::keep_changes), as their writer counts it.
    pub kept_change_bytes: u64,
    /// The size of the batches and loads that callers have written.
    pub bytes_written: u64,
    /// The bytes written to tables for each of those, or 0 before the first write. The log adds
    /// about one more.
    pub write_amplification: f64,
    /// How many tables a read may have to consult: each of level 0, and one in each other level.
    pub read_amplification: usize,
    /// How much the levels hold beyond their sizes, which compaction has yet to move down.
    pub pending_compaction_bytes: u64,
    /// How often a block was in the block cache, for every database that shares it.
    pub cache_hits: u64,
    /// How often one was not.
    pub cache_misses: u64,
    /// How often a lookup found its key in a table.
    pub table_hits: u64,
    /// How often a filter spared a lookup the reading of a table.
    pub filter_hits: u64,
    /// How often a lookup read a block in vain, because a filter was wrong or there was none.
    pub filter_misses: u64,
    /// The memory that the memtables take.
    pub memtable_bytes: usize,
    /// The memory that the block cache takes, for every database that shares it.
    pub cache_bytes: usize,
    /// The memory that the indexes and filters of open tables take.
    pub index_bytes: usize,
    /// How often writes were delayed to let background work catch up.
    pub stalls: u64,
    /// How long those delays took in all.
    pub stall_time: Duration,
    /// The latest failure of background work, which may have been overcome since.
    pub last_background_error: Option<Error>,
}

/// One level's part of [`Stats`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LevelStats {
    /// The number of tables.
    pub tables: usize,
    /// Their size.
    pub bytes: u64,
    /// What compactions into this level have read.
    pub bytes_read: u64,
    /// What flushes and compactions have written to it.
    pub bytes_written: u64,
    /// How long they took.
    pub time: Duration,
}

/// A table, as the MANIFEST lists it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TableInfo {
    /// Its level.
    pub level: usize,
    /// The number in its file's name.
    pub number: u64,
    /// The size of the file.
    pub bytes: u64,
    /// Its first entry.
    pub smallest: EntryKey,
    /// Its last entry.
    pub largest: EntryKey,
}

/// The key of one entry in a table: one write to one key.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct EntryKey {
    /// The key that was written.
    pub key: Vec<u8>,
    /// The write's place in the order of all writes.
    pub sequence: u64,
    /// Whether the write was a delete.
    pub is_delete: bool,
}

impl EntryKey {
    pub(crate) fn new(key: &InternalKeyBuf) -> Self {
        let (sequence, is_delete) = (key.tag.sequence().0, key.tag.kind() == Kind::Delete);
        Self { key: key.user.clone(), sequence, is_delete }
    }
}

impl TableInfo {
    pub(crate) fn new(level: usize, meta: &TableMeta) -> Self {
        let (smallest, largest) = (EntryKey::new(&meta.smallest), EntryKey::new(&meta.largest));
        Self { level, number: meta.number.0, bytes: meta.size, smallest, largest }
    }
}

impl Stats {
    /// The state alone, with no work counted yet.
    pub(super) fn of_tree(state: &ReadState, cache: &TableCache, tuning: &Tuning) -> Self {
        let levels = state.version.levels.iter().map(|level| LevelStats {
            tables: level.files().len(),
            bytes: level.size(),
            ..LevelStats::default()
        });
        let levels: Vec<_> = levels.collect();
        let deeper_levels = levels[1..].iter().filter(|level| level.tables > 0).count();
        let (cache_hits, cache_misses) = cache.options().cache.hits_and_misses();
        Self {
            read_amplification: levels[0].tables + deeper_levels,
            levels,
            reads: 0,
            seeks: 0,
            writes: 0,
            conflicts: 0,
            snapshots: 0,
            oldest_snapshot_age: None,
            kept_change_bytes: 0,
            bytes_written: 0,
            write_amplification: 0.0,
            pending_compaction_bytes: pending_bytes(&state.version, tuning),
            cache_hits,
            cache_misses,
            table_hits: 0,
            filter_hits: 0,
            filter_misses: 0,
            memtable_bytes: state.memtables.iter().map(|memtable| memtable.memory()).sum(),
            cache_bytes: cache.options().cache.size(),
            index_bytes: cache.memory(),
            stalls: 0,
            stall_time: Duration::ZERO,
            last_background_error: None,
        }
    }

    /// Counts what callers have written, and the `work` that this has cost in each level.
    pub(super) fn add_writes(&mut self, bytes_written: u64, work: &[LevelStats]) {
        for (level, work) in self.levels.iter_mut().zip(work) {
            *level = LevelStats { tables: level.tables, bytes: level.bytes, ..*work };
        }
        self.bytes_written = bytes_written;
        if bytes_written > 0 {
            let to_tables: u64 = work.iter().map(|level| level.bytes_written).sum();
            self.write_amplification = to_tables as f64 / bytes_written as f64;
        }
    }
}
