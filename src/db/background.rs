//! The work of the background threads: flushes, compactions and housekeeping.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::engine::Engine;
use super::events::Event;
use super::schedule::{Schedule, Sealed};
use crate::compaction::{self, Action, Compaction, Garbage, Plan};
use crate::cursor::Cursor;
use crate::error::{ErrorKind, Result, catch_panic};
use crate::format::file_name::FileName;
use crate::format::key::SequenceNumber;
use crate::format::range::Bounds;
use crate::memtable::release_spare_memory;
use crate::sync::MutexGuard;
use crate::table::Summary;
use crate::version::{Change, size_of_tables};

/// How often the flush thread looks for chores.
const TICK: Duration = Duration::from_secs(1);
/// How long it reads table summaries at a time. A flush waits no longer than for one table.
const SUMMARY_TIME: Duration = Duration::from_millis(100);

/// What a change does to the pairs that readers see.
#[derive(Clone, Copy)]
pub(super) enum Effect<'a> {
    None,
    /// Pairs in this range differ at every sequence number, so open snapshots keep the old tables.
    Alters(&'a Bounds),
    /// The new tables hold writes with this sequence number.
    Adds(SequenceNumber),
}

impl Engine {
    /// Flushes have a thread of their own, so that they never wait behind a compaction.
    pub(super) fn run_flusher(self: &Arc<Self>) {
        let mut state = self.scheduler.lock();
        let (mut next_tick, mut sequence_at_tick) = (Instant::now() + TICK, self.visible());
        while self.check_open().is_ok() {
            if let Some(sealed) =
                state.sealed.front().filter(|_| state.flushes.may_start()).cloned()
            {
                state.is_flushing = true;
                let result = self.attempt(&mut state, move || self.flush_sealed(&sealed));
                state.is_flushing = false;
                state.flushes.record(&result);
                self.scheduler.progress.notify_all();
            } else if std::mem::take(&mut state.is_sweep_due) {
                state.is_flushing = true;
                let _ = self.attempt(&mut state, || {
                    self.remove_unused_tables();
                    Ok(())
                });
                state.is_flushing = false;
                self.scheduler.progress.notify_all();
            } else if Instant::now() < next_tick {
                self.scheduler.flush_due.wait_until(&mut state, next_tick);
                continue;
            }
            if Instant::now() >= next_tick {
                let is_idle =
                    std::mem::replace(&mut sequence_at_tick, self.visible()) == self.visible();
                // A chore that fails has been reported, and comes up again at the next tick.
                let _ = self.attempt(&mut state, || self.do_chores(is_idle));
                self.start_compactions(&mut state);
                next_tick = Instant::now() + TICK;
            }
        }
    }

    pub(super) fn run_compactor(self: &Arc<Self>) {
        let mut state = self.scheduler.lock();
        loop {
            if let Some(plan) = state.ready.pop_front() {
                // The error has been recorded for whoever waits.
                let _ = self.run_plan(&mut state, plan);
            } else if self.check_open().is_ok() {
                self.scheduler.plan_ready.wait(&mut state);
            } else {
                return;
            }
        }
    }

    /// Carries out a plan whose claim is held, and releases that.
    pub(super) fn run_plan(
        self: &Arc<Self>,
        state: &mut MutexGuard<'_, Schedule>,
        plan: Plan,
    ) -> Result<()> {
        let (claim, mut met_damage) = (plan.claim.clone(), false);
        let result = self.attempt(state, || {
            let result = self.compact(&plan);
            met_damage = plan.has_damaged_input() && plan.action == Action::Merge;
            drop(plan);
            self.remove_unused_tables();
            result
        });
        // The picker goes around damage, so there is no reason to pause.
        state.compactions.record(if met_damage { &Ok(()) } else { &result });
        state.release(&claim);
        self.start_compactions(state);
        self.scheduler.progress.notify_all();
        result
    }

    /// Runs `work` with the lock released, and reports its failure.
    fn attempt(
        &self,
        state: &mut MutexGuard<'_, Schedule>,
        work: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let result = MutexGuard::unlocked(state, || catch_panic(work));
        if let Some(error) = result.as_ref().err().filter(|error| error.kind() != ErrorKind::Closed)
        {
            state.last_error = Some(error.clone());
            MutexGuard::unlocked(state, || self.events.emit(Event::Failed(error)));
        }
        result
    }

    /// `sealed` must be the oldest: level 0 is ordered by file number.
    pub(super) fn flush_sealed(self: &Arc<Self>, sealed: &Sealed) -> Result<()> {
        let start = Instant::now();
        self.versions.lock().mend()?;
        let tables = compaction::flush(&self.factory, &sealed.memtable, &self.snapshots.list())?;
        let tables = tables.finish()?;
        let bytes_written = size_of_tables(&tables);
        let added = tables.into_iter().map(|file| (0, file)).collect();
        self.commit(
            Change { added, flushed: Some(sealed.flushed), ..Change::default() },
            Effect::None,
        )?;
        let log = sealed.log.lock().take();
        drop(log);
        self.dir().discard(FileName::Log(sealed.log_number));
        let duration = start.elapsed();
        self.scheduler.lock().work[0].count(0, bytes_written, duration);
        self.events.emit(Event::Flushed { bytes_written, duration });
        Ok(())
    }

