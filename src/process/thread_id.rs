//! Telling threads apart.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Never zero. Asking `std` for a thread's id makes it allocate a record of that thread. For a C
/// program's main thread that is never freed, and valgrind reports it as a leak.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct ThreadId(pub(crate) u64);

impl ThreadId {
    pub(crate) fn current() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        thread_local!(static OWN: ThreadId = ThreadId(NEXT.fetch_add(1, Relaxed)));
        OWN.with(|id| *id)
    }
}
