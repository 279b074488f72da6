//! The open snapshots, which compactions must respect.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use super::dead_spans::DeadSpans;
use super::read_state::ReadState;
use crate::compaction::ChangedKeys;
use crate::format::key::SequenceNumber;
use crate::format::range::Bounds;
use crate::process::{PerProcess, Reminder};
use crate::sync::{Mutex, MutexGuard, OnceLock};

/// A change to the pairs that shows at every sequence number, old ones too.
#[derive(Clone)]
pub(super) enum Alteration {
    RangeDelete(Bounds),
    Filter(Arc<ChangedKeys>),
}

/// What a snapshot sees.
pub(super) struct SnapshotState {
    pub(super) sequence: SequenceNumber,
    taken: Instant,
    /// The read state from before the first change that the sequence number does not hide.
    pub(super) pinned: OnceLock<Arc<ReadState>>,
    /// Kept only for a transaction.
    pub(super) alterations: Option<Mutex<Vec<Alteration>>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SnapshotUse {
    Reads,
    Transaction,
}

/// Oldest first. The second part of a key tells snapshots of one sequence number apart.
#[derive(Default)]
pub(super) struct SnapshotList(BTreeMap<(SequenceNumber, usize), Arc<SnapshotState>>);

impl SnapshotList {
    /// Gives `old` to every snapshot that has no read state of its own yet.
    pub(super) fn pin(&self, old: &Arc<ReadState>, alteration: Option<&Alteration>) {
        for snapshot in self.0.values() {
            snapshot.pinned.get_or_init(|| old.clone());
            if let (Some(alterations), Some(alteration)) = (&snapshot.alterations, alteration) {
                alterations.lock().push(alteration.clone());
            }
        }
    }

    /// In rising order.
    pub(super) fn sequences(&self) -> Vec<SequenceNumber> {
        let mut sequences: Vec<_> = self.0.keys().map(|&(sequence, _)| sequence).collect();
        sequences.dedup();
        sequences
    }

    pub(super) fn count_and_oldest(&self) -> (usize, Option<Instant>) {
        let oldest = self.0.values().take_while(|it| it.sequence == self.oldest());
        (self.0.len(), oldest.map(|it| it.taken).min())
    }

    pub(super) fn oldest(&self) -> SequenceNumber {
        self.0.keys().next().map_or(SequenceNumber::MAX, |&(sequence, _)| sequence)
    }
}

#[derive(Clone)]
pub(super) struct Snapshots(Arc<Shared>);

struct Shared {
    /// A forked child runs no compactions, so it has no use for its parent's.
    list: PerProcess<Mutex<SnapshotList>>,
    /// Set when the oldest snapshot is released, since more space can then be reclaimed.
    housekeeping: Option<Reminder>,
}

impl Snapshots {
    pub(super) fn new(housekeeping: Option<Reminder>) -> Self {
        Self(Arc::new(Shared { list: PerProcess::new(), housekeeping }))
    }

    /// No snapshot is taken or released while the guard lives.
    pub(super) fn lock(&self) -> MutexGuard<'_, SnapshotList> {
        self.0.list.get().lock()
    }

    /// `sequence` is called under the lock, so that no compaction that has already consulted the
    /// list can hold a newer write.
    pub(super) fn take(
        &self,
        sequence: impl FnOnce() -> SequenceNumber,
        purpose: SnapshotUse,
    ) -> HeldSnapshot {
        let alterations = (purpose == SnapshotUse::Transaction).then(Mutex::default);
        let (taken, mut list) = (Instant::now(), self.lock());
        let state = Arc::new(SnapshotState {
            sequence: sequence(),
            taken,
            pinned: OnceLock::new(),
            alterations,
        });
        list.0.insert(key_of(&state), state.clone());
        HeldSnapshot { state, dead_spans: Arc::default(), snapshots: self.clone() }
    }
}

fn key_of(state: &Arc<SnapshotState>) -> (SequenceNumber, usize) {
    (state.sequence, Arc::as_ptr(state).addr())
}

/// A place in the list of open snapshots, given up on drop.
pub(super) struct HeldSnapshot {
    pub(super) state: Arc<SnapshotState>,
    pub(super) dead_spans: Arc<DeadSpans>,
    snapshots: Snapshots,
}

impl Drop for HeldSnapshot {
    fn drop(&mut self) {
        let mut list = self.snapshots.lock();
        list.0.remove(&key_of(&self.state));
        let was_oldest = list.oldest() > self.state.sequence;
        drop(list);
        if was_oldest && let Some(housekeeping) = &self.snapshots.0.housekeeping {
            housekeeping.set();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sequence_number_is_listed_once_until_its_last_snapshot_is_released() {
        let snapshots = Snapshots::new(None);
        let take = |number| snapshots.take(|| SequenceNumber(number), SnapshotUse::Reads);
        let [first, second, _later] = [3, 3, 5].map(take);
        drop(first);
        assert_eq!(snapshots.lock().sequences(), [3, 5].map(SequenceNumber));
        drop(second);
        assert_eq!(snapshots.lock().oldest(), SequenceNumber(5));
    }
}
