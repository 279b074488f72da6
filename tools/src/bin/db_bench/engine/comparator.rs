//! The comparator of `--custom_comparator`, which also counts for `--comparisons`.

use std::cmp::Ordering;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

/// The custom comparator has the default order, and so takes its name: either opens the other's files.
pub(super) const COMPARATOR_NAME: &std::ffi::CStr = c"leveldb.BytewiseComparator";

static COUNTS_COMPARISONS: AtomicBool = AtomicBool::new(false);
static COMPARISONS: AtomicU64 = AtomicU64::new(0);

#[inline]
pub(super) fn compare(a: &[u8], b: &[u8]) -> Ordering {
    if COUNTS_COMPARISONS.load(Relaxed) {
        COMPARISONS.fetch_add(1, Relaxed);
    }
    a.cmp(b)
}

/// Returns the number of comparisons since the last call. The first call starts the counting.
pub(crate) fn take_comparisons() -> u64 {
    COUNTS_COMPARISONS.store(true, Relaxed);
    COMPARISONS.swap(0, Relaxed)
}
