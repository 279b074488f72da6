//! Deciding what to ask of storage before it is read, and what to let go of afterwards.

use std::cell::RefCell;
use std::ops::Range;

use super::interface::ReadFile;
use super::residency::Residency;

/// The least that storage reads at a time.
pub(crate) const PAGE: u64 = 4 << 10;
/// A read of this much is prefetched in any case, or its pages would be fetched one by one.
const LARGE_READ: u64 = 16 << 10;
/// A reader that has come this far is taken to go on, and is kept ahead of.
const LONG_RUN: u64 = 32 << 10;
const LARGEST_WINDOW: u64 = 1 << 20;
/// A reader that has come this far releases what it passes. Shorter scans leave their pages mapped
/// for the next.
const RELEASING_RUN: u64 = 32 << 20;
/// How many runs a thread remembers between calls: one for each of the large levels.
const PAUSED_RUNS: usize = 4;

/// One read, which has not been made yet.
pub(crate) struct Read<'a> {
    pub(crate) file: &'a dyn ReadFile,
    /// Tells the file from every other.
    pub(crate) file_id: u64,
    /// Where the part of the file ends that readers go through.
    pub(crate) data_len: u64,
    pub(crate) range: Range<u64>,
}

/// Follows one reader through a file, forward or backward, and on into the next file. The longer
/// its run of adjacent reads, the further ahead it fetches.
#[derive(Clone)]
pub(crate) struct ReadAhead {
    file_id: u64,
    /// Empty before the first read.
    last: Range<u64>,
    is_backward: bool,
    /// Whether `last` is at the far end of its file.
    is_at_exit: bool,
    /// The bytes of the run before the last read.
    run: u64,
    requested: Range<u64>,
    /// What the run has read of this file, and not released.
    passed: Range<u64>,
}

/// A program may go through the keys with many short cursors, or with lookups. Each of those then
/// takes up the run of the one before.
struct PausedRuns {
    /// Each with the count of pauses when it came, which is 0 for a free place.
    runs: [(u64, ReadAhead); PAUSED_RUNS],
    pauses: u64,
}

thread_local! {
    static PAUSED: RefCell<PausedRuns> = const {
        RefCell::new(PausedRuns { runs: [const { (0, ReadAhead::NEW) }; PAUSED_RUNS], pauses: 0 })
    };
}

impl PausedRuns {
    /// The run that `read` continues.
    #[inline]
    fn take(&mut self, read: &Read<'_>) -> Option<ReadAhead> {
        let place =
            self.runs.iter_mut().find(|(_, run)| run.is_beside(read) || run.enters(read))?;
        Some(std::mem::replace(place, (0, ReadAhead::NEW)).1)
    }

    /// `run` takes the place of the one that has waited longest.
    #[inline]
    fn put(&mut self, run: ReadAhead) {
        self.pauses += 1;
        if let Some(place) = self.runs.iter_mut().min_by_key(|(paused_at, _)| *paused_at) {
            *place = (self.pauses, run);
        }
    }
}

impl ReadAhead {
    pub(crate) const NEW: Self = Self {
        file_id: 0,
        last: 0..0,
        is_backward: false,
        is_at_exit: false,
        run: 0,
        requested: 0..0,
        passed: 0..0,
    };

    /// Call before a read that is all that its caller needs.
    #[inline]
    pub(crate) fn before_lone_read(read: &Read<'_>, residency: &Residency) {
        let mut ahead = Self::NEW;
        ahead.move_to(read);
        ahead.fetch(read, 0, residency);
        ahead.pause();
    }

    /// The reader goes on to `read`, whether or not it takes that from the file.
    #[inline]
    pub(crate) fn move_to(&mut self, read: &Read<'_>) {
        if self.last.is_empty()
            && let Some(run) = PAUSED.with_borrow_mut(|paused| paused.take(read))
        {
            *self = run;
        }
        let range = read.range.clone();
        if self.is_beside(read) {
            if range != self.last {
                self.is_backward = range.start < self.last.start;
                self.run += self.last.end - self.last.start;
            }
            self.passed = self.passed.start.min(range.start)..self.passed.end.max(range.end);
        } else if self.enters(read) {
            (self.requested, self.passed) = (0..0, range.clone());
        } else {
            *self = Self { passed: range.clone(), ..Self::NEW };
        }
        self.is_at_exit =
            if self.is_backward { range.start == 0 } else { range.end == read.data_len };
        (self.file_id, self.last) = (read.file_id, range);
        if self.run >= RELEASING_RUN {
            self.release_passed(read.file);
        }
    }

    /// Whether `read` is within a page of the last.
    #[inline]
    fn is_beside(&self, read: &Read<'_>) -> bool {
        self.file_id == read.file_id
            && !self.last.is_empty()
            && read.range.start <= self.last.end + PAGE
            && self.last.start <= read.range.end + PAGE
    }

    /// Whether the run has left its file, and `read` is at the near end of another.
    #[inline]
    fn enters(&self, read: &Read<'_>) -> bool {
        let Range { start, end } = read.range;
        self.is_at_exit && if self.is_backward { end == read.data_len } else { start == 0 }
    }

    fn release_passed(&mut self, file: &dyn ReadFile) {
        if self.is_at_exit {
            // A fault maps some pages around it, so a few have come back.
            file.release(0..u64::MAX);
        } else if self.passed.end - self.passed.start >= LARGEST_WINDOW {
            file.release(std::mem::replace(&mut self.passed, self.last.clone()));
        }
    }

    pub(crate) fn is_backward(&self) -> bool {
        self.is_backward
    }

    /// Call before the bytes that a cursor has [moved to](Self::move_to) are read from the file.
    #[inline]
    pub(crate) fn before_read(&mut self, read: &Read<'_>, residency: &Residency) {
        // A short scan needs a small block or two more, and must not read much beyond those.
        let len = read.range.end - read.range.start;
        self.fetch(read, if len < LARGE_READ { len } else { 0 }, residency);
    }

    #[inline]
    fn fetch(&mut self, read: &Read<'_>, least_window: u64, residency: &Residency) {
        let Read { file, range, .. } = read;
        let window = (self.run / 2).clamp(least_window, LARGEST_WINDOW);
        let is_long = self.run >= LONG_RUN;
        let needed = self.extended(range, if is_long { window / 2 } else { 0 });
        if self.requested.start <= needed.start && needed.end <= self.requested.end {
            return;
        }
        if !is_long {
            // In a run, the first byte has mostly come with the block before.
            residency.watch(*file, range.end - 1);
            if !residency.is_cold() && range.end - range.start < LARGE_READ {
                return;
            }
        }
        let (wanted, requested) = (self.extended(range, window), &self.requested);
        file.prefetch(match self.is_backward {
            false if requested.contains(&wanted.start) => requested.end..wanted.end,
            true if requested.contains(&(wanted.end - 1)) => wanted.start..requested.start,
            _ => wanted.clone(),
        });
        self.requested = wanted.start / PAGE * PAGE..wanted.end.next_multiple_of(PAGE);
    }

    /// `range`, and `len` more bytes in the reader's direction.
    fn extended(&self, range: &Range<u64>, len: u64) -> Range<u64> {
        if self.is_backward {
            range.start.saturating_sub(len)..range.end
        } else {
            range.start..range.end + len
        }
    }

    /// Leaves the run for this thread's next reader.
    #[inline]
    pub(crate) fn pause(&self) {
        if !self.last.is_empty() {
            PAUSED.with_borrow_mut(|paused| paused.put(self.clone()));
        }
    }
}
