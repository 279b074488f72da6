//! The steps in the order of writes that are edits of the MANIFEST, and what each is to the history.

use std::sync::Arc;

use super::stall::WriteCounters;
use crate::compaction::NewTables;
use crate::engine::background::Jobs;
use crate::engine::snapshots::Alteration;
use crate::engine::tree::Tree;
use crate::error::Result;
use crate::format::key::SequenceNumber;
use crate::format::range::Bounds;
use crate::history::{History, HistoryNote, LiveSegment, Stretch, stage_load, stage_range_delete};
use crate::version::Placed;

pub(in crate::engine) struct TableEdit<'a> {
    pub(crate) step: Step<'a>,
    pub(crate) removed: Vec<Placed>,
    /// They have been ended.
    pub(crate) added: NewTables<'a>,
    /// The level of each added table.
    pub(crate) levels: Vec<usize>,
    pub(crate) alteration: Option<Alteration>,
}

impl<'a> TableEdit<'a> {
    /// An edit that changes no table.
    pub(super) fn empty(step: Step<'a>, jobs: &'a Jobs) -> Self {
        let (removed, levels) = Default::default();
        Self { step, removed, added: NewTables::new(&jobs.factory), levels, alteration: None }
    }
}

#[derive(Clone, Copy)]
pub(in crate::engine) enum Step<'a> {
    RangeDelete(&'a Bounds),
    /// With the number of pairs that the caller gave, and their size.
    Load {
        pairs: u64,
        bytes: u64,
    },
    /// No write: the later ones continue this stretch's origin, in its branch.
    Branch(Stretch),
    /// No write: no later one is the history's.
    Close,
}

impl Step<'_> {
    /// Writes the segment of a step that is a change, if changes are kept.
    pub(super) fn stage(
        self,
        tree: &Tree,
        history: Option<&Arc<History>>,
        sequence: SequenceNumber,
        added: &NewTables<'_>,
        jobs: &Jobs,
    ) -> Result<Option<LiveSegment>> {
        let (Some(history), Some(_)) = (history, tree.recorder()) else { return Ok(None) };
        let (dir, numbers) = (tree.dir(), &jobs.factory.numbers);
        let stretch = history.stretch(SequenceNumber(sequence.0 - 1), sequence);
        match self {
            Self::RangeDelete(keys) => {
                stage_range_delete(dir, numbers.take(), keys, tree.order(), stretch).map(Some)
            }
            Self::Load { .. } => {
                let tables: Vec<_> = added.files().iter().map(|file| file.name).collect();
                stage_load(dir, numbers.take(), &tables, stretch).map(Some)
            }
            Self::Branch(_) | Self::Close => Ok(None),
        }
    }

    /// The history once the step has taken the number `sequence`.
    pub(super) fn history_after(
        self,
        history: Option<&Arc<History>>,
        sequence: SequenceNumber,
    ) -> Option<Arc<History>> {
        let next = match (self, history) {
            (Self::Branch(origin), None) => History::new(sequence, origin.previous, origin.branch),
            (Self::Branch(origin), Some(it)) => it.then(sequence, origin.previous, origin.branch),
            (Self::Close, Some(it)) => {
                it.then(sequence, it.position_at(SequenceNumber(sequence.0 - 1)), it.branch())
            }
            _ => return history.cloned(),
        };
        Some(Arc::new(next))
    }

    pub(super) fn complete_note(self, note: &mut HistoryNote, staged: Option<LiveSegment>) {
        note.unnamed.extend(staged);
        if let Self::Close = self {
            note.open_log = None;
        }
    }

    pub(super) fn count(self, counters: &WriteCounters) {
        match self {
            Self::RangeDelete(_) => counters.count(1, 0),
            Self::Load { pairs, bytes } => counters.count(pairs, bytes),
            Self::Branch(_) | Self::Close => {}
        }
    }
}
