//! The reads that all handles have in common.

use std::borrow::Cow;

use stepwell::{Estimate, KeyRange, Result};

use super::cursor::Cursor;
use super::iter::Iter;
use super::reader::{Reader, Snapshot};
use super::transaction::Transaction;
use super::tree::Tree;
use crate::engine::Values;
use crate::span::Span;

/// The reads, as the trait's methods and as each handle's own, which need no import.
macro_rules! reads {
    ($($visibility:ident)?) => {
        /// The value of `key`.
        $($visibility)? fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Vec<u8>>> {
            let mut found = None;
            self.reader().find(key.as_ref(), Values::Wanted, &mut |value| found = Some(value.into_owned()))?;
            Ok(found)
        }

        /// Lends the value of `key` to `read`, and returns what that does. Nobody waits for it.
        $($visibility)? fn get_with<R>(
            &self,
            key: impl AsRef<[u8]>,
            read: impl FnOnce(&[u8]) -> R,
        ) -> Result<Option<R>> {
            let (mut read, mut answer) = (Some(read), None);
            let lend = &mut |value: Cow<'_, [u8]>| answer = read.take().map(|read| read(&value));
            self.reader().find(key.as_ref(), Values::Wanted, lend)?;
            Ok(answer)
        }

        /// The values of `keys`, in their order, all from one moment. Keys in one leaf share a descent.
        $($visibility)? fn multi_get<K: AsRef<[u8]>>(&self, keys: &[K]) -> Result<Vec<Option<Vec<u8>>>> {
            self.reader().find_all(&mut keys.iter().map(K::as_ref))
        }

        /// Whether `key` has a value.
        $($visibility)? fn contains_key(&self, key: impl AsRef<[u8]>) -> Result<bool> {
            self.reader().find(key.as_ref(), Values::Unwanted, &mut |_| ())
        }

        /// Every pair, in key order.
        $($visibility)? fn iter(&self) -> Iter {
            self.range(..)
        }

        /// The pairs in `range`, in key order.
        $($visibility)? fn range(&self, range: impl KeyRange) -> Iter {
            Iter::new(self.cursor_in(range))
        }

        /// The pairs whose keys start with `prefix`.
        $($visibility)? fn prefix(&self, prefix: impl AsRef<[u8]>) -> Iter {
            Iter::new(self.reader().scan(Span::prefix(prefix.as_ref())))
        }

        /// A cursor over every pair.
        $($visibility)? fn cursor(&self) -> Cursor {
            self.cursor_in(..)
        }

        /// A cursor that sees only the pairs in `range`, and does no work beyond it.
        $($visibility)? fn cursor_in(&self, range: impl KeyRange) -> Cursor {
            self.reader().scan(Span::of(&range))
        }

        /// About how many bytes and entries `range` holds now. Deleted pairs count until they are purged.
        $($visibility)? fn estimate(&self, range: impl KeyRange) -> Result<Estimate> {
            self.reader().measure(&Span::of(&range))
        }
    };
}

/// The reads of a [`Tree`], a [`Snapshot`] and a [`Transaction`], for code that works with any of them.
///
/// A read fails if the tree is closed, or if a page that it needs is damaged or cannot be read. It never
/// gives a wrong answer instead.
pub trait Readable {
    /// The same reads, as a type that is the same for every handle.
    fn reader(&self) -> &Reader;

    reads!();
}

impl Readable for Reader {
    #[inline]
    fn reader(&self) -> &Reader {
        self
    }
}

macro_rules! readable {
    ($($handle:ty),*) => {$(
        impl Readable for $handle {
            #[inline]
            fn reader(&self) -> &Reader {
                &self.reader
            }
        }

        /// # Reading
        ///
        /// These are the methods of [`Readable`].
        impl $handle {
            reads!(pub);
        }
    )*};
}

readable!(Tree, Snapshot, Transaction);
