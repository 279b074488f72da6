//! The threads that run what the scheduler starts, and waiting for them. No I/O happens under the
//! scheduler's lock.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Instant;

use super::jobs::Jobs;
use super::scheduler::{Chore, Scheduler};
use crate::compaction::{Action, Claim, LEVEL0_STOP, ManualCompaction, Picker, Plan};
use crate::engine::tree::Tree;
use crate::error::{Error, ErrorKind, Result, catch_panic};
use crate::events::Event;
use crate::format::file_name::FileNumber;
use crate::format::range::Bounds;
use crate::memtable::release_spare_memory;
use crate::sync::{Condvar, Mutex, MutexGuard};
use crate::version::Version;

pub(crate) const MOST_IMMUTABLE_MEMTABLES: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Awaited {
    /// Until another memtable may become immutable.
    Room,
    FlushOfLogsBelow(FileNumber),
    /// Until level 0 has fewer tables than this.
    Level0Below(usize),
    /// Until nothing is running and nothing is due, or else until this many more flushes are done.
    Rest {
        most_flushes: u64,
    },
}

/// Asks for the memtable to be flushed, if that needs no waiting. It is the background's one request
/// of the write path, of which it knows nothing else.
type RequestFlush = Box<dyn Fn() -> Result<()> + Send + Sync>;

pub(crate) struct Background {
    pub(crate) jobs: Jobs,
    tree: Arc<Tree>,
    request_flush: RequestFlush,
    state: Mutex<State>,
    chore_due: Condvar,
    plan_ready: Condvar,
    /// Notified when any work ends, well or badly.
    progress: Condvar,
}

struct State {
    scheduler: Scheduler,
    /// Compactions that have their claims, and wait for a thread to take them.
    ready: VecDeque<Plan>,
    /// Each thread starts when it is first needed.
    flusher: Option<JoinHandle<()>>,
    compactors: Vec<JoinHandle<()>>,
    last_error: Option<Error>,
}

/// Keeps compactions out of a part of the tree until it is dropped.
pub(crate) struct HeldClaim<'a> {
    background: &'a Arc<Background>,
    claim: Claim,
}

impl Drop for HeldClaim<'_> {
    fn drop(&mut self) {
        let mut state = self.background.state.lock();
        state.scheduler.release(&self.claim);
        self.background.start_compactions(&mut state);
        self.background.progress.notify_all();
    }
}

impl Background {
    pub(in crate::engine) fn new(tree: Arc<Tree>, jobs: Jobs, request_flush: RequestFlush) -> Self {
        let state = Mutex::new(State {
            scheduler: Scheduler::new(Instant::now()),
            ready: VecDeque::new(),
            flusher: None,
            compactors: Vec::new(),
            last_error: None,
        });
        let (chore_due, plan_ready, progress) = Default::default();
        Self { jobs, tree, request_flush, state, chore_due, plan_ready, progress }
    }

    pub(crate) fn last_error(&self) -> Option<Error> {
        self.state.lock().last_error.clone()
    }

    /// Call when a flush or housekeeping may have become due.
    pub(crate) fn check_for_chores(self: &Arc<Self>) {
        self.wake_flusher(&mut self.state.lock());
    }

    /// Call when a compaction may have become due.
    pub(crate) fn check_for_compactions(self: &Arc<Self>) {
        self.start_compactions(&mut self.state.lock());
    }

    /// Has the flush thread remove obsolete files, which takes long if there are many.
    pub(crate) fn remove_obsolete_files_soon(self: &Arc<Self>) {
        let mut state = self.state.lock();
        state.scheduler.note_obsolete_files();
        self.wake_flusher(&mut state);
    }

    /// Fails if the work that is waited for does. Returns whether there was any need to wait.
    pub(crate) fn wait_for(self: &Arc<Self>, awaited: Awaited) -> Result<bool> {
        let mut state = self.state.lock();
        let failed_flushes = state.scheduler.flushes.failures();
        let failed_compactions = state.scheduler.compactions.failures();
        let flushes_before = state.scheduler.flushes_done();
        let awaits_rest = matches!(awaited, Awaited::Rest { .. });
        let mut has_waited = false;
        loop {
            self.tree.check_open()?;
            if let Awaited::Rest { most_flushes } = awaited
                && state.scheduler.flushes_done() - flushes_before > most_flushes
            {
                return Ok(has_waited);
            }
            let (needs_flush, needs_compaction) = self.needs(awaited);
            let needs_chore = needs_flush || awaits_rest && state.scheduler.is_changing_files();
            // Each is demanded again after the start, which fails if there is no thread for it.
            if needs_chore {
                state.scheduler.flushes.demand(failed_flushes)?;
                self.wake_flusher(&mut state);
                state.scheduler.flushes.demand(failed_flushes)?;
            }
            if needs_compaction {
                state.scheduler.compactions.demand(failed_compactions)?;
                self.start_compactions(&mut state);
                state.scheduler.compactions.demand(failed_compactions)?;
            }
            let awaits_compaction = needs_compaction && state.scheduler.is_compacting();
            if needs_compaction && !awaits_compaction && !awaits_rest {
                self.tree.check_open()?;
                return Err(blocking_damage(&self.tree.read_state().version));
            }
            if !needs_chore && !awaits_compaction {
                return Ok(has_waited);
            }
            has_waited = true;
            self.progress.wait(&mut state);
        }
    }

