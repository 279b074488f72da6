//! Checkpoints, which bound the redo log and the time to recover.
//!
//! One starts a new segment, writes the pages that were changed before it, and then names that segment
//! in the control file. Writers go on all the while.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use stepwell::Result;

use super::mini::Storage;
use crate::error;
use crate::fs::{Directory, FileName, Lsn, Segment};
use crate::redo::control;
use crate::sync::Mutex;

/// A large write passes its frames to the file in pieces of this size.
const MOST_UNWRITTEN: u64 = 256 << 10;
/// The log is kept in memory until it is synced. From this size on that is done in the background, and
/// at four times as much by the writers.
const MOST_UNSYNCED: u64 = 4 << 20;

pub(crate) struct Checkpoints {
    dir: Directory,
    log_size: u64,
    /// Where recovery would start.
    lsn: AtomicU64,
    count: AtomicU64,
    /// Held during a checkpoint.
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// After a failure the same checkpoint is tried again, so that attempts leave no segments behind.
    begun: Option<Segment>,
    is_closed: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pressure {
    None,
    /// [`Checkpoints::relieve`] has work to do.
    Some,
}

impl Checkpoints {
    /// Makes the first checkpoint of a tree that has just been recovered.
    pub(crate) fn start(dir: Directory, log_size: u64, storage: &Storage) -> Result<Self> {
        let (lsn, count, state) = Default::default();
        let checkpoints = Self { dir, log_size, lsn, count, state };
        checkpoints.run(&mut checkpoints.state.lock(), storage)?;
        checkpoints.count.store(0, Relaxed);
        Ok(checkpoints)
    }

    pub(crate) fn count(&self) -> u64 {
        self.count.load(Relaxed)
    }

    /// How much log a recovery would read.
    pub(crate) fn log_bytes(&self, storage: &Storage) -> u64 {
        storage.log.end().saturating_sub(self.lsn.load(Relaxed))
    }

    /// Writers call this between mini-transactions. It waits only if the background has fallen behind.
    #[inline]
    pub(crate) fn make_room(&self, storage: &Storage) -> Result<Pressure> {
        storage.pool.check_writable()?;
        let (log, end) = (&storage.log, storage.log.end());
        if end.saturating_sub(log.written()) >= MOST_UNWRITTEN {
            log.write(end)?;
        }
        let (unsynced, log_bytes) = (end.saturating_sub(log.synced()), self.log_bytes(storage));
        if unsynced < MOST_UNSYNCED && log_bytes < self.log_size {
            return Ok(Pressure::None);
        }
        if unsynced >= 4 * MOST_UNSYNCED {
            log.sync(end)?;
        }
        self.reach((end + 1).saturating_sub(2 * self.log_size), storage)?;
        Ok(Pressure::Some)
    }

    /// The background's part.
    pub(crate) fn relieve(&self, storage: &Storage) -> Result<()> {
        let end = storage.log.end();
        if end.saturating_sub(storage.log.synced()) >= MOST_UNSYNCED {
            storage.log.sync(end)?;
        }
        self.reach((end + 1).saturating_sub(self.log_size), storage)
    }

    /// Returns once there is a checkpoint at `lsn` or later.
    pub(crate) fn reach(&self, lsn: Lsn, storage: &Storage) -> Result<()> {
        if self.lsn.load(Relaxed) >= lsn {
            return Ok(());
        }
        let mut state = self.state.lock();
        while self.lsn.load(Relaxed) < lsn {
            self.run(&mut state, storage)?;
        }
        Ok(())
    }

    fn run(&self, state: &mut State, storage: &Storage) -> Result<()> {
        if state.is_closed {
            return Err(error::closed());
        }
        let segment = match state.begun {
            Some(segment) => segment,
            None => *state.begun.insert(storage.log.roll()?),
        };
        storage.pool.write_changes_until(segment.start)?;
        control::write(&self.dir, segment)?;
        state.begun = None;
        self.lsn.store(segment.start, Relaxed);
        self.count.fetch_add(1, Relaxed);
        // What cannot be removed now does no harm, and the next checkpoint tries again.
        for old in self.dir.list().unwrap_or_default().segments() {
            if old.number < segment.number {
                let _ = self.dir.remove(FileName::Redo(old));
            }
        }
        Ok(())
    }

    /// Makes a last checkpoint, so that the next open has nothing to recover, and closes the files.
    pub(crate) fn close(&self, storage: &Storage) -> Result<()> {
        let reached = self.reach(storage.log.end(), storage);
        self.state.lock().is_closed = true;
        storage.pool.close();
        reached?;
        self.dir.remove(FileName::Doublewrite)
    }
}
