//! What a caller may wait for, and which background work that takes.

use crate::compaction::LEVEL0_STOP;
use crate::engine::tree::Tree;
use crate::error::Error;
use crate::format::file_name::FileNumber;
use crate::version::Version;

pub(crate) const MOST_IMMUTABLE_MEMTABLES: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Awaited {
    /// Until another memtable may become immutable.
    Room,
    FlushOfLogsBelow(FileNumber),
    /// Until level 0 has fewer tables than this.
    Level0Below(usize),
    /// Until nothing is running and nothing is due, or else until this many more flushes are done.
    Rest {
        most_flushes: u64,
    },
}

impl Awaited {
    /// Whether it needs a flush, and whether it needs a compaction.
    pub(super) fn needs(self, tree: &Tree) -> (bool, bool) {
        let state = tree.read_state();
        let (immutables, level0_tables) = (state.immutable_memtables(), state.level0_tables());
        match self {
            Self::Room => (immutables >= MOST_IMMUTABLE_MEMTABLES, level0_tables >= LEVEL0_STOP),
            Self::FlushOfLogsBelow(log) => {
                let oldest = tree.oldest_immutable();
                (oldest.is_some_and(|(_, flush)| flush.flushed.next_log <= log), false)
            }
            Self::Level0Below(tables) => (false, level0_tables >= tables),
            Self::Rest { .. } => (immutables > 0, true),
        }
    }
}

/// Level 0 is full and no compaction can run, which only damaged tables can bring about.
pub(super) fn blocking_damage(version: &Version) -> Error {
    let damage = version.tables().find_map(|(_, file)| file.damage.get().cloned());
    damage.unwrap_or_else(|| Error::corruption("level 0 is full and cannot be compacted"))
}
