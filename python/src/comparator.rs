//! A Python function as the order of keys.
//!
//! The engine's comparator cannot fail, and any answer made up for it would put keys out of order on
//! disk. So a failure unwinds: the engine abandons what it was doing, as after any panic.

use std::cell::Cell;
use std::cmp::Ordering;
use std::panic::resume_unwind;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes};
use pyo3::{PyTraverseError, PyVisit};

use crate::error::{COMPARATOR_FAILED, exception};
use crate::interpreter::callback;
use crate::objects;

/// How often the function is called again after it has raised.
const RETRIES: usize = 3;

thread_local! {
    static IS_RUNNING: Cell<bool> = const { Cell::new(false) };
    /// Whether a Python caller waits on this thread. Background work has none to raise anything to.
    static HAS_CALLER: Cell<bool> = const { Cell::new(false) };
    /// What the function has raised during that caller's call.
    static CAUSE: Cell<Option<PyErr>> = const { Cell::new(None) };
    /// An interruption that waits for that call to end. Unwinding would refuse all later writes.
    static DEFERRED: Cell<Option<PyErr>> = const { Cell::new(None) };
}

pub(crate) struct PythonComparator {
    name: String,
    function: Py<PyAny>,
    /// What new keys are tried against: a key that the database has, or the first that was checked.
    sample_key: OnceLock<Vec<u8>>,
    is_revoked: AtomicBool,
}

impl PythonComparator {
    pub(crate) fn new(name: String, function: Py<PyAny>) -> Self {
        Self { name, function, sample_key: OnceLock::new(), is_revoked: AtomicBool::new(false) }
    }

    /// Unwinds unless the function can order `key`. The engine logs a write before it compares its
    /// key, and a key that always fails would then fail every open. One that can be compared with
    /// itself may still be of another type than the rest.
    pub(crate) fn check_key(&self, key: &[u8]) {
        self.order_or_unwind(key, self.sample_key.get().map_or(key, Vec::as_slice));
        self.offer_sample_key(key);
    }

    /// Only the first offer counts.
    pub(crate) fn offer_sample_key(&self, key: &[u8]) {
        self.sample_key.get_or_init(|| key.to_vec());
    }

    /// Call before the garbage collector takes the function apart.
    pub(crate) fn revoke(&self) {
        self.is_revoked.store(true, Relaxed);
    }

    pub(crate) fn traverse(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.function)
    }

    fn order_or_unwind(&self, a: &[u8], b: &[u8]) -> Ordering {
        let mut reason = None;
        // Taking and releasing the GIL can run destructors too: PyO3 drops the references that it has
        // deferred, and CPython drops a background thread's `threading.local` data.
        let was_running = IS_RUNNING.replace(true);
        let answer = callback::run(|py| {
            let order = self.order(py, a, b);
            let order = order.map_err(|error| {
                reason = Some(error.to_string());
                CAUSE.set(Some(error));
            });
            if !HAS_CALLER.get() {
                drop((CAUSE.take(), DEFERRED.take()));
            }
            Ok(order.ok())
        });
        IS_RUNNING.set(was_running);
        if let Ok(Some(order)) = answer {
            return order;
        }
        let reason = reason.as_deref().unwrap_or("the interpreter is exiting");
        // Unlike `panic!`, this prints nothing.
        resume_unwind(Box::new(format!("{COMPARATOR_FAILED}: {reason}")))
    }

    /// Python runs a signal's handler inside whatever function is running, and the handler may raise
    /// anything. So an exception is the function's own only if it comes again.
    fn ask(&self, a: &Bound<'_, PyBytes>, b: &Bound<'_, PyBytes>) -> PyResult<Ordering> {
        let call = || sign(&self.function.bind(a.py()).call1((a, b))?);
        let mut answer = call();
        for _ in 0..RETRIES {
            let Err(interruption) = answer else { break };
            answer = call().inspect(|_| DEFERRED.set(Some(interruption)));
        }
        answer
    }

    /// Asks both ways round. That catches the usual mistakes before they cost a key.
    fn order(&self, py: Python<'_>, a: &[u8], b: &[u8]) -> PyResult<Ordering> {
        if self.is_revoked.load(Relaxed) {
            return Err(PyValueError::new_err("its database has been garbage collected"));
        }
        let (first, second) = (objects::bytes(py, a)?, objects::bytes(py, b)?);
        let order = self.ask(&first, &second)?;
        let converse = if a == b { order } else { self.ask(&second, &first)? };
        if order != converse.reverse() {
            let message = format!("it contradicts itself on the order of {first:?} and {second:?}");
            return Err(PyValueError::new_err(message));
        }
        Ok(order)
    }
}

impl stepwell::Comparator for PythonComparator {
    fn name(&self) -> &str {
        &self.name
    }

    fn compare(&self, a: &[u8], b: &[u8]) -> Ordering {
        if a == b { Ordering::Equal } else { self.order_or_unwind(a, b) }
    }
}

fn sign(answer: &Bound<'_, PyAny>) -> PyResult<Ordering> {
    // A `bool` is the answer of `a < b`, and would make unequal keys equal.
    if !answer.is_instance_of::<PyBool>() {
        if let Ok(number) = answer.extract::<i64>() {
            return Ok(number.cmp(&0));
        }
        if let Ok(order) = answer.compare(0) {
            return Ok(order);
        }
    }
    let message = format!("it must return a number below, at or above zero, not {answer:?}");
    Err(PyTypeError::new_err(message))
}

/// Whether this thread is inside a Python comparator, where the engine may hold any of its locks.
pub(crate) fn is_running() -> bool {
    IS_RUNNING.get()
}

/// Raises what a signal's handler has raised inside a comparator. A long call asks where it can stop.
pub(crate) fn check_interruption() -> PyResult<()> {
    DEFERRED.take().map_or(Ok(()), Err)
}

/// Wraps a call of the engine that may use a Python comparator. It refuses a call from inside a
/// comparator, and afterwards raises what the comparator, or a signal's handler inside it, has raised.
pub(crate) fn guard_call<T>(py: Python<'_>, call: impl FnOnce() -> PyResult<T>) -> PyResult<T> {
    if is_running() {
        return Err(exception(py, "BusyError", "a comparator cannot use its database"));
    }
    let had_caller = HAS_CALLER.replace(true);
    let outcome = call();
    HAS_CALLER.set(had_caller);
    let cause = CAUSE.take();
    check_interruption()?;
    if let (Err(error), Some(_)) = (&outcome, &cause) {
        error.set_cause(py, cause);
    }
    outcome
}
