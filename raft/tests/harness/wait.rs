//! Waiting on a condition.

use std::time::{Duration, Instant};

/// How long it takes to call something hung. No load on the machine should come near it.
pub(crate) const PATIENCE: Duration = Duration::from_secs(90);

/// Calls `attempt` until it gives a value. `what` completes "gave up waiting for".
#[track_caller]
pub(crate) fn wait_for<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what} after {PATIENCE:?}");
        let pause = start.elapsed() / 4;
        std::thread::sleep(pause.clamp(Duration::from_millis(2), Duration::from_millis(50)));
    }
}

/// Calls `condition` until it holds.
#[track_caller]
pub(crate) fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(what, || condition().then_some(()));
}