    pub(super) fn compact(self: &Arc<Self>, plan: &Plan) -> Result<()> {
        let start = Instant::now();
        self.versions.lock().mend()?;
        let (bytes_read, outputs, altered) = match plan.action {
            Action::Move(_) => {
                plan.inputs.tables().for_each(|(_, file)| file.reset_allowed_seeks());
                (0, Vec::new(), None)
            }
            Action::Merge => {
                let compaction = Compaction {
                    plan,
                    factory: &self.factory,
                    tuning: &self.tuning,
                    snapshots: &self.snapshots.list(),
                    is_closing: &self.is_closed,
                    filter: self.compaction_filter.as_ref(),
                    altered: Default::default(),
                };
                (plan.inputs.size(), compaction.merge()?, compaction.altered.into_inner())
            }
        };
        let (level, bytes_written) = (plan.output_level(), size_of_tables(&outputs));
        self.commit(plan.change(outputs), altered.as_ref().map_or(Effect::None, Effect::Alters))?;
        let duration = start.elapsed();
        self.scheduler.lock().work[level].count(bytes_read, bytes_written, duration);
        self.events.emit(Event::Compacted { level, bytes_read, bytes_written, duration });
        Ok(())
    }

    /// Makes a change durable, and then shows it to readers.
    pub(super) fn commit(self: &Arc<Self>, change: Change, effect: Effect<'_>) -> Result<()> {
        let mut versions = self.versions.lock();
        versions.commit(&change)?;
        let mut stays: Vec<_> = change.added.iter().map(|(_, file)| file.meta.number).collect();
        stays.sort_unstable();
        let removed = change.removed.into_iter().map(|(_, file)| file);
        let mut state = self.scheduler.lock();
        state
            .retired
            .extend(removed.filter(|file| stays.binary_search(&file.meta.number).is_err()));
        state.version = versions.current().clone();
        state.pointers = versions.pointers().clone();
        if let Some(flushed) = change.flushed {
            state.sealed.retain(|sealed| sealed.log_number >= flushed.next_log);
            state.flushed = flushed.last_sequence;
        }
        match effect {
            Effect::None => {}
            Effect::Alters(keys) => {
                let old = self.read_state.load_full();
                self.snapshots.pin_during(&old, Some(keys), || self.show(&state));
            }
            Effect::Adds(sequence) => self.snapshots.exclude_during(|| {
                self.make_visible(sequence);
                self.show(&state);
            }),
        }
        self.publish(&mut state);
        Ok(())
    }

    /// Removes the retired tables that no reader holds any more.
    pub(super) fn remove_unused_tables(&self) {
        let mut state = self.scheduler.lock();
        let unused: Vec<_> = state.retired.extract_if(.., |f| Arc::strong_count(f) == 1).collect();
        drop(state);
        if !unused.is_empty() {
            let names: Vec<_> = unused.into_iter().map(|file| file.name).collect();
            names.into_iter().for_each(|name| self.dir().discard(name));
            self.factory.cache.forget_dropped();
        }
    }

    fn do_chores(self: &Arc<Self>, is_idle: bool) -> Result<()> {
        self.remove_unused_tables();
        release_spare_memory();
        self.read_summaries()?;
        if is_idle && self.memtable_hides_garbage()? {
            self.try_seal_memtable()?;
        }
        Ok(())
    }

    /// Tells the picker about tables that were there before this open.
    fn read_summaries(&self) -> Result<()> {
        let (version, start) = (self.read_state.load().version.clone(), Instant::now());
        for (_, file) in version.tables().filter(|(_, file)| file.summary.get().is_none()) {
            let is_needed_elsewhere = !self.scheduler.lock().sealed.is_empty();
            if is_needed_elsewhere || start.elapsed() > SUMMARY_TIME {
                break;
            }
            self.check_open()?;
            if let Err(error) = self.factory.cache.summary(file) {
                // Only a failed call is worth repeating. A block may take seconds to fail.
                if error.kind() != ErrorKind::Io || error.is_io(std::io::ErrorKind::OutOfMemory) {
                    file.summary.get_or_init(|| Summary::EMPTY);
                }
                return Err(error);
            }
        }
        Ok(())
    }

    /// Whether the memtable's deletions would free enough space to be worth an early flush.
    fn memtable_hides_garbage(&self) -> Result<bool> {
        let state = self.read_state.load_full();
        let Some(memtable) = state.memtables.first().filter(|memtable| memtable.deletions() > 0)
        else {
            return Ok(false);
        };
        let (mut first, mut last) = (memtable.cursor(), memtable.cursor());
        first.first()?;
        last.last()?;
        let (Some(first), Some(last)) = (first.key(), last.key()) else { return Ok(false) };
        let (entries, deletions) = (memtable.entries() as f64, memtable.deletions() as f64);
        // Each deletion may shadow a put in the same memtable.
        let shadowed = deletions.min(entries - deletions);
        let garbage = Garbage { size: memtable.memory() as f64, entries, deletions, shadowed };
        let keys = Bounds::spanning(first.user, last.user);
        Ok(self.snapshots.oldest() >= self.visible()
            && garbage.is_worth_reclaiming(&state.version, 0, &keys, self.order()))
    }
}
