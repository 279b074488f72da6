//! A tree that is open for writing: the course of a write, from its locks to its purge.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

use stepwell::{Error, Result};

use super::background::{Background, When};
use super::load::Loader;
use super::locks::{Claim, Held, KeySet, Locks};
use super::priority::{Gate, Pass};
use super::undo_logs::UndoLogs;
use super::writer::{Durability, Writer};
use crate::error;
use crate::fork::Process;
use crate::fs::Directory;
use crate::options::Options;
use crate::span::Span;
use crate::storage::{Checkpoints, Pressure, Storage};
use crate::sync::{Mutex, RwLock};
use crate::undo::{self, UndoLog, Views};

/// The background turns to its other work after this many pages of an undo log.
const PAGES_PER_PURGE: usize = 16;
/// A close leaves a longer history to the next handle that writes.
const PAGES_PURGED_AT_CLOSE: usize = 1024;

pub(crate) struct Primary {
    pub(super) storage: Storage,
    pub(super) views: Arc<Views>,
    pub(crate) gate: Gate,
    locks: Locks,
    undo_logs: UndoLogs,
    checkpoints: Checkpoints,
    background: Background,
    /// Held during each round of the background's work, so that a caller can wait for it.
    background_round: Mutex<()>,
    /// Purges and rollbacks hold it for reading, since they change pages and lock no keys.
    tidying: RwLock<()>,
    directory_lock: Mutex<Option<Box<dyn Send + Sync>>>,
    process: Process,
    is_closed: AtomicBool,
}

impl Primary {
    /// Finishes a recovery: makes a checkpoint, and rolls back the writers that were cut off.
    pub(super) fn start(
        options: &Options,
        dir: Directory,
        directory_lock: Box<dyn Send + Sync>,
        storage: Storage,
        views: Arc<Views>,
        undo_logs: Vec<UndoLog>,
    ) -> Result<Arc<Self>> {
        let primary = Arc::new(Self {
            checkpoints: Checkpoints::start(dir, options.log_size, &storage)?,
            storage,
            views,
            gate: Gate::default(),
            locks: Locks::default(),
            undo_logs: UndoLogs::new(undo_logs),
            background: Background::default(),
            background_round: Mutex::default(),
            tidying: RwLock::default(),
            directory_lock: Mutex::new(Some(directory_lock)),
            process: Process::current(),
            is_closed: false.into(),
        });
        let rolled_back = primary.finish_rollbacks();
        if rolled_back.is_err() {
            primary.background.stop();
        }
        rolled_back.map(|()| primary)
    }

    pub(super) fn check_open(&self) -> Result<()> {
        if self.is_closed.load(Relaxed) || !self.process.is_current() {
            return Err(error::closed());
        }
        Ok(())
    }

