//! Reads entries, from memory where it can.

use std::fmt::{self, Debug};
use std::io;
use std::ops::{Bound, Range, RangeBounds};
use std::sync::Arc;

use openraft::type_config::alias::VoteOf;
use openraft::{RaftLogReader, RaftTypeConfig};
use stepwell::Db;

use super::keys;
use super::writer::Log;
use crate::blocking::unblock;
use crate::encoding::decode;

/// The bytes after which an AppendEntries request takes no further entry.
const REPLICATION_BUDGET: usize = 1 << 20;

/// Reads the entries of a [`LogStore`](super::LogStore), also those that it has yet to sync.
#[derive(Clone)]
pub struct LogReader<C: RaftTypeConfig> {
    pub(super) log: Arc<Log<C>>,
}

impl<C: RaftTypeConfig> LogReader<C> {
    /// The entries in `indexes`, up to the one that uses up `budget`.
    async fn read(&self, indexes: Range<u64>, budget: usize) -> io::Result<Vec<C::Entry>> {
        loop {
            let (on_disk, in_memory) = self.locate(&indexes, budget);
            let (mut entries, mut left) = (Vec::new(), budget);
            if !on_disk.is_empty() {
                let (db, indexes) = (self.log.db.clone(), on_disk.clone());
                (entries, left) = unblock(move || read_from::<C>(&db, indexes, budget)).await?;
                // After a purge, a compaction may have dropped any of the first ones.
                if self.log.queue().indexes().start > on_disk.start {
                    continue;
                }
            }
            for entry in within(left, in_memory.iter()) {
                entries.push(decode(entry)?);
            }
            return Ok(entries);
        }
    }

    /// The part of `indexes` that only the database has, and the entries that follow it.
    fn locate(&self, indexes: &Range<u64>, budget: usize) -> (Range<u64>, Vec<Arc<[u8]>>) {
        let queue = self.log.queue();
        let held = queue.indexes();
        let (start, end) = (indexes.start.max(held.start), indexes.end.min(held.end));
        let on_disk = start..queue.tail().first_index().map_or(end, |first| first.min(end));
        (on_disk, within(budget, queue.tail().get(start..end)).cloned().collect())
    }

    /// About how many bytes the entries from `index` on take. It may read the disk.
    pub(crate) fn size_from(&self, index: u64) -> io::Result<u64> {
        Ok(self.log.db.estimate(keys::entry(index)..=keys::entry(u64::MAX))?.bytes)
    }
}

fn within<'a>(
    mut budget: usize,
    entries: impl Iterator<Item = &'a Arc<[u8]>>,
) -> impl Iterator<Item = &'a Arc<[u8]>> {
    entries.take_while(move |entry| {
        let had_room = budget > 0;
        budget = budget.saturating_sub(entry.len());
        had_room
    })
}

/// Also returns what is left of `budget`.
fn read_from<C: RaftTypeConfig>(
    db: &Db,
    indexes: Range<u64>,
    mut budget: usize,
) -> io::Result<(Vec<C::Entry>, usize)> {
    let mut entries = Vec::new();
    let mut cursor = db.uncached().cursor_in(keys::entry(indexes.start)..keys::entry(indexes.end));
    cursor.first()?;
    while budget > 0
        && let Some(entry) = cursor.value()
    {
        budget = budget.saturating_sub(entry.len());
        entries.push(decode(entry)?);
        cursor.next()?;
    }
    Ok((entries, budget))
}

impl<C: RaftTypeConfig> RaftLogReader<C> for LogReader<C> {
    async fn try_get_log_entries<R>(&mut self, range: R) -> io::Result<Vec<C::Entry>>
    where
        R: RangeBounds<u64> + Clone + Debug + Send,
    {
        let start = match range.start_bound() {
            Bound::Included(&index) => index,
            Bound::Excluded(&index) => index.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(&index) => index.saturating_add(1),
            Bound::Excluded(&index) => index,
            Bound::Unbounded => u64::MAX,
        };
        self.read(start..end, usize::MAX).await
    }

    async fn limited_get_log_entries(&mut self, start: u64, end: u64) -> io::Result<Vec<C::Entry>> {
        self.read(start..end, REPLICATION_BUDGET).await
    }

    async fn read_vote(&mut self) -> io::Result<Option<VoteOf<C>>> {
        Ok(self.log.queue().vote())
    }
}

impl<C: RaftTypeConfig> Debug for LogReader<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LogReader").field("path", &self.log.db.path()).finish_non_exhaustive()
    }
}
