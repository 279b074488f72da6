//! Compacting a range because the caller asked.

use std::sync::Arc;

use super::engine::Engine;
use super::schedule::Schedule;
use crate::compaction::Plan;
use crate::error::{Result, catch_panic};
use crate::format::range::Bounds;
use crate::sync::MutexGuard;

impl Engine {
    /// Runs on the caller's thread, one step at a time, beside any automatic compactions.
    pub(super) fn compact_range(self: &Arc<Self>, keys: Bounds) -> Result<()> {
        self.check_writable()?;
        if catch_panic(|| Ok(keys.is_empty(self.order())))? {
            return Ok(());
        }
        self.flush()?;
        let mut state = self.scheduler.lock();
        let mut remaining = Some(keys);
        while let Some(keys) = remaining {
            state.claimants += 1;
            let step = catch_panic(|| self.wait_for_step(&mut state, &keys));
            state.claimants -= 1;
            let Ok(Some((mut plan, rest))) = step else {
                self.start_compactions(&mut state);
                self.scheduler.progress.notify_all();
                return step.map(drop);
            };
            plan.is_urgent = true;
            state.claims.push(plan.claim.clone());
            self.run_plan(&mut state, plan)?;
            remaining = rest;
        }
        Ok(())
    }

    fn wait_for_step(
        &self,
        state: &mut MutexGuard<'_, Schedule>,
        keys: &Bounds,
    ) -> Result<Option<(Plan, Option<Bounds>)>> {
        loop {
            self.check_open()?;
            let picker = self.picker(state);
            match picker.manual_step(keys) {
                Some((plan, _)) if !picker.is_free(&plan) => {}
                step => return Ok(step),
            }
            self.scheduler.progress.wait(state);
        }
    }
}
