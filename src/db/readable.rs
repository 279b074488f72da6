//! The reads that all handles have in common.

use super::cursor::Cursor;
use super::database::Db;
use super::iter::Iter;
use super::keyspace::{Keyspace, KeyspaceTransaction};
use super::reader::Reader;
use super::snapshot::Snapshot;
use super::transaction::Transaction;
use crate::engine::Estimate;
use crate::error::Result;
use crate::format::range::{Bounds, KeyRange};
use crate::format::try_copy;

/// The reads, as the trait's methods and as each handle's own, which need no import.
macro_rules! reads {
    ($($visibility:ident)?) => {
        /// The value of `key`.
        $($visibility)? fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Vec<u8>>> {
            let copy = self.get_with(key, try_copy)?.transpose();
            copy.map_err(|error| self.reader().view.failed(error))
        }

        /// Lends the value of `key` to `read`, without copying it, and returns what that does.
        $($visibility)? fn get_with<R>(
            &self,
            key: impl AsRef<[u8]>,
            read: impl FnOnce(&[u8]) -> R,
        ) -> Result<Option<R>> {
            let (mut read, mut answer) = (Some(read), None);
            let lend = &mut |value: &[u8]| answer = read.take().map(|read| read(value));
            self.reader().find(key.as_ref(), lend)?;
            Ok(answer)
        }

        /// The values of `keys`, in their order, all from one moment. They are read in key order,
        /// so that keys that lie near each other share the work.
        $($visibility)? fn multi_get<K: AsRef<[u8]>>(&self, keys: &[K]) -> Result<Vec<Option<Vec<u8>>>> {
            match keys {
                [key] => Ok(vec![self.get(key)?]),
                _ => self.reader().find_all(&keys.iter().map(K::as_ref).collect::<Vec<_>>()),
            }
        }

        /// Whether `key` has a value.
        $($visibility)? fn contains_key(&self, key: impl AsRef<[u8]>) -> Result<bool> {
            self.reader().find(key.as_ref(), &mut |_| ())
        }

        /// Every pair, in key order.
        $($visibility)? fn iter(&self) -> Iter {
            self.range(..)
        }

        /// The pairs in `range`, in key order.
        $($visibility)? fn range(&self, range: impl KeyRange) -> Iter {
            Iter::new(self.cursor_in(range), Vec::new())
        }

        /// The pairs whose keys start with `prefix`. Under a custom comparator those need not
        /// lie together, so this reads every key: prefer [`range`](Self::range) there.
        $($visibility)? fn prefix(&self, prefix: impl AsRef<[u8]>) -> Iter {
            if self.reader().view.order().is_bytewise() {
                Iter::new(self.reader().scan(Bounds::prefix(prefix.as_ref())), Vec::new())
            } else {
                Iter::new(self.cursor(), prefix.as_ref().to_vec())
            }
        }

        /// A cursor over every pair.
        $($visibility)? fn cursor(&self) -> Cursor {
            self.cursor_in(..)
        }

        /// A cursor that sees only the pairs in `range`, and does no work beyond it.
        $($visibility)? fn cursor_in(&self, range: impl KeyRange) -> Cursor {
            self.reader().scan(Bounds::of(&range))
        }

        /// About how many bytes and entries `range` holds now.
        $($visibility)? fn estimate(&self, range: impl KeyRange) -> Result<Estimate> {
            self.reader().measure(&Bounds::of(&range))
        }
    };
}

/// The reads of a [`Db`], a [`Snapshot`], a [`Transaction`] and a [`Keyspace`], for code that works
/// with any of them.
///
/// A read fails if the database is closed, or if a table that it needs is damaged or cannot be read.
/// It never gives a wrong answer instead.
///
/// ```
/// use stepwell::Readable;
///
/// fn has_orders(source: &impl Readable) -> stepwell::Result<bool> {
///     Ok(source.prefix("order:").next().transpose()?.is_some())
/// }
///
/// # let db = stepwell::Options::new().file_system(stepwell::MemoryFileSystem::new()).open("db")?;
/// let before = db.snapshot();
/// db.put("order:1", "tea")?;
/// assert!(has_orders(&db)? && !has_orders(&before)?);
/// # Ok::<(), stepwell::Error>(())
/// ```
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

readable!(Db, Snapshot, Transaction, Keyspace, KeyspaceTransaction<'_>);
