//! Snapshots, and the list of open ones that compaction consults.

use std::collections::VecDeque;
use std::fmt;
use std::sync::{Arc, OnceLock};

use super::Handle;
use super::read::{ReadState, Reader};
use crate::format::key::SequenceNumber;
use crate::format::range::Bounds;
use crate::sync::Mutex;

/// The database as it was at one moment, with the same reads as [`Db`](crate::Db).
///
/// While a snapshot or one of its clones lives, compaction keeps the versions that it can see.
///
/// ```
/// # let db = stepwell::Options::new().file_system(stepwell::MemoryFileSystem::new()).open("db")?;
/// db.put("price", "10")?;
/// let before = db.snapshot();
/// db.put("price", "12")?;
/// assert_eq!(before.get("price")?, Some(b"10".to_vec()));
/// # Ok::<(), stepwell::Error>(())
/// ```
#[derive(Clone)]
pub struct Snapshot {
    pub(super) reader: Reader,
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sequence = self.reader.moment.as_ref().map(|held| held.moment.sequence.0);
        f.debug_struct("Snapshot").field("sequence", &sequence.unwrap_or_default()).finish()
    }
}

/// What a snapshot sees.
pub(super) struct Moment {
    pub(super) sequence: SequenceNumber,
    /// Set before an edit that changes what is visible at old sequence numbers.
    pub(super) pinned: OnceLock<Arc<ReadState>>,
    /// Where such edits have been, which no sequence number shows. Only for a transaction.
    pub(super) altered: Option<Mutex<Vec<Bounds>>>,
}

/// A place in the list of open snapshots, given up on drop.
pub(super) struct HeldMoment {
    handle: Arc<Handle>,
    pub(super) moment: Arc<Moment>,
}

impl HeldMoment {
    pub(super) fn now(handle: Arc<Handle>, altered: Option<Mutex<Vec<Bounds>>>) -> Self {
        let mut open = handle.0.snapshots.0.lock();
        // Read under the lock, so that the list stays sorted and no compaction that has already
        // consulted it can hold a newer write than this.
        let moment =
            Arc::new(Moment { sequence: handle.0.visible(), pinned: OnceLock::new(), altered });
        open.push_back(moment.clone());
        drop(open);
        Self { handle, moment }
    }
}

impl Drop for HeldMoment {
    fn drop(&mut self) {
        if !self.handle.0.process.is_current() {
            return;
        }
        let mut open = self.handle.0.snapshots.0.lock();
        let first = open.partition_point(|other| other.sequence < self.moment.sequence);
        if let Some(index) = open.range(first..).position(|other| Arc::ptr_eq(other, &self.moment))
        {
            open.remove(first + index);
        }
    }
}

/// Oldest first.
#[derive(Default)]
pub(super) struct Snapshots(Mutex<VecDeque<Arc<Moment>>>);

impl Snapshots {
    /// Gives `old` to every snapshot that has no state of its own, and runs `replace` before another
    /// can be taken.
    pub(super) fn pin_during(
        &self,
        old: &Arc<ReadState>,
        keys: Option<&Bounds>,
        replace: impl FnOnce(),
    ) {
        let open = self.0.lock();
        for moment in open.iter() {
            moment.pinned.get_or_init(|| old.clone());
            moment.altered.iter().for_each(|altered| altered.lock().extend(keys.cloned()));
        }
        replace();
    }

    /// Runs `step` while no snapshot can be taken.
    pub(super) fn exclude_during(&self, step: impl FnOnce()) {
        let _open = self.0.lock();
        step();
    }

    pub(super) fn list(&self) -> Vec<SequenceNumber> {
        self.0.lock().iter().map(|moment| moment.sequence).collect()
    }

    pub(super) fn oldest(&self) -> SequenceNumber {
        self.0.lock().front().map_or(SequenceNumber::MAX, |moment| moment.sequence)
    }
}
