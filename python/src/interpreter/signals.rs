//! Waiting in a way that Ctrl-C can end.
//!
//! A signal's handler is any Python code, and may use the database. So it must not run inside the
//! engine: a long call gets a thread of its own, and the caller waits outside.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use pyo3::prelude::*;

use super::cancellation::Cancellation;
use super::{callback, gil};
use crate::error::{Outcome, catch_panic, exception};

/// How long a signal may go unnoticed: too short to feel, and long enough to cost nothing.
pub(crate) const CHECK_INTERVAL: Duration = Duration::from_millis(20);

/// Runs `work` without the GIL. If a signal's handler raises, this cancels `work`, waits
/// until it has cleared up, and raises that exception. A second one ends the waiting too.
pub(crate) fn interruptible<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce() -> Outcome<T> + Send + 'static,
) -> PyResult<T> {
    // The engine knows a write from inside an update by its thread, and would wait for any other.
    // At the exit, no other thread may call a comparator.
    if callback::is_running() || callback::is_exiting() {
        return gil::released(py, work);
    }
    // The work follows once the thread has started, and so is still here if none can.
    let (work_sender, work_receiver) = mpsc::channel();
    let (sender, mut receiver) = mpsc::channel();
    let cancellation = Cancellation::default();
    let for_thread = cancellation.clone();
    let started = thread::Builder::new().name("stepwell-call".into()).spawn(move || {
        for_thread.bind_to_this_thread();
        if let Ok(work) = work_receiver.recv() {
            _ = sender.send(catch_panic(work));
        }
    });
    if started.is_err() {
        return gil::released(py, work);
    }
    _ = work_sender.send(work);
    match receive(py, &mut receiver) {
        Ok(Some(outcome)) => outcome.map_err(|failure| gil::raise(py, failure)),
        Ok(None) => Err(exception(py, "InternalError", "the call's thread ended with no answer")),
        Err(interruption) => {
            cancellation.request();
            receive(py, &mut receiver)?;
            Err(interruption)
        }
    }
}

/// The next message, or `None` if its sender is gone.
pub(crate) fn receive<T: Send>(py: Python<'_>, receiver: &mut Receiver<T>) -> PyResult<Option<T>> {
    loop {
        py.check_signals()?;
        let receiver = &mut *receiver;
        match py.detach(move || receiver.recv_timeout(CHECK_INTERVAL)) {
            Ok(message) => return Ok(Some(message)),
            Err(RecvTimeoutError::Disconnected) => return Ok(None),
            Err(RecvTimeoutError::Timeout) => {}
        }
    }
}
