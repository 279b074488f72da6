//! Telling a forked child from its parent, and giving it state of its own.
//!
//! A child has one thread. Whatever lock another thread held at the fork stays locked for good, and
//! what it guards may be half changed. So a child never touches such state, not even to drop it.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ptr;
use std::sync::atomic::{AtomicPtr, AtomicU32, Ordering};

/// Rises with each fork between the first process and this one. Every write asks, and `getpid`
/// would cost more than the write.
static FORKS: AtomicU32 = AtomicU32::new(0);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Process(u32);

impl Process {
    pub(crate) fn current() -> Self {
        Self::watch_forks();
        Self(FORKS.load(Ordering::Relaxed))
    }

    #[inline]
    pub(crate) fn is_current(self) -> bool {
        self.0 == FORKS.load(Ordering::Relaxed)
    }

    /// Call before the first checksum is computed.
    pub(crate) fn watch_forks() {
        #[cfg(unix)]
        {
            /// The first checksum looks up the processor's features, under a lock of its own.
            extern "C" fn before() {
                std::hint::black_box(crc_fast::crc32_iscsi(&[0]));
            }
            extern "C" fn in_child() {
                FORKS.fetch_add(1, Ordering::Relaxed);
            }
            static HANDLERS: ForkHandlers = ForkHandlers::new(before, None, in_child);
            HANDLERS.register();
        }
    }
}

/// Functions that run before each fork, and after it in the parent and in the child.
#[cfg(unix)]
pub(crate) struct ForkHandlers {
    before: unsafe extern "C" fn(),
    in_parent: Option<unsafe extern "C" fn()>,
    in_child: unsafe extern "C" fn(),
    is_registered: std::sync::atomic::AtomicBool,
}

#[cfg(unix)]
impl ForkHandlers {
    pub(crate) const fn new(
        before: extern "C" fn(),
        in_parent: Option<extern "C" fn()>,
        in_child: extern "C" fn(),
    ) -> Self {
        let in_parent = match in_parent {
            Some(handler) => Some(handler as _),
            None => None,
        };
        let is_registered = std::sync::atomic::AtomicBool::new(false);
        Self { before, in_parent, in_child, is_registered }
    }

    /// Threads that race here each register them, so the handlers must bear being run twice. A
    /// `Once` would be one more lock for a child to find held.
    pub(crate) fn register(&self) {
        if !self.is_registered.load(Ordering::Acquire) {
            // SAFETY: `new` took safe functions, and the call has no other preconditions.
            let code = unsafe {
                libc::pthread_atfork(Some(self.before), self.in_parent, Some(self.in_child))
            };
            self.is_registered.store(code == 0, Ordering::Release);
        }
    }
}

/// A value that each process makes for itself, when it first needs it. A child leaks its parent's.
pub(crate) struct PerProcess<T> {
    /// Null, or from `Box::into_raw`.
    current: AtomicPtr<(Process, T)>,
    /// Any thread may make the value, and any other use and drop it, as with a `OnceLock`.
    _sharing: PhantomData<std::sync::OnceLock<T>>,
}

impl<T> PerProcess<T> {
    pub(crate) const fn new() -> Self {
        Self { current: AtomicPtr::new(ptr::null_mut()), _sharing: PhantomData }
    }

    #[inline]
    pub(crate) fn get_or_init(&self, make: impl Fn() -> T) -> &T {
        loop {
            let found = self.current.load(Ordering::Acquire);
            // SAFETY: a value that has been published is freed only by `drop`.
            match unsafe { found.as_ref() } {
                Some((process, value)) if process.is_current() => return value,
                _ => self.replace(found, &make),
            }
        }
    }

    /// `None` if this process has not made its value.
    pub(crate) fn into_inner(mut self) -> Option<T> {
        self.take()
    }

    fn take(&mut self) -> Option<T> {
        let found = std::mem::take(self.current.get_mut());
        // SAFETY: the pointer is null or a live box, and `&mut self` rules out any borrower.
        unsafe { found.as_ref()?.0.is_current().then(|| Box::from_raw(found).1) }
    }

    #[cold]
    fn replace(&self, old: *mut (Process, T), make: &dyn Fn() -> T) {
        let new = Box::into_raw(Box::new((Process::current(), make())));
        if self.current.compare_exchange(old, new, Ordering::AcqRel, Ordering::Acquire).is_err() {
            // SAFETY: another thread came first, so nobody has seen this box.
            drop(unsafe { Box::from_raw(new) });
        }
    }
}

impl<T: Default> PerProcess<T> {
    #[inline]
    pub(crate) fn get(&self) -> &T {
        self.get_or_init(T::default)
    }
}

impl<T> Default for PerProcess<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Drop for PerProcess<T> {
    fn drop(&mut self) {
        self.take();
    }
}
