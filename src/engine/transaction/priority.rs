//! Holding back other transactions' commits, so that one that keeps losing can win.
//!
//! Every wait here has a deadline. A transaction that has priority may itself be waiting for a
//! commit that it holds back. Its priority then lapses, and none is given for a while.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use crate::process::{Process, ThreadId};
use crate::sync::{Condvar, Mutex, MutexGuard};

/// After a lapse, priority is suspended for this many times as long as it lasted. So closures that
/// always wait for other commits hold everyone up for less than a tenth of the time.
const SUSPENSION: u32 = 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Need {
    Ordinary,
    /// The transaction is running out of attempts, and gets priority even while that is suspended.
    Urgent,
}

#[derive(Default)]
pub(crate) struct Priority {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    holder: Option<Holder>,
    /// Priority is given in the order of asking. This is the ticket that has it, or is next.
    serving: u64,
    next_ticket: u64,
    /// The tickets whose deadline came before their turn.
    abandoned: BTreeSet<u64>,
    /// The commits that are under way, and those that the holder is keeping back. The latter go
    /// before the next holder, so that a commit waits for one holder at most.
    running: usize,
    held_back: usize,
    suspended_until: Option<Instant>,
    /// How long all the priorities that lapsed have lasted.
    time_lost: Duration,
}

#[derive(Clone, Copy)]
struct Holder {
    thread: ThreadId,
    since: Instant,
    limit: Duration,
}

impl Priority {
    /// Waits for the transaction that has priority, if another thread's has. Commit before dropping
    /// what this returns. `None` if the deadline comes first.
    pub(crate) fn begin_commit(&self, deadline: Option<Instant>) -> Option<RunningCommit<'_>> {
        let mut state = self.state.lock();
        if state.holder.is_some_and(|holder| holder.thread != ThreadId::current()) {
            state.held_back += 1;
            let ticket = state.serving;
            while state.serving == ticket {
                if has_come(deadline) {
                    state.held_back -= 1;
                    return None;
                }
                state = self.wait_for_holder(state, deadline);
            }
        } else {
            state.running += 1;
        }
        Some(RunningCommit(self))
    }

    /// Takes priority for at most `limit`, once the commits that are under way have ended. `None`
    /// if this thread has it already, if it is suspended, or if the deadline comes first.
    pub(super) fn acquire(
        &self,
        limit: Duration,
        need: Need,
        deadline: Option<Instant>,
    ) -> Option<HeldPriority<'_>> {
        let (mut state, thread) = (self.state.lock(), ThreadId::current());
        if state.holder.is_some_and(|holder| holder.thread == thread) {
            return None;
        }
        let ticket = state.next_ticket;
        state.next_ticket += 1;
        while state.serving < ticket {
            if has_come(deadline) {
                state.abandoned.insert(ticket);
                return None;
            }
            state = self.wait_for_holder(state, deadline);
        }
        let since = Instant::now();
        if need == Need::Ordinary && state.suspended_until.is_some_and(|until| since < until) {
            self.pass_on(&mut state);
            return None;
        }
        state.holder = Some(Holder { thread, since, limit });
        self.changed.notify_all();
        let until = earlier(since + limit, deadline);
        while state.running > 0 && Instant::now() < until {
            state = self.changed.wait_until(state, until);
        }
        if state.serving == ticket {
            state.holder = Some(Holder { thread, since: Instant::now(), limit });
        }
        Some(HeldPriority { priority: self, ticket, process: Process::current() })
    }

    pub(super) fn time_lost(&self) -> Duration {
        self.state.lock().time_lost
    }

    /// Returns after any change, and ends the holder's priority if its time is up.
    fn wait_for_holder<'a>(
        &self,
        mut state: MutexGuard<'a, State>,
        deadline: Option<Instant>,
    ) -> MutexGuard<'a, State> {
        match state.holder {
            Some(Holder { since, limit, .. }) if since.elapsed() >= limit => {
                state.time_lost += limit;
                state.suspended_until = Some(Instant::now() + SUSPENSION * limit);
                self.pass_on(&mut state);
                state
            }
            Some(Holder { since, limit, .. }) => {
                self.changed.wait_until(state, earlier(since + limit, deadline))
            }
            None => self.changed.wait(state),
        }
    }

    fn pass_on(&self, state: &mut State) {
        state.holder = None;
        state.serving += 1;
        while state.abandoned.remove(&state.serving) {
            state.serving += 1;
        }
        state.running += std::mem::take(&mut state.held_back);
        self.changed.notify_all();
    }
}

pub(super) fn has_come(deadline: Option<Instant>) -> bool {
    deadline.is_some_and(|deadline| Instant::now() >= deadline)
}

fn earlier(time: Instant, deadline: Option<Instant>) -> Instant {
    deadline.map_or(time, |deadline| deadline.min(time))
}

pub(crate) struct RunningCommit<'a>(&'a Priority);

impl Drop for RunningCommit<'_> {
    fn drop(&mut self) {
        let mut state = self.0.state.lock();
        state.running -= 1;
        if state.running == 0 && state.holder.is_some() {
            self.0.changed.notify_all();
        }
    }
}

pub(super) struct HeldPriority<'a> {
    priority: &'a Priority,
    ticket: u64,
    process: Process,
}

impl Drop for HeldPriority<'_> {
    fn drop(&mut self) {
        // If the transaction's closure has forked, a thread that is gone may hold the lock.
        if !self.process.is_current() {
            return;
        }
        let mut state = self.priority.state.lock();
        if state.serving == self.ticket {
            self.priority.pass_on(&mut state);
        }
    }
}