    pub(crate) fn has_room(&self) -> bool {
        self.needs(Awaited::Room) == (false, false)
    }

    /// Whether `awaited` needs a flush, and whether it needs a compaction.
    fn needs(&self, awaited: Awaited) -> (bool, bool) {
        let state = self.tree.read_state();
        let (immutables, level0_tables) = (state.immutable_memtables(), state.level0_tables());
        match awaited {
            Awaited::Room => (immutables >= MOST_IMMUTABLE_MEMTABLES, level0_tables >= LEVEL0_STOP),
            Awaited::FlushOfLogsBelow(log) => {
                let oldest = self.tree.oldest_immutable();
                (oldest.is_some_and(|(_, flushed)| flushed.next_log <= log), false)
            }
            Awaited::Level0Below(tables) => (false, level0_tables >= tables),
            Awaited::Rest { .. } => (immutables > 0, true),
        }
    }

    /// Waits for the compactions that are running, and for the callers that came earlier.
    pub(crate) fn claim_whole_tree(self: &Arc<Self>) -> Result<HeldClaim<'_>> {
        let claimed = self.claim(|_| Some((Claim::EVERYTHING, ())))?;
        claimed.map(|(held, ())| held).ok_or_else(Error::closed)
    }

    /// Runs on the caller's thread, one step at a time, in turn with all other work on the tables.
    pub(crate) fn compact_range(self: &Arc<Self>, keys: Bounds) -> Result<()> {
        let (order, tuning) = (self.tree.order(), &self.jobs.tuning);
        let version = self.tree.read_state().version.clone();
        let mut manual = catch_panic(|| Ok(ManualCompaction::new(&version, keys, order, tuning)))?;
        drop(version);
        while let Some((_held, plan)) =
            self.claim(|version| manual.next_step(version).map(|plan| (plan.claim.clone(), plan)))?
        {
            self.run_plan(plan)?;
            manual.finish_step();
        }
        Ok(())
    }

    /// Queues for the claim that `want` makes of the version at the time. `None` if it wants none.
    fn claim<T>(
        self: &Arc<Self>,
        mut want: impl FnMut(&Arc<Version>) -> Option<(Claim, T)>,
    ) -> Result<Option<(HeldClaim<'_>, T)>> {
        let mut state = self.state.lock();
        let ticket = state.scheduler.enqueue();
        let granted = catch_panic(|| {
            loop {
                self.tree.check_open()?;
                if state.scheduler.is_next(ticket) {
                    let Some(wanted) = want(&self.tree.read_state().version) else {
                        return Ok(None);
                    };
                    if state.scheduler.try_claim(ticket, &wanted.0, self.tree.order()) {
                        return Ok(Some(wanted));
                    }
                }
                self.progress.wait(&mut state);
            }
        });
        state.scheduler.leave_queue(ticket);
        self.start_compactions(&mut state);
        self.progress.notify_all();
        Ok(granted?.map(|(claim, wanted)| (HeldClaim { background: self, claim }, wanted)))
    }

    /// Once the tree is closing, wakes whoever waits, so that they notice.
    pub(crate) fn wake_everyone(&self) {
        let _state = self.state.lock();
        for condition in [&self.chore_due, &self.plan_ready, &self.progress] {
            condition.notify_all();
        }
    }

    /// After [`wake_everyone`](Self::wake_everyone), waits until no thread changes the files.
    pub(crate) fn join(&self) {
        let mut state = self.state.lock();
        let mut threads = mem::take(&mut state.compactors);
        threads.extend(state.flusher.take());
        // Their work runs under `catch_panic`, so there is no panic to pass on.
        MutexGuard::unlocked(&mut state, || threads.into_iter().for_each(|it| drop(it.join())));
        self.progress.wait_while(&mut state, |state| state.scheduler.claims_held() > 0);
    }

    fn spawn(self: &Arc<Self>, name: &str, work: fn(&Arc<Self>)) -> Result<JoinHandle<()>> {
        let background = self.clone();
        let thread = thread::Builder::new().name(name.into()).spawn(move || work(&background));
        thread.map_err(|cause| Error::io("start a thread", cause))
    }

    fn wake_flusher(self: &Arc<Self>, state: &mut State) {
        if state.flusher.is_none() && self.tree.check_open().is_ok() {
            match self.spawn("stepwell-flush", Self::run_flusher) {
                Ok(thread) => state.flusher = Some(thread),
                Err(error) => state.scheduler.flushes.record(&Err(error), Instant::now()),
            }
        }
        self.chore_due.notify_one();
    }

    /// Hands each compaction that may start to a thread.
    fn start_compactions(self: &Arc<Self>, state: &mut State) {
        if self.tree.check_open().is_ok() {
            let (now, State { scheduler, compactors, .. }) = (Instant::now(), &mut *state);
            let plans = scheduler.start_compactions(now, |claims| {
                let plan = catch_panic(|| Ok(self.pick(claims)))?;
                if plan.is_some() && compactors.len() <= claims.len() {
                    compactors.push(self.spawn("stepwell-compact", Self::run_compactor)?);
                }
                Ok(plan)
            });
            for plan in plans {
                state.ready.push_back(plan);
                self.plan_ready.notify_one();
            }
        }
    }

    fn pick(&self, claims: &[Claim]) -> Option<Plan> {
        let picker = Picker {
            version: &self.tree.read_state().version.clone(),
            order: self.tree.order(),
            tuning: &self.jobs.tuning,
            pointers: &self.tree.compact_pointers(),
            claims,
            oldest_snapshot: self.tree.oldest_snapshot(),
        };
        picker.pick()
    }

    /// Flushes have a thread of their own, so that they never wait for a compaction.
    fn run_flusher(self: &Arc<Self>) {
        let mut sequence_at_housekeeping = self.tree.visible();
        let mut state = self.state.lock();
        while self.tree.check_open().is_ok() {
            let has_immutable = self.tree.read_state().immutable_memtables() > 0;
            let Some(chore) = state.scheduler.start_chore(has_immutable, Instant::now()) else {
                let deadline = state.scheduler.next_deadline(has_immutable);
                self.chore_due.wait_until(&mut state, deadline);
                continue;
            };
            let work = || match chore {
                Chore::Flush => self.jobs.flush(),
                Chore::RemoveObsoleteFiles => {
                    self.tree.remove_obsolete_logs();
                    self.tree.remove_obsolete_tables();
                    Ok(())
                }
                Chore::Housekeeping => {
                    let before = mem::replace(&mut sequence_at_housekeeping, self.tree.visible());
                    self.keep_house(before == sequence_at_housekeeping)
                }
            };
            let result = MutexGuard::unlocked(&mut state, || self.attempt(work));
            state.scheduler.finish_chore(&result, Instant::now());
            if chore != Chore::RemoveObsoleteFiles {
                self.start_compactions(&mut state);
            }
            self.progress.notify_all();
        }
    }

    fn keep_house(&self, is_idle: bool) -> Result<()> {
        self.tree.remove_obsolete_tables();
        release_spare_memory();
        self.jobs.read_summaries()?;
        if is_idle && self.jobs.memtable_hides_garbage()? {
            (self.request_flush)()?;
        }
        Ok(())
    }

    fn run_compactor(self: &Arc<Self>) {
        let mut state = self.state.lock();
        loop {
            if let Some(plan) = state.ready.pop_front() {
                MutexGuard::unlocked(&mut state, || {
                    let _held = HeldClaim { background: self, claim: plan.claim.clone() };
                    // The error has been recorded for whoever waits.
                    let _ = self.run_plan(plan);
                });
            } else if self.tree.check_open().is_ok() {
                self.plan_ready.wait(&mut state);
            } else {
                return;
            }
        }
    }

    /// Carries out a plan whose claim is held.
    fn run_plan(&self, plan: Plan) -> Result<()> {
        let result = self.attempt(|| self.jobs.compact(&plan));
        // The picker goes around damage, so there is no reason to pause.
        let met_damage = plan.has_damaged_input() && plan.action == Action::Merge;
        let recorded = if met_damage { &Ok(()) } else { &result };
        self.state.lock().scheduler.compactions.record(recorded, Instant::now());
        self.progress.notify_all();
        drop(plan);
        result.and(self.attempt(|| {
            self.tree.remove_obsolete_tables();
            Ok(())
        }))
    }

    /// Runs `work` and reports its failure. Call with no lock held.
    fn attempt(&self, work: impl FnOnce() -> Result<()>) -> Result<()> {
        catch_panic(work).inspect_err(|error| {
            if error.kind() != ErrorKind::Closed {
                self.state.lock().last_error = Some(error.clone());
                self.jobs.events.emit(Event::Failed(error));
            }
        })
    }
}

/// Level 0 is full and no compaction can run, which only damaged tables can bring about.
fn blocking_damage(version: &Version) -> Error {
    let damage = version.tables().find_map(|(_, file)| file.damage.get().cloned());
    damage.unwrap_or_else(|| Error::corruption("level 0 is full and cannot be compacted"))
}
