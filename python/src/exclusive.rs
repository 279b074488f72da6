//! The state of an object that serves one call at a time.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError, TryLockError};

use pyo3::prelude::*;

use crate::error::{closed, exception};
use crate::interpreter::gil;

/// A second call raises instead of waiting. The first may be further up the same thread, or on a
/// thread that a fork or the exit has ended, and would then never return.
pub(crate) struct Exclusive<T: Send + 'static> {
    /// What errors call the object.
    noun: &'static str,
    /// Apart from the state, so that a close can come during a call.
    is_closed: AtomicBool,
    state: Mutex<Option<T>>,
}

impl<T: Send + 'static> Exclusive<T> {
    pub(crate) fn new(noun: &'static str, state: T) -> Self {
        Self { noun, is_closed: AtomicBool::new(false), state: Mutex::new(Some(state)) }
    }

    #[inline]
    pub(crate) fn is_closed(&self) -> bool {
        self.is_closed.load(Relaxed)
    }

    #[inline]
    pub(crate) fn with<R>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut T) -> PyResult<R>,
    ) -> PyResult<R> {
        let outcome = match &mut *self.lock(py)? {
            Some(state) => work(state),
            None => Err(closed(py, self.noun)),
        };
        if self.is_closed() {
            self.close(py);
        }
        outcome
    }

    /// Closes the object, and hands its state to the caller.
    pub(crate) fn take(&self, py: Python<'_>) -> PyResult<T> {
        let state = self.lock(py)?.take();
        self.is_closed.store(true, Relaxed);
        state.ok_or_else(|| closed(py, self.noun))
    }

    /// If a call is running, that drops the state when it ends.
    pub(crate) fn close(&self, py: Python<'_>) {
        self.is_closed.store(true, Relaxed);
        let state = self.try_lock().and_then(|mut state| state.take());
        if let Some(state) = state {
            gil::dispose(py, state);
        }
    }

    #[inline]
    fn lock(&self, py: Python<'_>) -> PyResult<MutexGuard<'_, Option<T>>> {
        self.try_lock().ok_or_else(|| self.in_use_error(py))
    }

    #[inline]
    fn try_lock(&self) -> Option<MutexGuard<'_, Option<T>>> {
        match self.state.try_lock() {
            Ok(state) => Some(state),
            Err(TryLockError::Poisoned(state)) => Some(state.into_inner()),
            Err(TryLockError::WouldBlock) => None,
        }
    }

    #[cold]
    fn in_use_error(&self, py: Python<'_>) -> PyErr {
        if self.is_closed() {
            return closed(py, self.noun);
        }
        let message =
            format!("the {} is in use by another call; give each thread its own", self.noun);
        exception(py, "BusyError", message)
    }
}

impl<T: Send + 'static> Drop for Exclusive<T> {
    fn drop(&mut self) {
        if let Some(state) = self.state.get_mut().unwrap_or_else(PoisonError::into_inner).take() {
            Python::attach(|py| gil::dispose(py, state));
        }
    }
}
