//! The memtables and tables that a read uses.

use std::sync::Arc;

use crate::cursor::{Either, Merge};
use crate::format::key::{Lookup, SequenceNumber, Tag};
use crate::history::{History, Position};
use crate::memtable::{Memtable, MemtableCursor};
use crate::table::{Caching, TableCache};
use crate::version::{RunCursor, Version};

/// Everything that held data at one moment. It is replaced whole, so that no read can fall between
/// a memtable and the table that it becomes.
#[derive(Clone, Default)]
pub(super) struct ReadState {
    /// Newest first.
    pub(super) memtables: Vec<Arc<Memtable>>,
    pub(super) version: Arc<Version>,
    /// No table holds a later write than this.
    pub(super) flushed: SequenceNumber,
    /// Rises when pairs may have changed by other means than batches.
    pub(super) generation: u64,
    /// `None` if no history has been kept, or if another engine has written since.
    pub(super) history: Option<Arc<History>>,
}

/// Every version of every key, visible or not.
pub(super) type Entries = Merge<Either<MemtableCursor, RunCursor>>;

impl ReadState {
    pub(super) fn entries(&self, cache: &Arc<TableCache>, caching: Caching) -> Entries {
        let memtables = self.memtables.iter().filter(|memtable| memtable.entries() > 0);
        let memtables = memtables.map(|memtable| Either::Left(memtable.cursor()));
        let runs = self.version.cursors(cache, caching).map(Either::Right);
        Merge::new(memtables.chain(runs).collect(), cache.options().order.clone())
    }

    #[inline]
    pub(super) fn get_from_memtables(
        &self,
        lookup: Lookup<'_>,
        lend: &mut dyn FnMut(&[u8]),
    ) -> Option<Tag> {
        self.memtables.iter().find_map(|memtable| memtable.get(lookup, lend))
    }

    pub(super) fn has_same_parts_as(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.version, &other.version)
            && self.memtables.iter().map(Arc::as_ptr).eq(other.memtables.iter().map(Arc::as_ptr))
    }

    /// The position of a reader that sees this state up to `sequence`. Without a history, only an
    /// empty database has one, whatever numbers it has used up.
    pub(super) fn position_at(&self, sequence: SequenceNumber) -> Option<Position> {
        let is_empty = || {
            self.version.tables().next().is_none()
                && self.memtables.iter().all(|it| it.entries() == 0)
        };
        match &self.history {
            Some(history) => Some(history.position_at(sequence)),
            None => (sequence.0 == 0 || is_empty()).then_some(Position::START),
        }
    }

    /// How many memtables of a primary wait for their flush.
    pub(super) fn immutable_memtables(&self) -> usize {
        self.memtables.len().saturating_sub(1)
    }

    pub(super) fn level0_tables(&self) -> usize {
        self.version.levels[0].files().len()
    }
}
