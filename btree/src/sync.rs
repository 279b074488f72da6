//! Locks that ignore poisoning. No lock is held while a caller's closure runs, and a panic of the
//! file system is caught inside the call.

use std::sync::{self, Condvar, MutexGuard, PoisonError, TryLockError, TryLockResult};
use std::sync::{RwLockReadGuard, RwLockWriteGuard};
use std::time::Instant;

#[derive(Default)]
pub(crate) struct Mutex<T>(sync::Mutex<T>);

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(sync::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Default)]
pub(crate) struct RwLock<T>(sync::RwLock<T>);

impl<T> RwLock<T> {
    pub(crate) fn read(&self) -> RwLockReadGuard<'_, T> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn write(&self) -> RwLockWriteGuard<'_, T> {
        self.0.write().unwrap_or_else(PoisonError::into_inner)
    }

    #[inline]
    pub(crate) fn try_read(&self) -> Option<RwLockReadGuard<'_, T>> {
        unless_held(self.0.try_read())
    }

    #[inline]
    pub(crate) fn try_write(&self) -> Option<RwLockWriteGuard<'_, T>> {
        unless_held(self.0.try_write())
    }
}

#[inline]
fn unless_held<G>(tried: TryLockResult<G>) -> Option<G> {
    match tried {
        Ok(guard) => Some(guard),
        Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
        Err(TryLockError::WouldBlock) => None,
    }
}

/// A mutex with a condition variable. It counts the waiters, because each write notifies several
/// times, and `std` makes a system call of that even if nobody waits.
#[derive(Default)]
pub(crate) struct Monitor<T> {
    state: Mutex<(T, usize)>,
    changed: Condvar,
}

pub(crate) struct MonitorGuard<'a, T> {
    state: MutexGuard<'a, (T, usize)>,
    changed: &'a Condvar,
}

impl<T> Monitor<T> {
    pub(crate) fn new(value: T) -> Self {
        Self { state: Mutex::new((value, 0)), changed: Condvar::new() }
    }

    pub(crate) fn lock(&self) -> MonitorGuard<'_, T> {
        MonitorGuard { state: self.state.lock(), changed: &self.changed }
    }
}

impl<T> MonitorGuard<'_, T> {
    pub(crate) fn notify_all(&self) {
        if self.state.1 > 0 {
            self.changed.notify_all();
        }
    }

    pub(crate) fn notify_one(&self) {
        if self.state.1 > 0 {
            self.changed.notify_one();
        }
    }

    /// Returns after a notification, at the deadline, or for no reason.
    pub(crate) fn wait(self, deadline: Option<Instant>) -> Self {
        let Self { mut state, changed } = self;
        state.1 += 1;
        let mut state = match deadline {
            None => changed.wait(state).unwrap_or_else(PoisonError::into_inner),
            Some(deadline) => {
                let left = deadline.saturating_duration_since(Instant::now());
                changed.wait_timeout(state, left).unwrap_or_else(PoisonError::into_inner).0
            }
        };
        state.1 -= 1;
        Self { state, changed }
    }
}

impl<T> std::ops::Deref for MonitorGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.state.0
    }
}

impl<T> std::ops::DerefMut for MonitorGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.state.0
    }
}

pub(crate) fn has_come(deadline: Option<Instant>) -> bool {
    deadline.is_some_and(|deadline| Instant::now() >= deadline)
}
