//! The one pool of background threads.
//!
//! A job never waits in a queue: it goes to an idle thread or to a new one. So a flush does not wait
//! behind a compaction, nor one database behind another's slow disk. What bounds the threads is that
//! a database asks for few, and for extra compactions only while the pool has a slot for them.

use std::collections::BTreeMap;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use super::budget;
use super::fork::{PerProcess, Process};
use super::thread::{Purpose, Thread};
use crate::sync::{Condvar, Mutex, MutexGuard};

/// A thread ends when it has had nothing to do for this long.
const IDLE_TIME: Duration = Duration::from_secs(1);
/// Timed jobs are mostly brief, and often due together. Each waits this long for the thread of the
/// one before, so that a hundred of them do not start a hundred threads.
const TIMER_PATIENCE: Duration = Duration::from_millis(10);

/// After a thread could not be started, none is tried for this long. Each write might ask.
const REFUSAL_TIME: Duration = Duration::from_millis(1);

type Job = Box<dyn FnOnce() + Send>;

static POOL: PerProcess<Mutex<Weak<Pool>>> = PerProcess::new();

/// Whoever may need threads holds this. When the last holder lets go, they have all ended, so a
/// program that has closed its databases can unload the library.
pub(crate) struct Pool {
    shared: Arc<Shared>,
    process: Process,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    /// For the thread that keeps time: a deadline is new, or another thread has become idle.
    timer_news: Condvar,
    compactions: AtomicUsize,
}

#[derive(Default)]
struct State {
    workers: BTreeMap<WorkerId, Worker>,
    /// The last to have had work gets the next, so that threads which are not needed can end.
    idle: Vec<WorkerId>,
    /// The last to end for idleness. The next joins it, or else the end of the pool does.
    ended: Option<Thread>,
    timers: BTreeMap<Timer, Job>,
    has_timer_thread: bool,
    is_timer_waiting_for_thread: bool,
    refused_at: Option<Instant>,
    is_ending: bool,
    last_id: u64,
}

type WorkerId = u64;

/// Names a timed job, and sorts by its deadline.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Timer(Instant, u64);

struct Worker {
    thread: Option<Thread>,
    wake: Arc<Condvar>,
    job: Option<(Purpose, Job)>,
}

/// Counts as one running compaction until it is dropped.
pub(crate) struct CompactionSlot(Arc<Shared>);

impl Drop for CompactionSlot {
    fn drop(&mut self) {
        self.0.compactions.fetch_sub(1, Relaxed);
    }
}

impl Pool {
    /// The pool of this process. It starts with no thread.
    pub(crate) fn shared() -> Arc<Self> {
        let mut known = POOL.get().lock();
        known.upgrade().unwrap_or_else(|| {
            let pool = Arc::new(Self { shared: Arc::default(), process: Process::current() });
            *known = Arc::downgrade(&pool);
            pool
        })
    }

    /// `None` if nobody holds the pool.
    pub(super) fn existing() -> Option<Arc<Self>> {
        POOL.get().lock().upgrade()
    }

    /// Runs `job` on another thread at once. False if there is none and none can be started.
    #[must_use]
    pub(crate) fn spawn(&self, purpose: Purpose, job: impl FnOnce() + Send + 'static) -> bool {
        let refused = self.shared.hand_over(&mut self.shared.state.lock(), purpose, Box::new(job));
        refused.is_ok()
    }

    /// Runs `job` at `deadline`, if the pool is still there. `None` if no thread can be started.
    #[must_use]
    pub(crate) fn spawn_at(
        &self,
        deadline: Instant,
        job: impl FnOnce() + Send + 'static,
    ) -> Option<Timer> {
        let mut state = self.shared.state.lock();
        if !state.has_timer_thread {
            let shared = self.shared.clone();
            let keep_time = Box::new(move || shared.keep_time());
            self.shared.hand_over(&mut state, Purpose::Other, keep_time).ok()?;
            state.has_timer_thread = true;
        } else if state.timers.keys().next().is_none_or(|first| deadline < first.0) {
            self.shared.timer_news.notify_all();
        }
        state.last_id += 1;
        let timer = Timer(deadline, state.last_id);
        state.timers.insert(timer, Box::new(job));
        Some(timer)
    }

    /// Does nothing if the job has begun.
    pub(super) fn cancel(&self, timer: Timer) {
        let job = self.shared.state.lock().timers.remove(&timer);
        drop(job);
    }

