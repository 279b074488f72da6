//! Reads entries, from memory where it can.

use std::fmt::{self, Debug};
use std::io;
use std::ops::{Bound, Range, RangeBounds};
use std::sync::Arc;

use openraft::entry::RaftEntry;
use openraft::type_config::alias::VoteOf;
use openraft::{RaftLogReader, RaftTypeConfig};
use stepwell::Cursor;

use super::keys;
use super::writer::Log;
use crate::blocking::unblock;
use crate::encoding::decode;
use crate::error::invalid_data;

/// The bytes after which an AppendEntries request takes no further entry.
const REPLICATION_BUDGET: usize = 1 << 20;

/// Reads the entries of a [`LogStore`](super::LogStore), also those that it has yet to sync.
///
/// A read shows the log as it was when the read began. It fails if an entry in its midst is missing.
#[derive(Clone)]
pub struct LogReader<C: RaftTypeConfig> {
    pub(super) log: Arc<Log<C>>,
}

/// Where the entries of one read are.
struct Located {
    /// Those of the wanted indexes that the log has.
    indexes: Range<u64>,
    /// The first of them, if only the database has those.
    on_disk: Option<Cursor>,
    in_memory: Vec<Arc<[u8]>>,
}

impl<C: RaftTypeConfig> LogReader<C> {
    /// The entries in `indexes` that the log has, up to the one that uses up `budget`.
    async fn read(&self, indexes: Range<u64>, budget: usize) -> io::Result<Vec<C::Entry>> {
        let Located { indexes, on_disk, in_memory } = self.locate(indexes, budget);
        let (mut entries, mut left) = (Vec::new(), budget);
        if let Some(cursor) = on_disk {
            (entries, left) = unblock(move || read_from::<C>(cursor, budget)).await?;
        }
        for entry in within(left, in_memory.iter()) {
            left = left.saturating_sub(entry.len());
            entries.push(decode(entry)?);
        }

        // Raft would send or apply the entries on both sides of a hole as if they were neighbours.
        let mut next = indexes.start;
        for entry in &entries {
            if entry.index() != next {
                return Err(self.hole_at(next));
            }
            next += 1;
        }
        if next < indexes.end && left > 0 {
            return Err(self.hole_at(next));
        }
        Ok(entries)
    }

    /// Both parts are taken under one lock, so a later truncation or purge changes neither. Making a
    /// cursor reads no file.
    fn locate(&self, wanted: Range<u64>, budget: usize) -> Located {
        let queue = self.log.queue();
        let held = queue.indexes();
        let (start, end) = (wanted.start.max(held.start), wanted.end.min(held.end));
        let disk_end = queue.tail().first_index().map_or(end, |first| first.min(end));
        let on_disk = (start < disk_end)
            .then(|| self.log.db.uncached().cursor_in(keys::entry(start)..keys::entry(disk_end)));
        let in_memory = within(budget, queue.tail().get(start..end)).cloned().collect();
        Located { indexes: start..end, on_disk, in_memory }
    }

    fn hole_at(&self, index: u64) -> io::Error {
        invalid_data(format!(
            "the Raft log in {} lacks entry {index}",
            self.log.db.path().display()
        ))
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
    mut cursor: Cursor,
    mut budget: usize,
) -> io::Result<(Vec<C::Entry>, usize)> {
    let mut entries = Vec::new();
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
