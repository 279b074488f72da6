//! Merging sorted runs of records by key bytes, each key's newest record first.

use std::cmp::{Ordering, Reverse};

use super::Standing;
use crate::comparator::compare_bytes;
use crate::error::Result;
use crate::format::key::Tag;

/// Everything about a record but its bytes.
#[derive(Clone, Copy)]
pub(super) struct Stamp {
    pub(super) tag: Tag,
    /// That of the file, except in the part of a log that recovery would not replay.
    pub(super) standing: Standing,
    /// An index into the inspector's files.
    pub(super) file: u32,
    pub(super) offset: u64,
}

/// A key, its stamp and its value.
pub(super) type Entry<'a> = (&'a [u8], Stamp, &'a [u8]);

#[inline]
pub(super) fn compare(a: (&[u8], Stamp), b: (&[u8], Stamp)) -> Ordering {
    // Of the copies of one write, the one that the database uses comes first.
    let rank = |stamp: Stamp| (Reverse(stamp.tag), stamp.standing, stamp.file, stamp.offset);
    compare_bytes(a.0, b.0).then_with(|| rank(a.1).cmp(&rank(b.1)))
}

/// Records in the order of [`compare`]. It starts before the first.
pub(super) trait Run {
    /// False at the end.
    fn advance(&mut self) -> Result<bool>;

    fn head(&self) -> (&[u8], Stamp);

    /// May read the value only now, so that waiting runs hold no large ones.
    fn record(&mut self) -> Result<Entry<'_>>;
}

pub(super) struct Merge<'a> {
    /// The runs that have not ended, as a binary heap.
    heap: Vec<Box<dyn Run + 'a>>,
    has_started: bool,
}

impl<'a> Merge<'a> {
    pub(super) fn new(runs: Vec<Box<dyn Run + 'a>>) -> Result<Self> {
        let mut heap = Vec::new();
        for mut run in runs {
            if run.advance()? {
                heap.push(run);
            }
        }
        heap.sort_by(|a, b| compare(a.head(), b.head()));
        Ok(Self { heap, has_started: false })
    }

    #[inline]
    pub(super) fn next(&mut self) -> Result<Option<Entry<'_>>> {
        if std::mem::replace(&mut self.has_started, true) && !self.heap.is_empty() {
            if !self.heap[0].advance()? {
                self.heap.swap_remove(0);
            }
            self.sift_down();
        }
        self.heap.first_mut().map(|run| run.record()).transpose()
    }

    #[inline]
    fn sift_down(&mut self) {
        let heap = &mut self.heap;
        let mut parent = 0;
        while let Some(left) = heap.get(2 * parent + 1) {
            let (mut child, mut least) = (2 * parent + 1, left.head());
            if let Some(right) = heap.get(child + 1).map(|run| run.head())
                && compare(right, least).is_lt()
            {
                (child, least) = (child + 1, right);
            }
            if compare(heap[parent].head(), least).is_le() {
                return;
            }
            heap.swap(parent, child);
            parent = child;
        }
    }
}
