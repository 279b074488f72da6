//! A tree that is open for writing: the course of a write, from its locks to its commit.

use std::sync::Arc;
use std::time::Instant;

use stepwell::{Error, Result};

use super::load::Loader;
use super::locks::{Claim, Held, KeySet, Locks};
use super::priority::{Attempts, Gate, Pass};
use super::upkeep::Upkeep;
use super::writer::Writer;
use crate::error;
use crate::span::Span;
use crate::sync::Mutex;
use crate::undo::Durability;

pub(crate) struct Primary {
    upkeep: Arc<Upkeep>,
    locks: Locks,
    gate: Gate,
    /// `None` once the tree is closed.
    directory_lock: Mutex<Option<Box<dyn Send + Sync>>>,
}

impl Primary {
    pub(super) fn new(upkeep: Arc<Upkeep>, directory_lock: Box<dyn Send + Sync>) -> Self {
        let directory_lock = Mutex::new(Some(directory_lock));
        Self { upkeep, locks: Locks::default(), gate: Gate::default(), directory_lock }
    }

    fn is_closed(&self) -> bool {
        self.directory_lock.lock().is_none()
    }

    fn lock(&self, claim: Claim, deadline: Option<Instant>) -> Result<Held<'_>> {
        let held = self.locks.acquire(claim, deadline)?;
        if self.is_closed() { Err(error::closed()) } else { Ok(held) }
    }

    pub(crate) fn attempts(primary: Option<&Self>, deadline: Option<Instant>) -> Attempts<'_> {
        Attempts::first(primary.map(|primary| &primary.gate), deadline)
    }

    /// Waits for a transaction that has priority. Commit before dropping what this returns.
    pub(super) fn pass_gate(&self, deadline: Option<Instant>) -> Result<Option<Pass<'_>>> {
        self.locks.check_not_held()?;
        self.gate.enter(None, deadline)
    }

    /// Has `work` make its changes under `claim`, and commits them. After any error, or a panic, they
    /// are rolled back.
    pub(crate) fn write<T, E: From<Error>>(
        &self,
        claim: Claim,
        durability: Durability,
        deadline: Option<Instant>,
        work: impl for<'w> FnOnce(Writer<'w>, &Claim) -> Result<(Writer<'w>, T), E>,
    ) -> Result<T, E> {
        let held = self.lock(claim, deadline)?;
        let worked = work(Writer::begin(&self.upkeep)?, held.claim());
        // A caller's closure may have forked.
        if !self.upkeep.process.is_current() {
            std::mem::forget(held);
            return Err(error::closed().into());
        }
        let (writer, answer) = worked?;
        let undo = writer.commit(durability)?;
        drop(held);
        self.upkeep.after_commit(undo);
        Ok(answer)
    }

    pub(crate) fn bulk_load<T, E: From<Error>>(
        &self,
        fill: impl FnOnce(&mut Loader<'_>) -> Result<T, E>,
    ) -> Result<T, E> {
        let everything = Claim::to_write(KeySet::of_span(Span::ALL));
        self.write(everything, Durability::Synced, None, |writer, _| {
            let mut loader = Loader::new(writer);
            let answer = fill(&mut loader)?;
            Ok((loader.finish()?, answer))
        })
    }

    pub(crate) fn wait_for_background(&self) -> Result<()> {
        self.upkeep.catch_up()
    }

    pub(crate) fn sync(&self) -> Result<()> {
        let log = &self.upkeep.storage.log;
        log.sync(log.end())
    }

    pub(crate) fn checkpoint(&self) -> Result<()> {
        let Upkeep { checkpoints, storage, .. } = &*self.upkeep;
        checkpoints.reach(storage.log.end(), storage)
    }

    /// How many checkpoints there have been, and how much log since.
    pub(super) fn log_stats(&self) -> (u64, u64) {
        let Upkeep { checkpoints, storage, .. } = &*self.upkeep;
        (checkpoints.count(), checkpoints.log_bytes(storage))
    }

    /// Runs `look` while no page changes.
    pub(super) fn while_unchanged<T>(&self, look: impl FnOnce() -> Result<T>) -> Result<T> {
        let _held =
            self.lock(Claim { reads: KeySet::of_span(Span::ALL), ..Claim::default() }, None)?;
        self.upkeep.paused(look)
    }

    /// Waits for the writes that have begun, and then calls `mark_closed`.
    pub(super) fn close(&self, mark_closed: impl FnOnce()) -> Result<()> {
        let _held = self.locks.acquire(Claim::to_write(KeySet::of_span(Span::ALL)), None)?;
        let Some(_directory_lock) = self.directory_lock.lock().take() else { return Ok(()) };
        mark_closed();
        self.upkeep.close()
    }
}
