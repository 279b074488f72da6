//! Ranges of keys, in one form: the start is included and the end is not.

use std::ops::Bound::{Excluded, Included, Unbounded};

use stepwell::KeyRange;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Forward,
    Backward,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Span {
    pub(crate) start: Vec<u8>,
    /// `None` lies after every key.
    pub(crate) end: Option<Vec<u8>>,
}

/// The least key that is greater than `key`.
pub(crate) fn successor(key: &[u8]) -> Vec<u8> {
    [key, &[0]].concat()
}

/// The boundary from which a seek finds the neighbour of `key`.
pub(crate) fn past(key: &[u8], direction: Direction) -> Vec<u8> {
    if direction == Direction::Forward { successor(key) } else { key.to_vec() }
}

/// The lesser of two ends.
fn earlier_end<'a>(a: Option<&'a [u8]>, b: Option<&'a [u8]>) -> Option<&'a [u8]> {
    a.into_iter().chain(b).min()
}

impl Span {
    pub(crate) const ALL: Self = Self { start: Vec::new(), end: None };

    pub(crate) fn of(range: &impl KeyRange) -> Self {
        let (start, end) = range.bounds();
        Self {
            start: match start {
                Included(key) => key.to_vec(),
                Excluded(key) => successor(key),
                Unbounded => Vec::new(),
            },
            end: match end {
                Included(key) => Some(successor(key)),
                Excluded(key) => Some(key.to_vec()),
                Unbounded => None,
            },
        }
    }

    pub(crate) fn prefix(prefix: &[u8]) -> Self {
        let last = prefix.iter().rposition(|&byte| byte != 0xff);
        let end = last.map(|last| [&prefix[..last], &[prefix[last] + 1]].concat());
        Self { start: prefix.to_vec(), end }
    }

    #[inline]
    pub(crate) fn ends_before(&self, key: &[u8]) -> bool {
        self.end.as_deref().is_some_and(|end| key >= end)
    }

    /// Whether a walk in `direction` has left the span at `key`.
    #[inline]
    pub(crate) fn is_left_at(&self, key: &[u8], direction: Direction) -> bool {
        match direction {
            Direction::Forward => self.ends_before(key),
            Direction::Backward => !self.start.is_empty() && key < &self.start[..],
        }
    }

    /// Where a walk in `direction` enters the span, if it would start outside at `boundary`.
    pub(crate) fn edge_within(
        &self,
        boundary: Option<&[u8]>,
        direction: Direction,
    ) -> Option<&[u8]> {
        match direction {
            Direction::Forward => {
                Some(&self.start[..]).filter(|&start| boundary.is_some_and(|key| key < start))
            }
            Direction::Backward => {
                self.end.as_deref().filter(|&end| boundary.is_none_or(|key| key > end))
            }
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.ends_before(&self.start)
    }

    pub(crate) fn intersection(&self, other: &Self) -> Self {
        let end = earlier_end(self.end.as_deref(), other.end.as_deref());
        Self { start: (&self.start).max(&other.start).clone(), end: end.map(Vec::from) }
    }
}