    fn lock(&self, claim: Claim, deadline: Option<Instant>) -> Result<Held<'_>> {
        let held = self.locks.acquire(claim, deadline)?;
        self.check_open()?;
        Ok(held)
    }

    /// Waits for a transaction that has priority. Commit before dropping what this returns.
    pub(super) fn pass_gate(&self, deadline: Option<Instant>) -> Result<Option<Pass<'_>>> {
        self.locks.check_not_held()?;
        self.gate.enter(None, deadline)
    }

    /// Has `work` make its changes under `claim`, and commits them. After any error, or a panic, they
    /// are rolled back.
    pub(crate) fn write<T, E: From<Error>>(
        self: &Arc<Self>,
        claim: Claim,
        durability: Durability,
        deadline: Option<Instant>,
        work: impl for<'w> FnOnce(Writer<'w>, &Claim) -> Result<(Writer<'w>, T), E>,
    ) -> Result<T, E> {
        let held = self.lock(claim, deadline)?;
        let undo = self.undo_logs.take(|log| self.roll_back(log))?;
        let worked = work(Writer::begin(self, undo)?, &held.claim);
        if !self.process.is_current() {
            std::mem::forget((worked, held));
            return Err(error::closed().into());
        }
        let (writer, answer) = worked?;
        let mut undo = writer.commit(durability)?;
        drop(held);
        // A writer purges twice as much as it adds, so no number of them can outrun the purge.
        if undo.pages_added > 0 {
            let pages = 2 * undo.pages_added + 1;
            let _ = self.purge(&mut undo, pages);
        }
        self.undo_logs.give_back(undo);
        self.ask_background(When::AtNextTick);
        Ok(answer)
    }

    pub(crate) fn bulk_load<T, E: From<Error>>(
        self: &Arc<Self>,
        fill: impl FnOnce(&mut Loader<'_>) -> Result<T, E>,
    ) -> Result<T, E> {
        self.write(
            Claim::to_write(KeySet::of_span(Span::ALL)),
            Durability::Synced,
            None,
            |writer, _| {
                let mut loader = Loader::new(writer);
                let answer = fill(&mut loader)?;
                Ok((loader.finish()?, answer))
            },
        )
    }

    /// Takes the log of a writer that will not commit. If its rollback fails, the next write tries again.
    pub(super) fn abort(self: &Arc<Self>, undo: UndoLog) {
        if !self.process.is_current() {
            return;
        }
        if undo.open.is_none() {
            self.views.end(undo.writer);
            self.undo_logs.give_back(undo);
        } else {
            self.undo_logs.give_up(undo);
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

    /// The same for each log that is not in use. One that fails does not keep the others waiting.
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

    /// Call between mini-transactions.
    #[inline]
    pub(super) fn make_room(self: &Arc<Self>) -> Result<()> {
        if self.checkpoints.make_room(&self.storage)? == Pressure::Some {
            self.ask_background(When::Now);
        }
        Ok(())
    }

    pub(super) fn locate(&self, error: Error) -> Error {
        self.storage.pool.locate(error)
    }

    fn ask_background(self: &Arc<Self>, when: When) {
        self.background.ask(when, || {
            let primary = self.clone();
            move || primary.background.run(|| primary.work_in_background())
        });
    }

    /// A failure is left for the writers to meet, who ask for the next attempt.
    fn work_in_background(self: &Arc<Self>) -> When {
        let _round = self.background_round.lock();
        let relieved = self.checkpoints.relieve(&self.storage);
        match relieved.and_then(|()| self.purge_idle_logs(PAGES_PER_PURGE)) {
            Ok(true) => When::Now,
            Ok(false) if !self.undo_logs.with_history().is_empty() => When::AtNextTick,
            _ => When::Never,
        }
    }

    pub(crate) fn wait_for_background(self: &Arc<Self>) -> Result<()> {
        let _round = self.background_round.lock();
        self.finish_rollbacks()?;
        self.purge_idle_logs(usize::MAX)?;
        self.checkpoints.relieve(&self.storage)
    }

    pub(crate) fn sync(&self) -> Result<()> {
        self.storage.log.sync(self.storage.log.end())
    }

    pub(crate) fn checkpoint(&self) -> Result<()> {
        self.checkpoints.reach(self.storage.log.end(), &self.storage)
    }

    /// How many checkpoints there have been, and how much log since.
    pub(super) fn log_stats(&self) -> (u64, u64) {
        (self.checkpoints.count(), self.checkpoints.log_bytes(&self.storage))
    }

    /// Runs `look` while no page changes.
    pub(super) fn while_unchanged<T>(&self, look: impl FnOnce() -> Result<T>) -> Result<T> {
        let _held =
            self.lock(Claim { reads: KeySet::of_span(Span::ALL), ..Claim::default() }, None)?;
        let _no_tidying = self.tidying.write();
        look()
    }

    /// Waits for the writes that have begun, and then calls `mark_closed`.
    pub(super) fn close(self: &Arc<Self>, mark_closed: impl FnOnce()) -> Result<()> {
        let _held = self.locks.acquire(Claim::to_write(KeySet::of_span(Span::ALL)), None)?;
        if self.is_closed.swap(true, Relaxed) {
            return Ok(());
        }
        mark_closed();
        self.background.stop();
        // The next open does whatever fails here.
        let _ = self.finish_rollbacks().and_then(|()| self.purge_idle_logs(PAGES_PURGED_AT_CLOSE));
        let _no_tidying = self.tidying.write();
        let closed = self.checkpoints.close(&self.storage);
        *self.directory_lock.lock() = None;
        closed
    }
}
