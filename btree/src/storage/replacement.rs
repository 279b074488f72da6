//! Which page leaves the buffer pool.
//!
//! As in InnoDB, a page that is read joins an old list, and becomes young only if it is used again
//! while it is there. A scan therefore passes through the old list alone. A hit only sets a flag in
//! its frame, which takes no lock, and the lists follow when a frame is needed.

use std::collections::VecDeque;

use super::frame::FrameIndex;

/// Each list has its coldest frame in front.
#[derive(Default)]
pub(super) struct Replacement {
    old: VecDeque<FrameIndex>,
    young: VecDeque<FrameIndex>,
}

impl Replacement {
    pub(super) fn len(&self) -> usize {
        self.old.len() + self.young.len()
    }

    pub(super) fn add(&mut self, frame: FrameIndex) {
        self.old.push_back(frame);
    }

    /// The frame whose page should leave next. `take_reference` says whether a frame has been used
    /// since it was last asked about.
    pub(super) fn coldest(&mut self, take_reference: impl Fn(FrameIndex) -> bool) -> FrameIndex {
        // Past this many, other threads set the flags as fast as they are cleared.
        let mut chances = 2 * self.len();
        let mut is_spared = |frame| {
            chances = chances.saturating_sub(1);
            chances > 0 && take_reference(frame)
        };
        loop {
            while self.old.len() * 8 < self.len() * 3
                && let Some(frame) = self.young.pop_front()
            {
                if is_spared(frame) { &mut self.young } else { &mut self.old }.push_back(frame);
            }
            match self.old.front() {
                Some(&frame) if is_spared(frame) => self.keep_coldest(),
                front => return front.copied().unwrap_or_default(),
            }
        }
    }

    /// The coldest frame has a new page.
    pub(super) fn reuse_coldest(&mut self) {
        self.old.rotate_left(1);
    }

    /// The coldest frame is in use after all.
    pub(super) fn keep_coldest(&mut self) {
        self.young.extend(self.old.pop_front());
    }

    /// The old frames, from the coldest on.
    pub(super) fn cold(&self) -> impl Iterator<Item = FrameIndex> {
        self.old.iter().copied()
    }
}
