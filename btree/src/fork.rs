//! Telling a forked child from its parent. In a child, any lock may be held by a thread that is gone,
//! and the files are still the parent's.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// Every read asks, and `getpid` would cost a fifth of a read.
static FORKS: AtomicU32 = AtomicU32::new(0);

#[derive(Clone, Copy)]
pub(crate) struct Process(u32);

impl Process {
    pub(crate) fn current() -> Self {
        #[cfg(unix)]
        count_forks();
        Self(FORKS.load(Relaxed))
    }

    #[inline]
    pub(crate) fn is_current(self) -> bool {
        self.0 == FORKS.load(Relaxed)
    }
}

/// Threads that race here each register the handler, which does no harm.
#[cfg(unix)]
#[allow(unsafe_code)]
fn count_forks() {
    static IS_COUNTING: std::sync::atomic::AtomicBool = std::sync::atomic::AtomicBool::new(false);
    extern "C" fn in_child() {
        FORKS.fetch_add(1, Relaxed);
    }
    if !IS_COUNTING.load(Relaxed) {
        // SAFETY: the handler only adds to an atomic, and the call has no other preconditions.
        let code = unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
        IS_COUNTING.store(code == 0, Relaxed);
    }
}
