//! Running what the scheduler starts, on the process's pool, and waiting for it. No I/O happens under
//! the scheduler's lock.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use super::awaited::{Awaited, MOST_IMMUTABLE_MEMTABLES, blocking_damage};
use super::housekeeping::{Housekeeper, RequestFlush};
use super::jobs::Jobs;
use super::scheduler::{Chore, Scheduler};
use crate::compaction::{Action, Claim, LEVEL0_TRIGGER, ManualCompaction, Plan};
use crate::engine::tree::Tree;
use crate::error::{Error, ErrorKind, Result, catch_panic};
use crate::events::Event;
use crate::format::range::Bounds;
use crate::process::{CompactionSlot, Pool, Purpose, Visitor};
use crate::sync::{Condvar, Mutex, MutexGuard};
use crate::version::Version;

pub(crate) struct Background {
    pub(crate) jobs: Jobs,
    pub(in crate::engine) tree: Arc<Tree>,
    visitor: Visitor<Self>,
    state: Mutex<State>,
    /// Notified when any work ends, well or badly, and when some gets no thread.
    progress: Condvar,
    pub(crate) housekeeper: Housekeeper,
}

#[derive(Default)]
struct State {
    scheduler: Scheduler,
    /// What the scheduler has started, and no thread has taken yet.
    ready: VecDeque<Work>,
    /// How many of the pool's threads are about to look at `ready`.
    threads_coming: usize,
    automatic_compactions: usize,
    /// When the pool will look in, for work that is to be tried again.
    wake_at: Option<Instant>,
    last_error: Option<Error>,
}

type Locked<'a> = MutexGuard<'a, State>;

enum Work {
    Chore(Chore),
    /// Its claim is held.
    Compaction(Plan, CompactionSlot),
}

impl State {
    /// Work for which no thread could be started.
    fn take_stranded(&mut self) -> Option<Work> {
        if self.ready.len() > self.threads_coming { self.ready.pop_front() } else { None }
    }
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
        self.background.find_threads(&mut state);
        self.background.progress.notify_all();
    }
}

impl Background {
    pub(in crate::engine) fn new(
        tree: Arc<Tree>,
        jobs: Jobs,
        request_flush: RequestFlush,
        visitor: Visitor<Self>,
    ) -> Self {
        let (state, progress) = Default::default();
        let housekeeper = Housekeeper::new(tree.clone(), request_flush);
        Self { jobs, tree, visitor, state, progress, housekeeper }
    }

    pub(crate) fn last_error(&self) -> Option<Error> {
        self.state.lock().last_error.clone()
    }

    /// Call when a flush has become due. If no thread can be started, this does the work.
    pub(crate) fn check_for_flushes(self: &Arc<Self>) {
        self.see_to_chores(self.state.lock());
    }

    /// Call when a compaction may have become due. It never waits, so reads may call it.
    pub(crate) fn check_for_compactions(self: &Arc<Self>) {
        let mut state = self.state.lock();
        self.start_compactions(&mut state);
        self.find_threads(&mut state);
    }

    /// Has another thread remove obsolete files, which takes long if there are many.
    pub(crate) fn remove_obsolete_files_soon(self: &Arc<Self>) {
        let mut state = self.state.lock();
        state.scheduler.note_obsolete_files();
        self.see_to_chores(state);
    }

    /// What [`Tree::request_housekeeping`] leads to.
    pub(crate) fn start_housekeeping(self: &Arc<Self>) {
        let mut state = self.state.lock();
        state.scheduler.request_housekeeping();
        self.see_to_chores(state);
    }

    /// Syncs the writes so far, for the feeds. It runs a while after a write that was not synced.
    pub(crate) fn sync_changes(self: &Arc<Self>) {
        let Some(recorder) = self.tree.recorder() else { return };
        if self.attempt(|| recorder.sync_in_background(|| self.tree.visible())).is_err() {
            self.tree.request_housekeeping();
        }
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
            let (needs_flush, needs_compaction) = awaited.needs(&self.tree);
            let needs_chore = needs_flush || awaits_rest && state.scheduler.is_changing_files();
            if needs_chore {
                state.scheduler.flushes.demand(failed_flushes)?;
                self.start_chore(&mut state);
                self.find_threads(&mut state);
            }
            if needs_compaction {
                state.scheduler.compactions.demand(failed_compactions)?;
                state.scheduler.expect_no_flush();
                self.start_compactions(&mut state);
                self.find_threads(&mut state);
                // Picking fails if the comparator panics.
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
            state = self.wait_or_work(state);
        }
    }

