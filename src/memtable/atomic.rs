//! What a memtable's writer shares with its readers. In tests under `--cfg stepwell_loom` these are
//! loom's, which tries every order in which one thread could see the other's stores.

#[cfg(all(test, stepwell_loom))]
use loom as source;
#[cfg(not(all(test, stepwell_loom)))]
use std as source;

use source::cell::Cell;
pub(super) use source::hint::spin_loop;
pub(super) use source::sync::atomic::{AtomicPtr, AtomicU64, AtomicUsize, fence};
pub(super) use source::thread::yield_now;

/// Plain data that is written once, before a pointer to it is published. Loom reports a read that
/// is not ordered after the write.
pub(super) struct WriteOnce<T>(Cell<T>);

impl<T: Copy> WriteOnce<T> {
    #[inline(always)]
    pub(super) fn new(value: T) -> Self {
        let cell = Cell::new(value);
        // Loom would date the cell from the thread's previous store, which a reader may have seen.
        cell.set(value);
        Self(cell)
    }

    #[inline(always)]
    pub(super) fn get(&self) -> T {
        self.0.get()
    }
}
