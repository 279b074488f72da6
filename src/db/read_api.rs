//! The reads that [`Db`], [`Snapshot`] and [`Transaction`] have in common.

use super::read::Reader;
use super::{Cursor, Db, Estimate, Iter, Snapshot, Transaction};
use crate::error::Result;
use crate::format::key::Kind;
use crate::format::range::{Bounds, KeyRange};
use crate::table::Caching;

impl Reader {
    #[inline]
    pub(super) fn get_with<R>(
        &self,
        key: &[u8],
        read: impl FnOnce(&[u8]) -> R,
    ) -> Result<Option<R>> {
        let (mut read, mut answer) = (Some(read), None);
        self.get(key, &mut |value| answer = read.take().map(|read| read(value)))?;
        Ok(answer)
    }

    fn uncached(&self) -> Self {
        Self { caching: Caching::Peek, ..self.clone() }
    }

    fn cursor(&self, bounds: Bounds) -> Cursor {
        Cursor::new(self.view(&bounds), bounds)
    }

    fn prefix(&self, prefix: &[u8]) -> Iter {
        if self.engine().order().is_bytewise() {
            Iter::new(self.cursor(Bounds::prefix(prefix)), Vec::new())
        } else {
            Iter::new(self.cursor(Bounds::ALL), prefix.to_vec())
        }
    }
}

macro_rules! reads {
    ($($handle:ty),*) => {$(
        /// # Reading
        ///
        /// A read fails if the database is closed, or if a table that it needs is damaged or
        /// cannot be read. It never gives a wrong answer instead.
        impl $handle {
            /// The value of `key`.
            pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Vec<u8>>> {
                self.get_with(key, crate::format::try_copy)?.transpose()
            }

            /// Lends the value of `key` to `read`, without copying it, and returns what that does.
            pub fn get_with<R>(
                &self,
                key: impl AsRef<[u8]>,
                read: impl FnOnce(&[u8]) -> R,
            ) -> Result<Option<R>> {
                self.reader.get_with(key.as_ref(), read)
            }

            /// The values of `keys`, in their order, all from one moment. They are read in key order,
            /// so that keys that lie near each other share the work.
            pub fn multi_get<K: AsRef<[u8]>>(&self, keys: &[K]) -> Result<Vec<Option<Vec<u8>>>> {
                self.reader.multi_get(&keys.iter().map(K::as_ref).collect::<Vec<_>>())
            }

            /// Whether `key` has a value.
            pub fn contains_key(&self, key: impl AsRef<[u8]>) -> Result<bool> {
                let tag = self.reader.get(key.as_ref(), &mut |_| ())?;
                Ok(tag.is_some_and(|tag| tag.kind() == Kind::Put))
            }

            /// Every pair, in key order.
            pub fn iter(&self) -> Iter {
                self.range(..)
            }

            /// The pairs in `range`, in key order.
            pub fn range(&self, range: impl KeyRange) -> Iter {
                Iter::new(self.cursor_in(range), Vec::new())
            }

            /// The pairs whose keys start with `prefix`. Under a custom comparator those need not
            /// lie together, so this reads every key: prefer [`range`](Self::range) there.
            pub fn prefix(&self, prefix: impl AsRef<[u8]>) -> Iter {
                self.reader.prefix(prefix.as_ref())
            }

            /// A cursor over every pair.
            pub fn cursor(&self) -> Cursor {
                self.cursor_in(..)
            }

            /// A cursor that sees only the pairs in `range`, and does no work beyond it.
            pub fn cursor_in(&self, range: impl KeyRange) -> Cursor {
                self.reader.cursor(Bounds::of(&range))
            }

            /// About how many bytes and entries `range` holds now.
            pub fn estimate(&self, range: impl KeyRange) -> Result<Estimate> {
                self.reader.estimate(&Bounds::of(&range))
            }
        }
    )*};
}

reads!(Db, Snapshot, Transaction);

impl Db {
    /// A clone whose reads add nothing to the block cache.
    #[must_use]
    pub fn uncached(&self) -> Self {
        Self { reader: self.reader.uncached() }
    }
}

impl Snapshot {
    /// A clone whose reads add nothing to the block cache.
    #[must_use]
    pub fn uncached(&self) -> Self {
        Self { reader: self.reader.uncached() }
    }
}
