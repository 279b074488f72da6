//! Putting threads in a chosen order. Every wait is for a condition, and has a limit that only turns
//! a hang into a failure.

use std::sync::{Arc, Condvar, Mutex, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::sleeper::Sleeper;

pub(crate) const LIMIT: Duration = Duration::from_secs(60);

/// Waits until `holds` does.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < LIMIT, "never happened: {what}");
        thread::sleep(Duration::from_millis(1));
    }
}

/// A point in a callback at which a test can hold threads. It starts open, and its clones are the
/// same gate.
#[derive(Clone, Debug, Default)]
pub struct Gate(Arc<(Mutex<Queue>, Condvar)>);

/// Threads are numbered in the order of their arrival.
#[derive(Debug, Default)]
struct Queue {
    arrivals: u64,
    first_held: Option<u64>,
}

impl Gate {
    /// Returns once the gate lets this thread through.
    pub fn pass(&self) {
        let (queue, changed) = &*self.0;
        let mut queue = queue.lock().expect("a gate");
        let number = queue.arrivals;
        queue.arrivals += 1;
        let is_held = |queue: &mut Queue| queue.first_held.is_some_and(|first| number >= first);
        // Longer than any other wait, so that the one that explains the hang fails first.
        let (queue, wait) = changed.wait_timeout_while(queue, 2 * LIMIT, is_held).expect("a gate");
        drop(queue);
        assert!(!wait.timed_out(), "a gate was never opened");
    }

    /// Holds every thread that arrives from now on.
    pub fn close(&self) {
        self.close_after(0);
    }

    /// Releases the threads that are held, lets `count` more pass, and holds the rest.
    pub fn close_after(&self, count: u64) {
        self.change(|queue| queue.first_held = Some(queue.arrivals + count));
    }

    /// Lets every thread pass.
    pub fn open(&self) {
        self.change(|queue| queue.first_held = None);
    }

    /// Whether a thread is waiting here.
    pub fn is_holding(&self) -> bool {
        let queue = self.0.0.lock().expect("a gate");
        queue.first_held.is_some_and(|first| queue.arrivals > first)
    }

    /// How often a thread has come here, whether or not it was held.
    pub fn arrivals(&self) -> u64 {
        self.0.0.lock().expect("a gate").arrivals
    }

    fn change(&self, change: impl FnOnce(&mut Queue)) {
        change(&mut self.0.0.lock().expect("a gate"));
        self.0.1.notify_all();
    }
}

/// Work on a thread of its own, which a test can give up on. A scoped thread that hangs would take
/// the test with it.
#[derive(Debug)]
pub struct Task<T> {
    name: String,
    thread: JoinHandle<T>,
    sleeper: Sleeper,
}

impl<T: Send + 'static> Task<T> {
    /// Starts `work` on a thread with this name.
    pub fn spawn(name: &str, work: impl FnOnce() -> T + Send + 'static) -> Self {
        let (sender, receiver) = mpsc::channel();
        let run = move || {
            sender.send(Sleeper::current()).expect("a receiver");
            work()
        };
        let thread = thread::Builder::new().name(name.into()).spawn(run).expect("a new thread");
        Self { name: name.into(), thread, sleeper: receiver.recv().expect("a running thread") }
    }

    /// Whether the work has returned or panicked.
    pub fn is_finished(&self) -> bool {
        self.thread.is_finished()
    }

    /// Whether the thread waits for something. The engine has no call that tells who is queued, so
    /// this asks the system.
    pub fn is_blocked(&self) -> bool {
        // A thread also sleeps for a moment on a contended mutex. It then soon runs again.
        const LOOKS: usize = 3;
        let Some(first) = self.sleeper.sleep() else { return false };
        (0..LOOKS).all(|_| {
            thread::sleep(Duration::from_millis(1));
            self.sleeper.sleep() == Some(first)
        })
    }

    /// Waits until the work has gone as far as it can: it is blocked, or finished.
    #[track_caller]
    pub fn settle(&self) {
        let what = format!("{} blocks or returns", self.name);
        eventually(&what, || self.is_finished() || self.is_blocked());
    }

    /// Waits for the result, and passes on a panic.
    #[track_caller]
    pub fn finish(self) -> T {
        eventually(&format!("{} returns", self.name), || self.is_finished());
        self.thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}