    pub(crate) fn has_room(&self) -> bool {
        Awaited::Room.needs(&self.tree) == (false, false)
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
            let _slot = Pool::shared().compaction_slot();
            self.run_plan(plan).and(self.remove_obsolete_tables())?;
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
        let granted = loop {
            // `None` to wait on.
            let decision = catch_panic(|| {
                self.tree.check_open()?;
                if !state.scheduler.is_next(ticket) {
                    return Ok(None);
                }
                let wanted = want(&self.tree.read_state().version);
                let order = self.tree.order();
                let is_blocked = wanted
                    .as_ref()
                    .is_some_and(|it| !state.scheduler.try_claim(ticket, &it.0, order));
                Ok((!is_blocked).then_some(wanted))
            });
            match decision.transpose() {
                Some(granted) => break granted,
                None => state = self.wait_or_work(state),
            }
        };
        state.scheduler.leave_queue(ticket);
        self.start_compactions(&mut state);
        self.find_threads(&mut state);
        self.progress.notify_all();
        Ok(granted?.map(|(claim, wanted)| (HeldClaim { background: self, claim }, wanted)))
    }

    /// Once the tree is closing, wakes whoever waits, so that they notice.
    pub(crate) fn wake_everyone(&self) {
        let _state = self.state.lock();
        self.progress.notify_all();
    }

    /// After [`wake_everyone`](Self::wake_everyone), waits until no thread changes the files.
    pub(crate) fn join(self: &Arc<Self>) {
        let mut state = self.state.lock();
        while state.scheduler.claims_held() > 0 || state.scheduler.is_doing_chore() {
            state = self.wait_or_work(state);
        }
        drop(state);
        self.visitor.end_visits();
    }

    /// Returns after some progress, which is this thread's own if there is no other to make it.
    fn wait_or_work<'a>(self: &'a Arc<Self>, mut state: Locked<'a>) -> Locked<'a> {
        let Some(work) = state.take_stranded() else { return self.progress.wait(state) };
        state = self.perform(state, work);
        self.find_threads(&mut state);
        state
    }

