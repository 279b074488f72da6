//! Deciding what to ask of storage before it is read, and what to let go of afterwards.

use std::cell::Cell;
use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::interface::ReadFile;

/// One read in this many looks whether its bytes are in memory: while they have been, and while they
/// have not. Looking costs a third of what reading a block does.
const WARM_SAMPLE: u32 = 64;
const COLD_SAMPLE: u32 = 8;
/// After this many samples in a row that were in memory, reads are no longer prefetched. A missing
/// page costs some hundred times what a needless prefetch does.
const RESIDENT_STREAK: u32 = 8;
/// A read of this much is prefetched in any case, or its pages would be fetched one by one.
const LARGE_READ: u64 = 16 << 10;
/// A reader that has come this far is taken to go on, and is kept ahead of.
const LONG_RUN: u64 = 32 << 10;
/// The least that storage reads at a time.
pub(crate) const PAGE: u64 = 4 << 10;
const LARGEST_WINDOW: u64 = 1 << 20;
/// A reader that has come this far releases what it passes. Shorter scans leave their pages mapped
/// for the next.
const RELEASING_RUN: u64 = 32 << 20;

/// Whether the reads of one database have lately had to go to storage.
#[derive(Debug)]
pub(crate) struct Residency {
    /// How many more samples must be in memory before all are taken to be.
    doubt: AtomicU32,
}

impl Default for Residency {
    fn default() -> Self {
        Self { doubt: AtomicU32::new(RESIDENT_STREAK) }
    }
}

impl Residency {
    #[inline]
    pub(crate) fn is_cold(&self) -> bool {
        self.doubt.load(Relaxed) > 0
    }

    /// Call before a read that stands alone. From storage, its pages then come in one request.
    #[inline]
    pub(crate) fn before_read(&self, file: &dyn ReadFile, range: Range<u64>) {
        if self.calls_for_prefetch(file, &range) {
            file.prefetch(range);
        }
    }

    /// Looks whether the byte at `offset`, which is about to be read, is in memory.
    #[cold]
    pub(crate) fn sample(&self, file: &dyn ReadFile, offset: u64) {
        let doubt = self.doubt.load(Relaxed);
        let next = if file.is_resident(offset) { doubt.saturating_sub(1) } else { RESIDENT_STREAK };
        if next != doubt {
            self.doubt.store(next, Relaxed);
        }
    }

    #[inline]
    fn calls_for_prefetch(&self, file: &dyn ReadFile, range: &Range<u64>) -> bool {
        thread_local!(static READS: Cell<u32> = const { Cell::new(0) });
        let interval = if self.is_cold() { COLD_SAMPLE } else { WARM_SAMPLE };
        if READS.replace(READS.get().wrapping_add(1)).is_multiple_of(interval) {
            self.sample(file, range.start);
        }
        self.is_cold() || range.end - range.start >= LARGE_READ
    }
}

/// Follows one reader through a file, forward or backward, and on into the next file. The longer
/// its run of adjacent reads, the further ahead it fetches.
#[derive(Default)]
pub(crate) struct ReadAhead {
    /// The last read, if it was in this file.
    last: Option<Range<u64>>,
    is_backward: bool,
    /// The bytes of the run before the last read.
    run: u64,
    requested: Range<u64>,
    /// What the run has read of this file, and not released.
    passed: Range<u64>,
}

impl ReadAhead {
    /// The reader goes on to `range`, whether or not it takes that from the file.
    #[inline]
    pub(crate) fn move_to(&mut self, file: &dyn ReadFile, range: Range<u64>, file_len: u64) {
        match self.last.replace(range.clone()) {
            Some(last) if last.end == range.start || last.start == range.end => {
                self.is_backward = last.start == range.end;
                self.run += last.end - last.start;
                if self.run >= RELEASING_RUN
                    && self.passed.end - self.passed.start >= LARGEST_WINDOW
                {
                    file.release(std::mem::replace(&mut self.passed, range.clone()));
                }
                self.passed = self.passed.start.min(range.start)..self.passed.end.max(range.end);
            }
            None if self.is_at_entrance(&range, file_len) => self.passed = range,
            _ => (self.run, self.is_backward, self.passed) = (0, false, range),
        }
    }

    pub(crate) fn is_backward(&self) -> bool {
        self.is_backward
    }

    fn is_at_entrance(&self, range: &Range<u64>, file_len: u64) -> bool {
        if self.is_backward { range.end == file_len } else { range.start == 0 }
    }

    /// Call before the bytes that the reader has [moved to](Self::move_to) are read from the file.
    #[inline]
    pub(crate) fn before_read(&mut self, file: &dyn ReadFile, residency: &Residency) {
        let Some(range) = self.last.clone() else { return };
        // A short scan needs a block or two more, and must not read much beyond those.
        let window = (self.run / 2).max(range.end - range.start).min(LARGEST_WINDOW);
        let lead = if self.run >= LONG_RUN { window / 2 } else { 0 };
        let (needed, requested) = (self.extended(&range, lead), &self.requested);
        if requested.start <= needed.start && needed.end <= requested.end
            || self.run < LONG_RUN && !residency.calls_for_prefetch(file, &range)
        {
            return;
        }
        let wanted = self.extended(&range, window);
        let missing = match self.is_backward {
            false if requested.contains(&wanted.start) => requested.end..wanted.end,
            true if requested.contains(&(wanted.end - 1)) => wanted.start..requested.start,
            _ => wanted.clone(),
        };
        file.prefetch(missing);
        self.requested = wanted.start / PAGE * PAGE..wanted.end.div_ceil(PAGE).saturating_mul(PAGE);
    }

    /// `range`, and `len` more bytes in the reader's direction.
    fn extended(&self, range: &Range<u64>, len: u64) -> Range<u64> {
        if self.is_backward {
            range.start.saturating_sub(len)..range.end
        } else {
            range.start..range.end.saturating_add(len)
        }
    }

    /// The run goes on if the next read is at the near end of the next file.
    pub(crate) fn leave(&mut self, file: &dyn ReadFile) {
        if self.run >= RELEASING_RUN && self.last.is_some() {
            file.release(0..u64::MAX);
        }
        (self.last, self.requested) = (None, 0..0);
    }
}