    /// For the one compaction that every database may always run.
    pub(crate) fn compaction_slot(&self) -> CompactionSlot {
        self.shared.compactions.fetch_add(1, Relaxed);
        CompactionSlot(self.shared.clone())
    }

    /// For any other: `None` if `pool_size` are running in the process already.
    pub(crate) fn extra_compaction_slot(&self, pool_size: usize) -> Option<CompactionSlot> {
        let take = |running| (running < pool_size).then_some(running + 1);
        self.shared.compactions.fetch_update(Relaxed, Relaxed, take).ok()?;
        Some(CompactionSlot(self.shared.clone()))
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        if !self.process.is_current() {
            return mem::forget(self.shared.clone());
        }
        let mut state = self.shared.state.lock();
        state.is_ending = true;
        self.shared.timer_news.notify_all();
        let timers = mem::take(&mut state.timers);
        let mut threads = Vec::from_iter(state.ended.take());
        for worker in state.workers.values_mut() {
            worker.wake.notify_all();
            threads.extend(worker.thread.take());
        }
        drop(state);
        drop(timers);
        threads.into_iter().for_each(Thread::join);
    }
}

impl Shared {
    /// Gives the job back if there is no thread for it.
    fn hand_over(
        self: &Arc<Self>,
        state: &mut State,
        purpose: Purpose,
        job: Job,
    ) -> Result<(), Job> {
        let id = state.idle.pop().or_else(|| self.start_worker(state));
        let Some(worker) = id.and_then(|id| state.workers.get_mut(&id)) else { return Err(job) };
        worker.job = Some((purpose, job));
        worker.wake.notify_all();
        Ok(())
    }

    fn start_worker(self: &Arc<Self>, state: &mut State) -> Option<WorkerId> {
        if state.refused_at.is_some_and(|at| at.elapsed() < REFUSAL_TIME) {
            return None;
        }
        state.last_id += 1;
        let (id, shared) = (state.last_id, self.clone());
        let is_allowed = budget::allows_threads(state.workers.len() + 1);
        let thread = is_allowed.then(|| Thread::start(Box::new(move || shared.work(id)))).flatten();
        state.refused_at = thread.is_none().then(Instant::now);
        let thread = thread?;
        state.workers.insert(id, Worker { thread: Some(thread), wake: Arc::default(), job: None });
        Some(id)
    }

    /// The life of one thread.
    fn work(&self, id: WorkerId) {
        let (mut state, mut idle_until) = (self.state.lock(), Instant::now());
        while let Some(worker) = state.workers.get_mut(&id) {
            let wake = worker.wake.clone();
            if let Some((purpose, job)) = worker.job.take() {
                drop(state);
                purpose.name_this_thread();
                run(job);
                state = self.state.lock();
                state.idle.push(id);
                if state.is_timer_waiting_for_thread {
                    self.timer_news.notify_all();
                }
                idle_until = Instant::now() + IDLE_TIME;
            } else if state.is_ending || Instant::now() >= idle_until {
                state.idle.retain(|&idle| idle != id);
                let own = state.workers.remove(&id).and_then(|worker| worker.thread);
                let before = mem::replace(&mut state.ended, own);
                drop(state);
                return before.into_iter().for_each(Thread::join);
            } else {
                state = wake.wait_until(state, idle_until);
            }
        }
    }

    /// Starts each timed job when it is due, and ends when there are none.
    fn keep_time(self: &Arc<Self>) {
        let mut state = self.state.lock();
        while let Some(first) = state.timers.first_entry() {
            let deadline = first.key().0;
            if Instant::now() < deadline {
                state = self.timer_news.wait_until(state, deadline);
                continue;
            }
            let job = first.remove();
            if let Err(job) = self.hand_over(&mut state, Purpose::Other, job) {
                drop(state);
                run(job);
                state = self.state.lock();
            }
            state = self.wait_for_idle_thread(state);
        }
        state.has_timer_thread = false;
    }

    fn wait_for_idle_thread<'a>(&self, mut state: MutexGuard<'a, State>) -> MutexGuard<'a, State> {
        let deadline = Instant::now() + TIMER_PATIENCE;
        state.is_timer_waiting_for_thread = true;
        while state.idle.is_empty() && !state.timers.is_empty() && Instant::now() < deadline {
            state = self.timer_news.wait_until(state, deadline);
        }
        state.is_timer_waiting_for_thread = false;
        state
    }
}

/// Jobs report their own panics. One that does not must still not end the process.
fn run(job: Job) {
    drop(catch_unwind(AssertUnwindSafe(job)));
}
