//! Running Python code from inside the engine, and keeping that safe at the exit and at a fork.
//!
//! Once the interpreter finalizes, any other thread that asks for the GIL stops for
//! good, with whatever locks of the engine it holds. So the last thing before that is to refuse new
//! callbacks, and to wait for the running ones.

use std::cell::Cell;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;
use std::time::{Duration, Instant};

use pyo3::exceptions::PySystemExit;
use pyo3::prelude::*;
use pyo3::types::PyDict;

/// How long the exit waits for callbacks. One on a daemon thread may never return.
const EXIT_TIMEOUT: Duration = Duration::from_secs(1);
const POLL: Duration = Duration::from_micros(200);

static IS_EXITING: AtomicBool = AtomicBool::new(false);
static HAS_STUCK_CALLBACK: AtomicBool = AtomicBool::new(false);
static RUNNING: AtomicUsize = AtomicUsize::new(0);
/// Threads of the engine that are getting a thread state. CPython lists it under a lock that it
/// takes without the GIL, and that a forked child needs before it can run.
static REGISTERING: AtomicUsize = AtomicUsize::new(0);
static FORKING: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// This thread's share of `RUNNING`.
    static DEPTH: Cell<usize> = const { Cell::new(0) };
    static IS_EXITING_THREAD: Cell<bool> = const { Cell::new(false) };
}

/// Runs `work` with the GIL, on any thread.
pub(crate) fn run<T>(work: impl FnOnce(Python<'_>) -> PyResult<T>) -> PyResult<T> {
    let _running = Running::begin();
    if is_exiting_on_another_thread() {
        // `threading` ends a daemon thread quietly on this one.
        return Err(PySystemExit::new_err(()));
    }
    if IS_EXITING_THREAD.get() {
        return attach_at_exit(work);
    }
    let registering = (!is_python_thread()).then(Registering::begin);
    Python::attach(|py| {
        drop(registering);
        work(py)
    })
}

/// For a call from a `__del__` while the interpreter finalizes, when `Python::attach` may panic.
#[allow(unsafe_code)]
fn attach_at_exit<T>(work: impl FnOnce(Python<'_>) -> T) -> T {
    // SAFETY: this is the thread that finalizes the interpreter. It is inside a call from Python, so
    // its thread state still exists, and it has only released the GIL.
    unsafe { Python::attach_unchecked(work) }
}

/// Whether this thread is inside a callback.
pub(crate) fn is_running() -> bool {
    DEPTH.get() > 0
}

pub(crate) fn is_exiting() -> bool {
    IS_EXITING.load(SeqCst)
}

/// Whether the interpreter is exiting on another thread.
pub(crate) fn is_exiting_on_another_thread() -> bool {
    is_exiting() && !IS_EXITING_THREAD.get()
}

/// Whether a callback will never return, so that a call of the engine could wait for ever.
#[inline]
pub(crate) fn is_stuck() -> bool {
    HAS_STUCK_CALLBACK.load(Relaxed)
}

/// False on the engine's threads and ours, outside a callback.
#[allow(unsafe_code)]
fn is_python_thread() -> bool {
    // SAFETY: it reads a thread-local pointer, and needs no GIL. The interpreter has
    // not been finalized: this is called inside a callback, which the exit waits for.
    !unsafe { pyo3::ffi::PyGILState_GetThisThreadState() }.is_null()
}

struct Running;

impl Running {
    fn begin() -> Self {
        DEPTH.set(DEPTH.get() + 1);
        RUNNING.fetch_add(1, SeqCst);
        Self
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        DEPTH.set(DEPTH.get() - 1);
        RUNNING.fetch_sub(1, SeqCst);
    }
}

struct Registering;

impl Registering {
    fn begin() -> Self {
        loop {
            REGISTERING.fetch_add(1, SeqCst);
            if FORKING.load(SeqCst) == 0 {
                return Self;
            }
            REGISTERING.fetch_sub(1, SeqCst);
            thread::sleep(POLL);
        }
    }
}

impl Drop for Registering {
    fn drop(&mut self) {
        REGISTERING.fetch_sub(1, SeqCst);
    }
}

pub(crate) fn watch_exit_and_forks(py: Python<'_>) -> PyResult<()> {
    // PyO3 attaches anew to build an exception, such as that for an argument of the wrong type. While
    // the interpreter finalizes, that panics unless PyO3 has already seen it initialized.
    Python::initialize();
    py.import("atexit")?.call_method1("register", (ExitHook::default(),))?;
    if let Some(register) = py.import("os")?.getattr_opt("register_at_fork")? {
        let hooks = PyDict::new(py);
        hooks.set_item("before", wrap_pyfunction!(before_fork, py)?)?;
        hooks.set_item("after_in_parent", wrap_pyfunction!(after_fork_in_parent, py)?)?;
        hooks.set_item("after_in_child", wrap_pyfunction!(after_fork_in_child, py)?)?;
        register.call((), Some(&hooks))?;
    }
    Ok(())
}

/// It acts when it is dropped, not when it is called. `atexit` drops its functions after it has
/// called them all, so the program's own can use a database, whenever they were registered.
#[pyclass(frozen, module = "stepwell._native")]
#[derive(Default)]
struct ExitHook {
    /// `multiprocessing` also drops the functions in a new child, without calling them.
    was_called: AtomicBool,
}

#[pymethods]
impl ExitHook {
    fn __call__(&self) {
        self.was_called.store(true, Relaxed);
    }
}

impl Drop for ExitHook {
    fn drop(&mut self) {
        if *self.was_called.get_mut() {
            Python::attach(end_callbacks);
        }
    }
}

fn end_callbacks(py: Python<'_>) {
    IS_EXITING_THREAD.set(true);
    IS_EXITING.store(true, SeqCst);
    let start = Instant::now();
    while RUNNING.load(SeqCst) > DEPTH.get() {
        if start.elapsed() > EXIT_TIMEOUT {
            HAS_STUCK_CALLBACK.store(true, Relaxed);
            return;
        }
        py.detach(|| thread::sleep(POLL));
    }
}

#[pyfunction]
fn before_fork(py: Python<'_>) {
    FORKING.fetch_add(1, SeqCst);
    while REGISTERING.load(SeqCst) > 0 {
        py.detach(|| thread::sleep(POLL));
    }
}

#[pyfunction]
fn after_fork_in_parent() {
    // The import may have come between another thread's `before` hooks and its fork.
    _ = FORKING.fetch_update(SeqCst, SeqCst, |forks| forks.checked_sub(1));
}

/// The other threads are gone, and so are their shares of the counts.
#[pyfunction]
fn after_fork_in_child() {
    FORKING.store(0, SeqCst);
    REGISTERING.store(0, SeqCst);
    RUNNING.store(DEPTH.get(), SeqCst);
}
