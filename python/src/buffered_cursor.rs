//! An iterator's place among the pairs, and those that it has read ahead.
//!
//! Any step of a cursor may read the disk, and so must be made without the GIL. Giving
//! that up costs more than a step does, so one [`refill`](BufferedCursor::refill) makes many. The
//! pairs that one refill reads are called a run.

use stepwell::{Cursor, Result};

use crate::pair_buffer::PairBuffer;

/// A run stays within the processor's first-level cache, and takes some 30 µs to read.
const MAX_RUN_SIZE: usize = 32 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Forward,
    Backward,
}

impl Direction {
    pub(crate) fn reversed(self) -> Self {
        match self {
            Self::Forward => Self::Backward,
            Self::Backward => Self::Forward,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ReadAhead {
    Nothing,
    /// Their values then come out empty.
    Keys,
    Pairs,
}

/// A place between two pairs.
pub(crate) enum Gap {
    Start,
    Before(Vec<u8>),
    After(Vec<u8>),
    End,
}

/// Where the cursor is, in relation to the copied pairs.
#[derive(Clone, Copy, PartialEq, Eq)]
enum CursorIs {
    /// It must seek before it is used.
    Anywhere,
    /// The last pair of a run is not copied, so that a large value never is.
    AtNextPair,
    PastLastPair,
}

pub(crate) struct BufferedCursor {
    cursor: Cursor,
    cursor_is: CursorIs,
    read_ahead: ReadAhead,
    /// Where the run began, and which way it leads.
    gap: Gap,
    direction: Direction,
    copied: PairBuffer,
    /// How many pairs of the run have been handed out.
    taken: usize,
    /// It doubles with each run, so that no more is read in vain than was used.
    next_run_len: usize,
}

impl BufferedCursor {
    pub(crate) fn new(cursor: Cursor, direction: Direction, read_ahead: ReadAhead) -> Self {
        Self {
            cursor,
            cursor_is: CursorIs::Anywhere,
            read_ahead,
            gap: if direction == Direction::Forward { Gap::Start } else { Gap::End },
            direction,
            copied: PairBuffer::default(),
            taken: 0,
            next_run_len: 1,
        }
    }

    pub(crate) fn move_to(&mut self, gap: Gap) {
        self.gap = gap;
        self.cursor_is = CursorIs::Anywhere;
        self.copied.clear();
        self.taken = 0;
        self.next_run_len = 1;
    }

    /// Whether [`take`](Self::take) knows the next pair in `direction`, or that there is none.
    #[inline]
    pub(crate) fn is_ready(&self, direction: Direction) -> bool {
        direction == self.direction
            && (self.taken < self.run_len() || self.cursor_is == CursorIs::PastLastPair)
    }

    /// Steps over the next pair of the run.
    #[inline]
    pub(crate) fn take(&mut self) -> Option<(&[u8], &[u8])> {
        if self.taken == self.run_len() {
            return None;
        }
        self.taken += 1;
        self.pair(self.taken - 1)
    }

    /// Begins a new run after the last pair that was taken. An error leaves the place as it was.
    pub(crate) fn refill(&mut self, direction: Direction) -> Result<()> {
        let can_step = direction == self.direction && self.cursor_is == CursorIs::AtNextPair;
        let run_len = if can_step { self.next_run_len } else { 1 };
        self.end_run();
        self.direction = direction;
        if self.read_ahead != ReadAhead::Nothing {
            self.next_run_len = run_len.saturating_mul(2);
        }
        if can_step {
            self.step()?;
        } else if !self.seek()? {
            self.cursor_is = CursorIs::PastLastPair;
            return Ok(());
        }
        while let Some((key, value)) = self.cursor.entry() {
            let value = if self.read_ahead == ReadAhead::Keys { &[] } else { value };
            let size = self.copied.size() + key.len() + value.len();
            if self.copied.len() + 1 >= run_len || size > MAX_RUN_SIZE {
                self.cursor_is = CursorIs::AtNextPair;
                return Ok(());
            }
            self.copied.push(key, value);
            if self.step().is_err() {
                // The pairs before the damage come first. The next run meets it again.
                return Ok(());
            }
        }
        self.cursor_is = CursorIs::PastLastPair;
        Ok(())
    }

    fn end_run(&mut self) {
        match self.taken.checked_sub(1).and_then(|last| self.pair(last)) {
            Some((key, _)) if self.direction == Direction::Forward => {
                self.gap = Gap::After(key.to_vec());
            }
            Some((key, _)) => self.gap = Gap::Before(key.to_vec()),
            None => {}
        }
        self.cursor_is = CursorIs::Anywhere;
        self.copied.clear();
        self.taken = 0;
    }

    /// Moves the cursor to the first pair beyond the gap. False if the gap is at that end.
    fn seek(&mut self) -> Result<bool> {
        use Direction::{Backward, Forward};
        match (&self.gap, self.direction) {
            (Gap::End, Forward) | (Gap::Start, Backward) => return Ok(false),
            (Gap::Start, Forward) => self.cursor.first()?,
            (Gap::Before(key), Forward) => self.cursor.seek_ge(key)?,
            (Gap::After(key), Forward) => self.cursor.seek_gt(key)?,
            (Gap::End, Backward) => self.cursor.last()?,
            (Gap::After(key), Backward) => self.cursor.seek_le(key)?,
            (Gap::Before(key), Backward) => self.cursor.seek_lt(key)?,
        }
        Ok(true)
    }

    #[inline]
    fn step(&mut self) -> Result<()> {
        match self.direction {
            Direction::Forward => self.cursor.next(),
            Direction::Backward => self.cursor.prev(),
        }
    }

    #[inline]
    fn run_len(&self) -> usize {
        self.copied.len() + usize::from(self.cursor_is == CursorIs::AtNextPair)
    }

    #[inline]
    fn pair(&self, index: usize) -> Option<(&[u8], &[u8])> {
        self.copied.get(index).or_else(|| self.cursor.entry())
    }
}
