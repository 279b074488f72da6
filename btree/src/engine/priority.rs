//! Running a transaction again after a conflict, and holding back other commits so that it can win.

use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use stepwell::Result;

use crate::error;
use crate::fork::Process;
use crate::sync::{Monitor, has_come};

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
pub(super) struct Gate(Monitor<Queue>);

#[derive(Default)]
struct Queue {
    entries: Vec<Entry>,
    next_ticket: u64,
}

struct Entry {
    ticket: u64,
    has_priority: bool,
    /// Once priority has been given: to whom, and until when.
    holder: Option<(ThreadId, Instant)>,
}

pub(super) struct Pass<'a> {
    gate: &'a Gate,
    ticket: u64,
    process: Process,
}

impl Gate {
    /// With `priority`, keeps others out for at most so long. `None` if this thread has priority already.
    pub(super) fn enter(
        &self,
        priority: Option<Duration>,
        deadline: Option<Instant>,
    ) -> Result<Option<Pass<'_>>> {
        let (mut queue, thread) = (self.0.lock(), thread::current().id());
        let holder = |queue: &Queue| queue.entries.first().and_then(|first| first.holder);
        if holder(&queue).is_some_and(|(holder, _)| holder == thread) {
            return Ok(None);
        }
        let (ticket, has_priority) = (queue.next_ticket, priority.is_some());
        queue.next_ticket += 1;
        queue.entries.push(Entry { ticket, has_priority, holder: None });
        let pass = Pass { gate: self, ticket, process: Process::current() };
        let is_in_the_way =
            |other: &Entry| other.ticket < ticket && (has_priority || other.has_priority);
        while queue.entries.iter().any(is_in_the_way) {
            let lapse = holder(&queue).map(|(_, until)| until);
            if has_come(lapse) {
                queue.entries.remove(0);
                queue.notify_all();
            } else if has_come(deadline) {
                drop(queue);
                return Err(error::timed_out());
            } else {
                queue = queue.wait(lapse.into_iter().chain(deadline).min());
            }
        }
        if let Some(limit) = priority {
            queue.entries[0].holder = Some((thread, Instant::now() + limit));
            queue.notify_all();
        }
        Ok(Some(pass))
    }
}

impl Drop for Pass<'_> {
    fn drop(&mut self) {
        // The transaction's closure may have forked.
        if self.process.is_current() {
            let mut queue = self.gate.0.lock();
            let Some(index) = queue.entries.iter().position(|entry| entry.ticket == self.ticket)
            else {
                return;
            };
            let had_priority = queue.entries.remove(index).has_priority;
            if had_priority || queue.entries.first().is_some_and(|first| first.has_priority) {
                queue.notify_all();
            }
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
