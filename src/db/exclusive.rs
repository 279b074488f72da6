//! Steps that change the tables directly, alone in the order of writes.

use std::sync::Arc;

use super::engine::Engine;
use super::schedule::Awaited;
use super::write::Writer;
use crate::compaction::{Claim, Plan};
use crate::error::Result;
use crate::format::range::Bounds;
use crate::version::{LEVELS, Version};

/// The right to change any table. No compaction runs while this lives.
pub(super) struct WholeTree<'a> {
    engine: &'a Arc<Engine>,
}

const EVERYTHING: Claim = Claim { levels: 0..=LEVELS - 1, keys: Bounds::ALL };

impl Engine {
    /// Runs `step` with the turn to write, once every earlier write is in a table. A power cut can
    /// then not keep the step and lose what came before it.
    pub(super) fn after_flush<R>(
        self: &Arc<Self>,
        step: impl FnOnce(&mut Writer) -> Result<R>,
    ) -> Result<R> {
        self.check_writable()?;
        self.step(&mut self.writer.0.lock(), |writer| {
            let log = self.seal_memtable(writer)?;
            self.wait_for(Awaited::FlushOfLogsBelow(log))?;
            step(writer)
        })
    }

    pub(super) fn claim_whole_tree(self: &Arc<Self>) -> Result<WholeTree<'_>> {
        let mut state = self.scheduler.lock();
        state.claimants += 1;
        while !state.claims.is_empty() && self.check_open().is_ok() {
            self.scheduler.progress.wait(&mut state);
        }
        state.claimants -= 1;
        self.check_open()?;
        state.claims.push(EVERYTHING);
        Ok(WholeTree { engine: self })
    }
}

impl WholeTree<'_> {
    pub(super) fn version(&self) -> Arc<Version> {
        self.engine.scheduler.lock().version.clone()
    }

    /// Empties `level` of `keys`, into the next level.
    pub(super) fn push_down(&self, level: usize, keys: &Bounds) -> Result<()> {
        let (engine, version) = (self.engine, self.version());
        if version.overlapping(level, keys, engine.order()).next().is_none() {
            return Ok(());
        }
        let taken = Plan::merge(&version, level..=level, keys, engine.order());
        let plan = taken.and_then(|taken| {
            Plan::merge(&version, level..=level + 1, &taken.claim.keys, engine.order())
        });
        plan.map_or(Ok(()), |mut plan| {
            plan.move_if_possible(&engine.tuning, engine.order());
            plan.is_urgent = true;
            engine.compact(&plan)
        })
    }
}

impl Drop for WholeTree<'_> {
    fn drop(&mut self) {
        let mut state = self.engine.scheduler.lock();
        state.release(&EVERYTHING);
        state.is_sweep_due = true;
        self.engine.start_flusher(&mut state);
        self.engine.publish(&mut state);
    }
}
