//! Calling the engine, and dropping its objects, without the GIL.

use std::mem::{self, ManuallyDrop};
use std::ptr::null_mut;
use std::thread;

use pyo3::exceptions::PySystemExit;
use pyo3::ffi;
use pyo3::prelude::*;

use super::callback;
use crate::error::{Failure, Outcome, catch_panic, exception};

/// Runs `work` while other Python threads go on.
#[inline]
pub(crate) fn released<T: Send>(
    py: Python<'_>,
    work: impl FnOnce() -> Outcome<T> + Send,
) -> PyResult<T> {
    check_releasable(py)?;
    py.detach(|| catch_panic(work)).map_err(|failure| raise(py, failure))
}

#[inline]
pub(crate) fn check_releasable(py: Python<'_>) -> PyResult<()> {
    if callback::is_stuck() {
        let message = "the interpreter is exiting, and has stopped a thread inside a callback";
        return Err(exception(py, "ClosedError", message));
    }
    Ok(())
}

#[cold]
pub(super) fn raise(py: Python<'_>, failure: Failure) -> PyErr {
    // A daemon thread whose comparator was refused has done nothing that is worth a traceback.
    if callback::is_exiting_on_another_thread() {
        PySystemExit::new_err(())
    } else {
        failure.into_exception(py)
    }
}

/// Drops an object of the engine, which may take its locks, remove files or close the database.
pub(crate) fn dispose<T: Send + 'static>(py: Python<'_>, object: T) {
    if callback::is_stuck() {
        mem::forget(object);
    } else if crate::comparator::is_running() {
        // The garbage collector can run anywhere, and here this thread may hold those locks. If no
        // thread can be started, the object leaks.
        let object = ManuallyDrop::new(object);
        _ = thread::Builder::new().spawn(move || drop(ManuallyDrop::into_inner(object)));
    } else {
        // As in any destructor, a failure has nowhere to go.
        keeping_exception(py, || {
            _ = released(py, || {
                drop(object);
                Ok(())
            });
        });
    }
}

/// Python drops objects while an exception propagates, and crashes if that exception is gone
/// afterwards. PyO3 does not set it aside, and a close may call a comparator, which would consume it.
/// `PyErr::take` will not do, since it turns a `PanicException` back into a panic.
#[allow(unsafe_code)]
fn keeping_exception(_attached: Python<'_>, work: impl FnOnce()) {
    let (mut class, mut value, mut traceback) = (null_mut(), null_mut(), null_mut());
    // SAFETY: this thread holds the GIL, and the three variables are valid for writes.
    unsafe { ffi::PyErr_Fetch(&mut class, &mut value, &mut traceback) };
    work();
    // SAFETY: this thread holds the GIL. The references are those that the fetch gave, and are
    // handed back once. All are null if there was no exception.
    unsafe { ffi::PyErr_Restore(class, value, traceback) };
}
