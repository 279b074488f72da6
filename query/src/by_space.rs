//! What the clones of a catalog keep in memory for each table.

use std::collections::HashMap;
use std::process;
use std::sync::{Mutex, MutexGuard, PoisonError, TryLockError};

/// A value for each table's space. Nothing that is kept here is needed for what is stored to be right.
pub(crate) struct BySpace<T> {
    values: Mutex<HashMap<i64, T>>,
    process: u32,
}

impl<T> Default for BySpace<T> {
    fn default() -> Self {
        Self { values: Mutex::default(), process: process::id() }
    }
}

impl<T> BySpace<T> {
    /// `None` in a forked child, if a thread that it does not have holds the lock. A panic leaves at
    /// worst an empty value.
    pub(crate) fn lock(&self) -> Option<MutexGuard<'_, HashMap<i64, T>>> {
        match self.values.try_lock() {
            Ok(values) => Some(values),
            Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
            Err(TryLockError::WouldBlock) if self.process != process::id() => None,
            Err(TryLockError::WouldBlock) => {
                Some(self.values.lock().unwrap_or_else(PoisonError::into_inner))
            }
        }
    }

    pub(crate) fn forget(&self, space: i64) {
        self.lock().map(|mut values| values.remove(&space));
    }
}
