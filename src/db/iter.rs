//! Iterators over a range, which own what they yield.

use std::iter::FusedIterator;

use super::cursor::Cursor;
use crate::cursor::Direction;
use crate::error::Result;
use crate::format::try_copy;

/// The pairs of a range in key order, as they were when the iterator was made.
///
/// If it meets damage or the database is closed, it yields the error and then ends. It copies each
/// key and value; a [`Cursor`] does not.
#[derive(Debug)]
#[must_use = "iterators are lazy"]
pub struct Iter {
    /// The end that was asked for first gets this cursor.
    first: Cursor,
    first_direction: Option<Direction>,
    second: Option<Cursor>,
    /// Under a custom comparator, the keys with a prefix need not lie together.
    prefix: Vec<u8>,
    is_done: bool,
}

impl Iter {
    pub(super) fn new(first: Cursor, prefix: Vec<u8>) -> Self {
        Self { first, first_direction: None, second: None, prefix, is_done: false }
    }

    /// Yields the keys alone, and copies no values.
    pub fn keys(self) -> Keys {
        Keys(self)
    }

    #[inline]
    fn advance<T>(
        &mut self,
        direction: Direction,
        copy: impl Fn(&[u8], &[u8]) -> Result<T>,
    ) -> Option<Result<T>> {
        while !self.is_done {
            let (mut cursor, mut other, mut is_new) =
                (&mut self.first, self.second.as_mut(), false);
            match self.first_direction {
                None => (self.first_direction, is_new) = (Some(direction), true),
                Some(first_direction) if first_direction == direction => {}
                Some(_) => {
                    is_new = self.second.is_none();
                    let second = self.second.get_or_insert_with(|| Cursor(cursor.0.sibling()));
                    other = Some(std::mem::replace(&mut cursor, second));
                }
            }
            let moved = match (direction, is_new) {
                (Direction::Forward, true) => cursor.first(),
                (Direction::Forward, false) => cursor.next(),
                (Direction::Backward, true) => cursor.last(),
                (Direction::Backward, false) => cursor.prev(),
            };
            if let Err(error) = moved {
                self.is_done = true;
                return Some(Err(error));
            }
            // The other end stands on the last pair that it yielded.
            let order = cursor.0.order();
            let met = other.as_ref().and_then(|other| other.key());
            match cursor.entry().filter(|(key, _)| met.is_none_or(|met| !order.equal(key, met))) {
                None => self.is_done = true,
                Some((key, value)) if self.prefix.is_empty() || key.starts_with(&self.prefix) => {
                    let copied = copy(key, value).map_err(|error| cursor.0.failed(error));
                    self.is_done = copied.is_err();
                    return Some(copied);
                }
                Some(_) => {}
            }
        }
        None
    }
}

impl Iterator for Iter {
    type Item = Result<(Vec<u8>, Vec<u8>)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.advance(Direction::Forward, |key, value| Ok((key.to_vec(), try_copy(value)?)))
    }

    fn last(mut self) -> Option<Self::Item> {
        self.next_back()
    }
}

impl DoubleEndedIterator for Iter {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.advance(Direction::Backward, |key, value| Ok((key.to_vec(), try_copy(value)?)))
    }
}

impl FusedIterator for Iter {}

/// The keys of an [`Iter`].
#[derive(Debug)]
#[must_use = "iterators are lazy"]
pub struct Keys(Iter);

impl Iterator for Keys {
    type Item = Result<Vec<u8>>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.advance(Direction::Forward, |key, _| Ok(key.to_vec()))
    }

    fn last(mut self) -> Option<Self::Item> {
        self.next_back()
    }
}

impl DoubleEndedIterator for Keys {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.0.advance(Direction::Backward, |key, _| Ok(key.to_vec()))
    }
}

impl FusedIterator for Keys {}
