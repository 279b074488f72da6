//! The thread that makes checkpoints and purges. It starts when there is work, and ends when there is
//! none. Nothing depends on it: writers do the same work themselves when it falls behind or cannot start.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::sync::{Monitor, has_come};

/// How often it looks for history that snapshots have let go of.
const TICK: Duration = Duration::from_millis(200);

#[derive(Default)]
pub(super) struct Background {
    /// Each is set by writers and cleared by the thread, so that most calls need no lock.
    has_work: AtomicBool,
    is_urgent: AtomicBool,
    state: Monitor<State>,
}

#[derive(Default)]
struct State {
    thread: Option<JoinHandle<()>>,
    is_running: bool,
    is_stopped: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum When {
    Now,
    AtNextTick,
    /// Not until a writer asks.
    Never,
}

impl Background {
    /// If no thread is running, starts one that calls what `task` makes.
    #[inline]
    pub(super) fn ask<F: FnOnce() + Send + 'static>(&self, when: When, task: impl FnOnce() -> F) {
        let flag = if when == When::Now { &self.is_urgent } else { &self.has_work };
        if flag.load(SeqCst) {
            return;
        }
        let mut state = self.state.lock();
        flag.store(true, SeqCst);
        if !state.is_running && !state.is_stopped {
            state.thread = thread::Builder::new().name("stepwell-btree".into()).spawn(task()).ok();
            state.is_running = state.thread.is_some();
            // If the process has no thread to spare, the next write asks again.
            flag.store(state.is_running, SeqCst);
        }
        if when == When::Now {
            state.notify_all();
        }
    }

    /// The thread's loop. `work` says when it has more to do.
    pub(super) fn run(&self, work: impl Fn() -> When) {
        let mut next = When::AtNextTick;
        loop {
            let (mut state, tick) = (self.state.lock(), Some(Instant::now() + TICK));
            while next != When::Now
                && !state.is_stopped
                && !self.is_urgent.load(SeqCst)
                && !has_come(tick)
            {
                state = state.wait(tick);
            }
            let is_asked = self.is_urgent.swap(false, SeqCst) | self.has_work.swap(false, SeqCst);
            if state.is_stopped || next == When::Never && !is_asked {
                state.is_running = false;
                return;
            }
            drop(state);
            next = work();
        }
    }

    /// Waits for the thread to end, and starts no other.
    pub(super) fn stop(&self) {
        let mut state = self.state.lock();
        state.is_stopped = true;
        state.notify_all();
        let thread = state.thread.take();
        drop(state);
        if let Some(thread) = thread {
            let _ = thread.join();
        }
    }
}
