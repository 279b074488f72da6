//! What a database reports about itself when asked.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::engine::Engine;
use crate::compaction::pending_bytes;
use crate::error::{Error, Result};
use crate::format::key::{InternalKeyBuf, Kind};

/// The state of a database, and the work that it has done since it was opened.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stats {
    /// The seven levels, from level 0.
    pub levels: Vec<LevelStats>,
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

/// The flushes or compactions into one level.
#[derive(Clone, Copy, Default)]
pub(super) struct Work(LevelStats);

impl Work {
    pub(super) fn count(&mut self, bytes_read: u64, bytes_written: u64, time: Duration) {
        self.0.bytes_read += bytes_read;
        self.0.bytes_written += bytes_written;
        self.0.time += time;
    }
}

impl Engine {
    pub(super) fn stats(&self) -> Result<Stats> {
        self.check_owner()?;
        let (cache, backlog) = (&self.factory.cache, &self.scheduler.backlog);
        let (cache_bytes, index_bytes) = (cache.options().cache.size(), cache.memory());
        let (cache_hits, cache_misses) = cache.options().cache.hits_and_misses();
        let [table_hits, filter_hits, filter_misses] = self.probes.totals();
        let state = self.scheduler.lock();
        let levels = state.version.levels.iter().zip(&state.work).map(|(level, work)| LevelStats {
            tables: level.files().len(),
            bytes: level.size(),
            ..work.0
        });
        let levels: Vec<_> = levels.collect();
        let to_tables: u64 = levels.iter().map(|level| level.bytes_written).sum();
        let bytes_written = self.bytes_written.0.load(Relaxed);
        let deeper_levels = levels[1..].iter().filter(|level| level.tables > 0).count();
        Ok(Stats {
            bytes_written,
            write_amplification: if bytes_written == 0 {
                0.0
            } else {
                to_tables as f64 / bytes_written as f64
            },
            read_amplification: levels[0].tables + deeper_levels,
            pending_compaction_bytes: pending_bytes(&state.version, &self.tuning),
            cache_hits,
            cache_misses,
            table_hits,
            filter_hits,
            filter_misses,
            levels,
            memtable_bytes: state.read_state().memtables.iter().map(|table| table.memory()).sum(),
            cache_bytes,
            index_bytes,
            stalls: backlog.stalls.load(Relaxed),
            stall_time: Duration::from_nanos(backlog.stalled_for.load(Relaxed)),
            last_background_error: state.last_error.clone(),
        })
    }

    pub(super) fn tables(&self) -> Result<Vec<TableInfo>> {
        let state = self.read_state.load();
        self.check_open()?;
        let tables = state.version.tables().map(|(level, file)| TableInfo {
            level,
            number: file.meta.number.0,
            bytes: file.meta.size,
            smallest: EntryKey::new(&file.meta.smallest),
            largest: EntryKey::new(&file.meta.largest),
        });
        Ok(tables.collect())
    }
}
