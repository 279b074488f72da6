//! What keeps a tree that is written in order: checkpoints, rollbacks and the purge. Writers and the
//! background thread share the work.

use std::sync::Arc;

use stepwell::{Error, Result};

use super::background::{Background, When};
use super::undo_logs::UndoLogs;
use crate::fork::Process;
use crate::storage::{Checkpoints, Pressure, Storage};
use crate::sync::{Mutex, RwLock};
use crate::undo::{self, UndoLog, Views};

/// The background turns to its other work after this many pages of an undo log.
const PAGES_PER_ROUND: usize = 16;
/// A close leaves a longer history to the next handle that writes.
const PAGES_AT_CLOSE: usize = 1024;

pub(super) struct Upkeep {
    pub(super) storage: Storage,
    pub(super) views: Arc<Views>,
    pub(super) checkpoints: Checkpoints,
    pub(super) process: Process,
    undo_logs: UndoLogs,
    background: Background,
    /// Held during each round of the background's work, so that a caller can wait for it.
    round: Mutex<()>,
    /// Purges and rollbacks hold it for reading, since they change pages and lock no keys.
    tidying: RwLock<()>,
}

impl Upkeep {
    /// Rolls back the writers that a crash has cut off.
    pub(super) fn start(
        storage: Storage,
        views: Arc<Views>,
        checkpoints: Checkpoints,
        undo_logs: Vec<UndoLog>,
    ) -> Result<Arc<Self>> {
        let upkeep = Arc::new(Self {
            storage,
            views,
            checkpoints,
            process: Process::current(),
            undo_logs: UndoLogs::new(undo_logs),
            background: Background::default(),
            round: Mutex::default(),
            tidying: RwLock::default(),
        });
        upkeep.finish_rollbacks().inspect_err(|_| upkeep.background.stop())?;
        Ok(upkeep)
    }

    pub(super) fn locate(&self, error: Error) -> Error {
        self.storage.pool.locate(error)
    }

    /// Call between mini-transactions.
    #[inline]
    pub(super) fn make_room(self: &Arc<Self>) -> Result<()> {
        if self.checkpoints.make_room(&self.storage)? == Pressure::Some {
            self.ask_background(When::Now);
        }
        Ok(())
    }

    /// An undo log for a new writer. It comes back through one of the next two.
    pub(super) fn lend_undo_log(self: &Arc<Self>) -> Result<UndoLog> {
        self.undo_logs.take(|log| self.roll_back(log))
    }

    /// A writer purges twice as much as it has added, so no number of them can outrun the purge.
    pub(super) fn after_commit(self: &Arc<Self>, mut log: UndoLog) {
        if log.pages_added > 0 {
            let pages = 2 * log.pages_added + 1;
            // The write stands either way, and the background tries again.
            let _ = self.purge(&mut log, pages);
        }
        self.undo_logs.give_back(log);
        self.ask_background(When::AtNextTick);
    }

    /// For a writer that will not commit. If its rollback fails, the next write tries again.
    pub(super) fn abort(self: &Arc<Self>, log: UndoLog) {
        if log.open.is_none() {
            self.views.end(log.writer);
            self.undo_logs.give_back(log);
        } else {
            self.undo_logs.give_up(log);
            let _ = self.finish_rollbacks();
        }
    }

    fn finish_rollbacks(self: &Arc<Self>) -> Result<()> {
        self.undo_logs.finish_rollbacks(|log| self.roll_back(log))
    }

    fn roll_back(self: &Arc<Self>, log: &mut UndoLog) -> Result<()> {
        let _tidying = self.tidying.read();
        undo::roll_back(&self.storage, log, &|| self.make_room())
            .map_err(|error| self.locate(error))?;
        self.views.end(log.writer);
        self.ask_background(When::AtNextTick);
        Ok(())
    }

    /// Returns whether it has used up `pages`.
    fn purge(self: &Arc<Self>, log: &mut UndoLog, pages: usize) -> Result<bool> {
        let _tidying = self.tidying.read();
        let purged =
            undo::purge(&self.storage, log, self.views.horizon(), pages, &|| self.make_room());
        purged.map_err(|error| self.locate(error))
    }

    /// The same for each log that is not in use. One that fails does not hold up the others.
    fn purge_idle_logs(self: &Arc<Self>, pages: usize) -> Result<bool> {
        let mut has_more = Ok(false);
        for slot in self.undo_logs.with_history() {
            let Some(mut log) = self.undo_logs.take_to_purge(slot) else { continue };
            let purged = self.purge(&mut log, pages);
            self.undo_logs.give_back(log);
            has_more = has_more.and_then(|before| Ok(before | purged?));
        }
        has_more
    }

    fn ask_background(self: &Arc<Self>, when: When) {
        self.background.ask(when, || {
            let upkeep = self.clone();
            move || upkeep.background.run(|| upkeep.work_in_background())
        });
    }

    /// A failure is left for the writers to meet, who ask for the next attempt.
    fn work_in_background(self: &Arc<Self>) -> When {
        let _round = self.round.lock();
        let relieved = self.checkpoints.relieve(&self.storage);
        match relieved.and_then(|()| self.purge_idle_logs(PAGES_PER_ROUND)) {
            Ok(true) => When::Now,
            Ok(false) if !self.undo_logs.with_history().is_empty() => When::AtNextTick,
            _ => When::Never,
        }
    }

    /// Does on this thread whatever the background has left.
    pub(super) fn catch_up(self: &Arc<Self>) -> Result<()> {
        let _round = self.round.lock();
        self.finish_rollbacks()?;
        self.purge_idle_logs(usize::MAX)?;
        self.checkpoints.relieve(&self.storage)
    }

    /// Runs `work` while nothing is purged or rolled back.
    pub(super) fn paused<T>(&self, work: impl FnOnce() -> T) -> T {
        let _paused = self.tidying.write();
        work()
    }

    /// No writer may be left.
    pub(super) fn close(self: &Arc<Self>) -> Result<()> {
        self.background.stop();
        // The next open does whatever fails here.
        let _ = self.finish_rollbacks().and_then(|()| self.purge_idle_logs(PAGES_AT_CLOSE));
        self.paused(|| self.checkpoints.close(&self.storage))
    }
}
