//! Group commit: one thread writes and syncs whatever has been queued since its last sync.

use std::io;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use openraft::RaftTypeConfig;
use openraft::storage::IOFlushed;
use stepwell::Db;

use super::queue::Queue;
use super::reclaim::Reclaimer;
use crate::blocking::lock;

/// What the store, its readers and the writing thread share.
pub(super) struct Log<C: RaftTypeConfig> {
    pub(super) db: Db,
    queue: Mutex<Queue<C>>,
    has_work: Condvar,
}

impl<C: RaftTypeConfig> Log<C> {
    pub(super) fn load(db: Db) -> io::Result<Self> {
        Ok(Self { queue: Mutex::new(Queue::load(&db)?), db, has_work: Condvar::new() })
    }

    /// The lock is never held during I/O.
    pub(super) fn queue(&self) -> MutexGuard<'_, Queue<C>> {
        lock(&self.queue)
    }

    /// Makes `change` visible at once, and calls back when it is durable.
    pub(super) fn submit(
        &self,
        change: impl FnOnce(&mut Queue<C>) -> io::Result<()>,
        callback: IOFlushed<C>,
    ) -> io::Result<()> {
        let mut queue = self.queue();
        queue.check()?;
        change(&mut queue)?;
        queue.when_synced(callback);
        drop(queue);
        self.has_work.notify_one();
        Ok(())
    }

    /// Makes [`write_groups`](Self::write_groups) return after one more group.
    pub(super) fn close(&self) {
        self.queue().close();
        self.has_work.notify_one();
    }

    /// Runs until the log is closed, or a write fails.
    pub(super) fn write_groups(&self, reclaimer: &Reclaimer) {
        loop {
            let waited = self.has_work.wait_while(self.queue(), |queue| !queue.has_work());
            let mut queue = waited.unwrap_or_else(PoisonError::into_inner);
            let (group, is_last) = (queue.take_group(), queue.is_closed());
            drop(queue);

            let written =
                if group.batch.is_empty() { Ok(()) } else { self.db.write_sync(&group.batch) };
            if let Err(error) = written {
                let later = self.queue().group_failed(error.clone());
                for callback in group.callbacks.into_iter().chain(later) {
                    callback.io_completed(Err(error.clone().into()));
                }
                return;
            }
            self.queue().group_written();
            if let Some(index) = group.purge_below {
                reclaimer.reclaim_below(index);
            }
            for callback in group.callbacks {
                callback.io_completed(Ok(()));
            }
            if is_last {
                return;
            }
        }
    }
}
