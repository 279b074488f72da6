//! Running a transaction again after a conflict, and holding back other commits so that it can win.

use std::sync::Arc;
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use stepwell::Result;

use crate::error;
use crate::fork::Process;
use crate::sync::{Monitor, Mutex, has_come};

const MOST_ATTEMPTS: u32 = 500;
/// This attempt has priority, and so has each later one whose number is a power of two. Priority is no
/// help against plain writes, so it must not hold others back at every attempt.
const FIRST_WITH_PRIORITY: u32 = 4;
/// Priority lasts twice as long as the longest attempt without it, and a few time slices more. It has to
/// end, since the closure may be waiting for a commit that it holds back.
const MARGIN: Duration = Duration::from_millis(100);
const LONGEST: Duration = Duration::from_secs(60);

/// A queue in which commits pass together, and an attempt with priority alone.
#[derive(Default)]
pub(super) struct Gate(Mutex<Vec<Arc<Waiter>>>);

struct Waiter {
    thread: ThreadId,
    has_priority: bool,
    /// Each has its own, so that a change wakes only those who come next.
    state: Monitor<State>,
}

#[derive(Clone, Copy)]
enum State {
    Queued,
    HasPriorityUntil(Instant),
    Gone,
}

pub(super) struct Pass<'a> {
    gate: &'a Gate,
    waiter: Arc<Waiter>,
    process: Process,
}

impl Waiter {
    fn set(&self, new: State) {
        let mut state = self.state.lock();
        *state = new;
        state.notify_all();
    }

    /// Returns when it has left, or its priority has lapsed.
    fn wait(&self, deadline: Option<Instant>) -> Result<()> {
        let mut state = self.state.lock();
        loop {
            let lapse = match *state {
                State::Queued => None,
                State::HasPriorityUntil(until) if Instant::now() < until => Some(until),
                _ => return Ok(()),
            };
            if has_come(deadline) {
                return Err(error::timed_out());
            }
            state = state.wait(lapse.into_iter().chain(deadline).min());
        }
    }
}

impl Gate {
    /// With `priority`, keeps others out for at most so long. `None` if this thread has had priority and
    /// has not left yet.
    pub(super) fn enter(
        &self,
        priority: Option<Duration>,
        deadline: Option<Instant>,
    ) -> Result<Option<Pass<'_>>> {
        let (thread, has_priority) = (thread::current().id(), priority.is_some());
        let waiter = Arc::new(Waiter { thread, has_priority, state: Monitor::new(State::Queued) });
        let in_the_way: Vec<_> = {
            let mut waiters = self.0.lock();
            if waiters.iter().any(|other| other.thread == thread) {
                return Ok(None);
            }
            let in_the_way = waiters
                .iter()
                .filter(|other| has_priority || other.has_priority)
                .cloned()
                .collect();
            waiters.push(waiter.clone());
            in_the_way
        };
        let pass = Pass { gate: self, waiter, process: Process::current() };
        in_the_way.iter().rev().try_for_each(|other| other.wait(deadline))?;
        if let Some(limit) = priority {
            pass.waiter.set(State::HasPriorityUntil(Instant::now() + limit));
        }
        Ok(Some(pass))
    }
}

impl Drop for Pass<'_> {
    fn drop(&mut self) {
        // The transaction's closure may have forked.
        if self.process.is_current() {
            self.gate.0.lock().retain(|other| !Arc::ptr_eq(other, &self.waiter));
            self.waiter.set(State::Gone);
        }
    }
}

pub(crate) struct Attempts<'a> {
    /// `None` if the tree takes no writes.
    gate: Option<&'a Gate>,
    /// If there is one, it takes the place of the limit on attempts.
    deadline: Option<Instant>,
    number: u32,
    priority: Option<Pass<'a>>,
    longest: Duration,
}

impl<'a> Attempts<'a> {
    pub(super) fn first(gate: Option<&'a Gate>, deadline: Option<Instant>) -> Self {
        Self { gate, deadline, number: 1, priority: None, longest: Duration::ZERO }
    }

    /// Call after a conflict, with how long the closure ran. Waits until the next attempt may begin, or
    /// says that there is none.
    pub(crate) fn another(&mut self, work: Duration) -> Result<bool> {
        let may_go_on = self.number < MOST_ATTEMPTS || self.deadline.is_some();
        let Some(gate) = self.gate.filter(|_| may_go_on) else { return Ok(false) };
        if self.priority.take().is_none() {
            self.longest = self.longest.max(work);
        }
        self.number = self.number.saturating_add(1);
        if self.number >= FIRST_WITH_PRIORITY && self.number.is_power_of_two() {
            self.priority =
                gate.enter(Some((2 * self.longest + MARGIN).min(LONGEST)), self.deadline)?;
        } else {
            thread::yield_now();
        }
        Ok(true)
    }
}
