//! How much of the process's mappings, address space and descriptors all databases may take.
//!
//! A program that runs out of mappings or address space cannot allocate or start a thread, and
//! aborts. So files get a quarter of each, and take plain reads and writes beyond that. Tables that
//! are not mapped get some of the descriptors, and beyond those are opened for each read.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::limits;

static MAPPINGS: AtomicUsize = AtomicUsize::new(0);
static MAPPED_BYTES: AtomicUsize = AtomicUsize::new(0);
static CACHED_DESCRIPTORS: AtomicUsize = AtomicUsize::new(0);
static HELD_DESCRIPTORS: AtomicUsize = AtomicUsize::new(0);

/// Why a table is kept open.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Use {
    /// So that reading it is quick.
    Cached,
    /// So that it stays readable if a writer removes it.
    Held,
}

/// A part of one budget, which is given back on drop.
struct Share(&'static AtomicUsize, usize);

impl Share {
    fn take(used: &'static AtomicUsize, amount: usize, budget: u64) -> Option<Self> {
        let add = |used: usize| used.checked_add(amount).filter(|&sum| sum as u64 <= budget);
        used.fetch_update(Relaxed, Relaxed, add).ok().map(|_| Self(used, amount))
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.0.fetch_sub(self.1, Relaxed);
    }
}

/// The right to one mapping. Keep it for as long as the mapping.
pub(crate) struct Mapping {
    _count: Share,
    _bytes: Share,
}

impl Mapping {
    #[cfg(target_os = "linux")]
    pub(crate) fn for_log(len: usize) -> Option<Self> {
        Self::reserve(len, 8)
    }

    /// Tables leave an eighth of the budget to logs, which gain far more from a mapping.
    pub(crate) fn for_table(len: usize) -> Option<Self> {
        Self::reserve(len, 7)
    }

    /// Whether a table may be mapped just to [hold](Use::Held) it. Such tables leave another eighth
    /// to those that are being read.
    pub(crate) fn are_plentiful() -> bool {
        Self::reserve(0, 6).is_some()
    }

    /// Succeeds if all mappings together then take no more than so many eighths of the budget.
    fn reserve(len: usize, eighths: u64) -> Option<Self> {
        let budget = |limit: u64| limit / 4 * eighths / 8;
        let count = Share::take(&MAPPINGS, 1, budget(limits::mappings()))?;
        let address_space = limits::address_space(MAPPED_BYTES.load(Relaxed) as u64);
        Some(Self {
            _count: count,
            _bytes: Share::take(&MAPPED_BYTES, len, budget(address_space))?,
        })
    }
}

/// The right to keep one table's descriptor.
pub(crate) struct Descriptor {
    _count: Share,
}

impl Descriptor {
    /// Each use has a budget of its own. A cached table only gets slower without a descriptor, and
    /// must not take that of one whose reads could then fail.
    pub(crate) fn reserve(purpose: Use) -> Option<Self> {
        let (used, budget) = match purpose {
            Use::Cached => (&CACHED_DESCRIPTORS, limits::descriptors() / 4),
            Use::Held => (&HELD_DESCRIPTORS, limits::descriptors() / 2),
        };
        Some(Self { _count: Share::take(used, 1, budget)? })
    }
}

/// How many threads of one database may merge tables. Each has two outputs open, and together they
/// get an eighth of the descriptors. Inputs that are not mapped come under the budgets above.
pub(crate) fn merging_threads() -> usize {
    usize::try_from(limits::descriptors() / 8 / 2).unwrap_or(usize::MAX)
}

/// Whether so many threads fit in half of the address space that is left.
pub(super) fn allows_threads(count: usize) -> bool {
    // A stack of 2 MiB, and the arena that glibc's allocator reserves for each new thread.
    const MIB_FOR_A_THREAD: u64 =
        if cfg!(all(target_env = "gnu", unix)) && usize::BITS == 64 { 2 + 64 } else { 2 + 1 };
    count as u64 * (MIB_FOR_A_THREAD << 20) <= limits::address_space(0) / 2
}
