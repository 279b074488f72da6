//! Whether a database's reads find their bytes in memory.

use std::cell::Cell;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::thread::LocalKey;

use super::interface::ReadFile;

/// While reads find their bytes in memory, one in this many looks whether that is still so. Looking
/// costs a fifth of what reading a block does.
const WARM_SAMPLE: u32 = 64;
/// The same while they do not, and for reads that would gain much from knowing.
const CLOSE_SAMPLE: u32 = 8;
/// After this many samples in a row that were in memory, reads are no longer prefetched. A missing
/// page costs some hundred times what a needless prefetch does.
const RESIDENT_STREAK: u32 = 8;

#[derive(Debug)]
pub(crate) struct Residency {
    /// How many more samples must be in memory before all reads are taken to be.
    doubt: AtomicU32,
}

impl Default for Residency {
    fn default() -> Self {
        Self { doubt: AtomicU32::new(RESIDENT_STREAK) }
    }
}

impl Residency {
    /// Whether reads have lately had to go to storage.
    #[inline]
    pub(crate) fn is_cold(&self) -> bool {
        self.doubt.load(Relaxed) > 0
    }

    /// Call before the byte at `offset` is read.
    #[inline]
    pub(crate) fn watch(&self, file: &dyn ReadFile, offset: u64) {
        if is_due(&READS, if self.is_cold() { CLOSE_SAMPLE } else { WARM_SAMPLE }) {
            self.sample(file, offset);
        }
    }

    /// Call too before a read that many others follow.
    #[inline]
    pub(crate) fn watch_closely(&self, file: &dyn ReadFile, offset: u64) {
        if is_due(&CLOSELY_WATCHED_READS, CLOSE_SAMPLE) {
            self.sample(file, offset);
        }
    }

    #[cold]
    pub(crate) fn sample(&self, file: &dyn ReadFile, offset: u64) {
        let doubt = self.doubt.load(Relaxed);
        let next = if file.is_resident(offset) { doubt.saturating_sub(1) } else { RESIDENT_STREAK };
        if next != doubt {
            self.doubt.store(next, Relaxed);
        }
    }
}

thread_local! {
    static READS: Cell<u32> = const { Cell::new(0) };
    /// A read may count in both. In one counter, every turn could fall to the same of its two calls.
    static CLOSELY_WATCHED_READS: Cell<u32> = const { Cell::new(0) };
}

/// Counts a read, and says whether it is the one in `interval` to be sampled.
#[inline]
fn is_due(reads: &'static LocalKey<Cell<u32>>, interval: u32) -> bool {
    reads.replace(reads.get().wrapping_add(1)).is_multiple_of(interval)
}
