//! Iterators over a range, which own what they yield.

use std::iter::FusedIterator;

use stepwell::Result;

use super::cursor::Cursor;
use crate::span::{Direction, Span, successor};

/// The pairs of a range in key order, as they were when the iterator was made.
///
/// If it meets damage or the tree is closed, it yields the error and then ends. It copies each key and
/// value; a [`Cursor`] does not.
#[derive(Debug)]
#[must_use = "iterators are lazy"]
pub struct Iter {
    /// Each end stands on the last pair that it has yielded, if any.
    front: Cursor,
    back: Option<Cursor>,
    is_done: bool,
}

impl Iter {
    pub(super) fn new(front: Cursor) -> Self {
        Self { front, back: None, is_done: false }
    }

    /// Leaves out the pairs up to and with `key`, without reading them. Give it the last key of one page
    /// to get the next.
    pub fn after(self, key: impl AsRef<[u8]>) -> Self {
        self.within(&Span { start: successor(key.as_ref()), end: None })
    }

    /// Leaves out the pairs from `key` on. It is [`after`](Self::after) for pages in reverse order.
    pub fn before(self, key: impl AsRef<[u8]>) -> Self {
        self.within(&Span { start: Vec::new(), end: Some(key.as_ref().to_vec()) })
    }

    fn within(self, span: &Span) -> Self {
        let left = Span {
            start: self.front.key().map(successor).unwrap_or_default(),
            end: self.back.as_ref().and_then(Cursor::key).map(Vec::from),
        };
        Self { is_done: self.is_done, ..Self::new(self.front.narrowed(&left.intersection(span))) }
    }

    /// Yields the keys alone, and reads no overflow pages.
    pub fn keys(mut self) -> Keys {
        self.back.iter_mut().chain([&mut self.front]).for_each(Cursor::skip_values);
        Keys(self)
    }

    #[inline]
    fn advance(&mut self, direction: Direction) -> Option<Result<(&[u8], &[u8])>> {
        if self.is_done {
            return None;
        }
        let (cursor, other) = match direction {
            Direction::Forward => (&mut self.front, self.back.as_ref()),
            Direction::Backward => (
                self.back.get_or_insert_with(|| self.front.narrowed(&Span::ALL)),
                Some(&self.front),
            ),
        };
        let moved = match direction {
            _ if cursor.key().is_some() => cursor.step(direction),
            Direction::Forward => cursor.first(),
            Direction::Backward => cursor.last(),
        };
        // Both ends see the same pairs, so one cannot pass the other without meeting it.
        let met = other.and_then(Cursor::key);
        let pair = cursor.entry().filter(|(key, _)| met != Some(key));
        self.is_done = pair.is_none();
        moved.map(|()| pair).transpose()
    }

    fn pair(&mut self, direction: Direction) -> Option<Result<(Vec<u8>, Vec<u8>)>> {
        Some(self.advance(direction)?.map(|(key, value)| (key.to_vec(), value.to_vec())))
    }

    fn key(&mut self, direction: Direction) -> Option<Result<Vec<u8>>> {
        Some(self.advance(direction)?.map(|(key, _)| key.to_vec()))
    }
}

/// The keys of an [`Iter`].
#[derive(Debug)]
#[must_use = "iterators are lazy"]
pub struct Keys(Iter);

macro_rules! iterator {
    ($name:ty, $item:ty, |$this:ident, $direction:ident| $advance:expr) => {
        impl Iterator for $name {
            type Item = Result<$item>;

            fn next(&mut self) -> Option<Self::Item> {
                let ($this, $direction) = (self, Direction::Forward);
                $advance
            }

            fn last(mut self) -> Option<Self::Item> {
                self.next_back()
            }
        }

        impl DoubleEndedIterator for $name {
            fn next_back(&mut self) -> Option<Self::Item> {
                let ($this, $direction) = (self, Direction::Backward);
                $advance
            }
        }

        impl FusedIterator for $name {}
    };
}

iterator!(Iter, (Vec<u8>, Vec<u8>), |iter, direction| iter.pair(direction));
iterator!(Keys, Vec<u8>, |keys, direction| keys.0.key(direction));
