//! Iterators over a range, which own what they yield.

use std::iter::FusedIterator;
use std::ops::Bound::{Excluded, Unbounded};

use super::cursor::Cursor;
use crate::cursor::Direction;
use crate::error::Result;
use crate::format::range::Bounds;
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

    /// Leaves out the pairs up to and with `key`, without reading them. Give it the last key of one
    /// page to get the next. The key need not be there any more.
    ///
    /// ```
    /// # let db = stepwell::Options::new().file_system(stepwell::MemoryFileSystem::new()).open("db")?;
    /// ["a", "b", "c"].iter().try_for_each(|key| db.put(key, ""))?;
    /// let page = db.iter().after("a").keys().take(20).collect::<Result<Vec<_>, _>>()?;
    /// assert_eq!(page, [b"b", b"c"]);
    /// # Ok::<(), stepwell::Error>(())
    /// ```
    pub fn after(self, key: impl AsRef<[u8]>) -> Self {
        self.within(Bounds { start: Excluded(key.as_ref().to_vec()), end: Unbounded })
    }

    /// Leaves out the pairs from `key` on. It is [`after`](Self::after) for pages in reverse order.
    pub fn before(self, key: impl AsRef<[u8]>) -> Self {
        self.within(Bounds { start: Unbounded, end: Excluded(key.as_ref().to_vec()) })
    }

    /// What is left to yield of `keys`.
    fn within(self, keys: Bounds) -> Self {
        let passed = |cursor: Option<&Cursor>| match cursor.and_then(Cursor::key) {
            Some(key) => Excluded(key.to_vec()),
            None => Unbounded,
        };
        let (first, second) = (passed(Some(&self.first)), passed(self.second.as_ref()));
        let left = match self.first_direction {
            Some(Direction::Backward) => Bounds { start: second, end: first },
            Some(Direction::Forward) | None => Bounds { start: first, end: second },
        };
        let cursor = self.first.narrowed(left.intersection(&keys, self.first.scan.order()));
        Self { is_done: self.is_done, ..Self::new(cursor, self.prefix) }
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
                    let second = self.second.get_or_insert_with(|| cursor.sibling());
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
            // The other end stands on the last pair that it yielded, which may have expired since.
            let order = cursor.scan.order();
            let is_short_of = |key, met| match direction {
                Direction::Forward => order.compare(key, met).is_lt(),
                Direction::Backward => order.compare(key, met).is_gt(),
            };
            let met = other.as_ref().and_then(|other| other.key());
            match cursor.entry().filter(|(key, _)| met.is_none_or(|met| is_short_of(key, met))) {
                None => self.is_done = true,
                Some((key, value)) if self.prefix.is_empty() || key.starts_with(&self.prefix) => {
                    let copied = copy(key, value).map_err(|error| cursor.scan.failed(error));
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
