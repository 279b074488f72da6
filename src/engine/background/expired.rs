//! The part of housekeeping that finds out how much has expired, and when to look again.

use crate::compaction::is_worth_rewriting;
use crate::engine::tree::Tree;
use crate::error::Result;
use crate::format::expiry_frame::Time;
use crate::format::key::SequenceNumber;
use crate::format::range::Bounds;
use crate::table::{Deadlines, TableFile};
use crate::version::LEVELS;

/// Less than this is not worth a flush, and the compaction of level 0 that it brings nearer.
const LEAST_FREED_BY_FLUSH: u64 = 256 << 10;

#[derive(Default)]
pub(super) struct ExpiryWatch {
    /// The memtable's deadlines and size, and the last write that it had then.
    memtable: Option<(Deadlines, u64, SequenceNumber)>,
}

#[derive(Default)]
pub(super) struct Findings {
    pub(super) is_flush_worth_it: bool,
    /// Whether some tables are left for the next round.
    pub(super) is_unfinished: bool,
    /// When more will have expired.
    pub(super) next_deadline: Option<Time>,
}

impl ExpiryWatch {
    /// Tells the picker how much of each table has expired. `sample` gives the deadlines of a table
    /// that is new, or `None` when there is no time for that.
    pub(super) fn look(
        &mut self,
        tree: &Tree,
        may_read_memtable: bool,
        mut sample: impl FnMut(&TableFile) -> Result<Option<Deadlines>>,
    ) -> Result<Findings> {
        let (expiry, mut findings) = (tree.expiry(), Findings::default());
        // Taken first: a table that is added after this asks for another round, and is new then.
        let new_prefixes = expiry.take_new_prefixes();
        let ((state, visible), now) = (tree.latest(), expiry.clock.now());
        for keys in new_prefixes.iter().map(|prefix| Bounds::prefix(prefix)) {
            let files =
                (0..LEVELS).flat_map(|at| state.version.overlapping(at, &keys, tree.order()));
            files.for_each(|file| *file.deadlines.lock() = None);
            self.memtable = None;
        }
        let mut note = |deadlines: &Deadlines| {
            let times = findings.next_deadline.into_iter().chain(deadlines.next_after(now));
            findings.next_deadline = times.min();
        };
        for (_, file) in state.version.tables() {
            let mut deadlines = file.deadlines.lock();
            if deadlines.is_none() {
                *deadlines = sample(file)?;
            }
            let Some(deadlines) = &*deadlines else {
                findings.is_unfinished = true;
                continue;
            };
            file.set_expired_bytes(deadlines.expired(file.meta.size, now));
            note(deadlines);
        }

        self.memtable.take_if(|(.., last_write)| *last_write != visible);
        if let (None, Some(memtable), true) =
            (&self.memtable, state.memtables.first(), may_read_memtable)
        {
            let (deadlines, size) = expiry.deadlines_of_memtable(memtable)?;
            self.memtable = Some((deadlines, size, visible));
        }
        let has_writes = state.memtables.first().is_some_and(|memtable| memtable.entries() > 0);
        if let Some((deadlines, size, _)) = &self.memtable
            && has_writes
            && *size >= LEAST_FREED_BY_FLUSH
        {
            let expired = deadlines.expired(*size, now);
            findings.is_flush_worth_it =
                expired >= LEAST_FREED_BY_FLUSH && is_worth_rewriting(expired, *size);
            note(deadlines);
        }
        Ok(findings)
    }
}