    fn see_to_chores<'a>(self: &'a Arc<Self>, mut state: Locked<'a>) {
        self.start_chore(&mut state);
        self.find_threads(&mut state);
        // Beside other threads that write, there might always be more.
        let flushes_before = state.scheduler.flushes_done();
        while state.ready.len() > state.threads_coming
            && state.scheduler.flushes_done() - flushes_before <= MOST_IMMUTABLE_MEMTABLES as u64
        {
            state = self.wait_or_work(state);
        }
    }

    fn start_chore(&self, state: &mut State) {
        let has_immutable = self.tree.read_state().immutable_memtables() > 0;
        if self.tree.check_open().is_ok()
            && let Some(chore) = state.scheduler.start_chore(has_immutable, Instant::now())
        {
            state.ready.push_front(Work::Chore(chore));
        }
    }

    /// A database may always run one compaction, and more while the pool has slots to spare.
    fn start_compactions(&self, state: &mut State) {
        if self.tree.check_open().is_err() {
            return;
        }
        let (pool, mut slots) = (Pool::shared(), Vec::new());
        let State { scheduler, automatic_compactions, ready, .. } = state;
        let expects_flush = scheduler.expects_flush();
        let most = self.jobs.tuning.most_subcompactions.saturating_add(1);
        let plans = scheduler.start_compactions(Instant::now(), most, |claims| {
            let slot = match *automatic_compactions + slots.len() {
                0 => Some(pool.compaction_slot()),
                _ => pool.extra_compaction_slot(self.jobs.tuning.pool_size),
            };
            let Some(slot) = slot else { return Ok(None) };
            Ok(catch_panic(|| Ok(self.jobs.pick(claims, expects_flush)))?
                .inspect(|_| slots.push(slot)))
        });
        *automatic_compactions += plans.len();
        ready.extend(plans.into_iter().zip(slots).map(|(plan, slot)| Work::Compaction(plan, slot)));
    }

    /// Gets a thread for each piece of work that is ready, and a timer for what has to wait.
    fn find_threads(self: &Arc<Self>, state: &mut State) {
        while state.ready.len() > state.threads_coming {
            let visitor = self.visitor.clone();
            if !Pool::shared().spawn(Purpose::Other, move || visitor.visit(Self::work_on_pool)) {
                self.progress.notify_all();
                break;
            }
            state.threads_coming += 1;
        }
        if let Some(deadline) = state.scheduler.next_deadline()
            && state.wake_at.is_none_or(|at| deadline < at)
            && self.tree.check_open().is_ok()
        {
            let visitor = self.visitor.clone();
            let wake = move || visitor.visit(Self::retry);
            state.wake_at = Pool::shared().spawn_at(deadline, wake).map(|_| deadline);
            if state.wake_at.is_none() && state.scheduler.expects_flush() {
                state.scheduler.expect_no_flush();
                self.start_compactions(state);
                self.find_threads(state);
            }
        }
    }

    fn retry(self: &Arc<Self>) {
        let mut state = self.state.lock();
        state.wake_at = None;
        state.scheduler.end_pauses(Instant::now());
        self.start_compactions(&mut state);
        self.see_to_chores(state);
    }

    fn work_on_pool(self: &Arc<Self>) {
        let mut state = self.state.lock();
        while let Some(work) = state.ready.pop_front() {
            state.threads_coming -= 1;
            match work {
                Work::Chore(_) => Purpose::Flush.name_this_thread(),
                Work::Compaction(..) => Purpose::Compaction.name_this_thread(),
            }
            state = self.perform(state, work);
            state.threads_coming += 1;
            self.find_threads(&mut state);
        }
        state.threads_coming -= 1;
    }

    /// Does `work` without the lock, and starts what may follow it.
    fn perform<'a>(self: &'a Arc<Self>, mut state: Locked<'a>, work: Work) -> Locked<'a> {
        drop(state);
        match work {
            Work::Chore(chore) => {
                let start = Instant::now();
                let result = self.do_chore(chore);
                state = self.state.lock();
                if chore == Chore::Flush && self.tree.read_state().level0_tables() >= LEVEL0_TRIGGER
                {
                    state.scheduler.expect_flush(start.elapsed(), Instant::now());
                }
                state.scheduler.finish_chore(&result, Instant::now());
                if chore != Chore::RemoveObsoleteFiles {
                    self.start_compactions(&mut state);
                }
                self.start_chore(&mut state);
            }
            Work::Compaction(plan, slot) => {
                let claim = plan.claim.clone();
                // The error has been recorded for whoever waits.
                let _ = self.run_plan(plan);
                drop(slot);
                state = self.end_compaction(&claim);
            }
        }
        self.progress.notify_all();
        state
    }

    /// Removing a large file can take milliseconds, so the next compaction starts beside that. It
    /// waits only if the removals fall behind.
    fn end_compaction(self: &Arc<Self>, claim: &Claim) -> Locked<'_> {
        let mut state = self.state.lock();
        let removes_later = state.scheduler.start_removing_inputs();
        if !removes_later {
            drop(state);
            let _ = self.remove_obsolete_tables();
            state = self.state.lock();
        }
        state.scheduler.release(claim);
        state.automatic_compactions -= 1;
        self.start_compactions(&mut state);
        if removes_later {
            self.find_threads(&mut state);
            self.progress.notify_all();
            drop(state);
            let _ = self.remove_obsolete_tables();
            state = self.state.lock();
            state.scheduler.finish_removing_inputs();
        }
        state
    }

    fn remove_obsolete_tables(&self) -> Result<()> {
        self.attempt(|| {
            self.tree.remove_obsolete_tables();
            Ok(())
        })
    }

    fn do_chore(&self, chore: Chore) -> Result<()> {
        match chore {
            Chore::Flush => self.attempt(|| self.jobs.flush()),
            Chore::RemoveObsoleteFiles => self.attempt(|| {
                self.tree.remove_obsolete_logs();
                self.tree.remove_obsolete_tables();
                Ok(())
            }),
            Chore::Housekeeping => {
                // A file that cannot be removed yet is no fault of the database, so only the
                // scheduler hears of it.
                let removed = catch_panic(|| self.tree.retry_failed_removals());
                let changes = self.attempt(|| self.housekeeper.see_to_changes());
                let keep_house = || {
                    let next_round = self.housekeeper.keep_house()?;
                    self.state.lock().scheduler.plan_housekeeping(next_round);
                    Ok(())
                };
                self.attempt(keep_house).and(changes).and(removed)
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
        result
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
