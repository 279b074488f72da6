//! The reads that [`Db`], [`Snapshot`] and [`Transaction`] have in common.

use super::read::Reader;
use super::{Cursor, Db, Estimate, Iter, Snapshot, Transaction};
use crate::error::Result;
use crate::format::key::Kind;
use crate::format::range::{Bounds, KeyRange};
use crate::table::Caching;

impl Reader {
    #[inline]
    pub(super) fn lend<R>(&self, key: &[u8], read: impl FnOnce(&[u8]) -> R) -> Result<Option<R>> {
        let (mut read, mut answer) = (Some(read), None);
        self.find(key, &mut |value| answer = read.take().map(|read| read(value)))?;
        Ok(answer)
    }

    fn uncached(&self) -> Self {
        Self { caching: Caching::Peek, ..self.clone() }
    }

    fn new_cursor(&self, bounds: Bounds) -> Cursor {
        Cursor::new(self.view(&bounds), bounds)
    }

    fn scan_prefix(&self, prefix: &[u8]) -> Iter {
        if self.engine().order().is_bytewise() {
            Iter::new(self.new_cursor(Bounds::prefix(prefix)), Vec::new())
        } else {
            Iter::new(self.new_cursor(Bounds::ALL), prefix.to_vec())
        }
    }
}

macro_rules! reads {
    ($($visibility:ident)?) => {
        /// The value of `key`.
        $($visibility)? fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Vec<u8>>> {
            self.get_with(key, crate::format::try_copy)?.transpose()
        }

        /// Lends the value of `key` to `read`, without copying it, and returns what that does.
        $($visibility)? fn get_with<R>(
            &self,
            key: impl AsRef<[u8]>,
            read: impl FnOnce(&[u8]) -> R,
        ) -> Result<Option<R>> {
            Readable::reader(self).lend(key.as_ref(), read)
        }

        /// The values of `keys`, in their order, all from one moment. They are read in key order,
        /// so that keys that lie near each other share the work.
        $($visibility)? fn multi_get<K: AsRef<[u8]>>(&self, keys: &[K]) -> Result<Vec<Option<Vec<u8>>>> {
            Readable::reader(self).get_many(&keys.iter().map(K::as_ref).collect::<Vec<_>>())
        }

        /// Whether `key` has a value.
        $($visibility)? fn contains_key(&self, key: impl AsRef<[u8]>) -> Result<bool> {
            let tag = Readable::reader(self).find(key.as_ref(), &mut |_| ())?;
            Ok(tag.is_some_and(|tag| tag.kind() == Kind::Put))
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
            Readable::reader(self).scan_prefix(prefix.as_ref())
        }

        /// A cursor over every pair.
        $($visibility)? fn cursor(&self) -> Cursor {
            self.cursor_in(..)
        }

        /// A cursor that sees only the pairs in `range`, and does no work beyond it.
        $($visibility)? fn cursor_in(&self, range: impl KeyRange) -> Cursor {
            Readable::reader(self).new_cursor(Bounds::of(&range))
        }

        /// About how many bytes and entries `range` holds now.
        $($visibility)? fn estimate(&self, range: impl KeyRange) -> Result<Estimate> {
            Readable::reader(self).estimate_in(&Bounds::of(&range))
        }
    };
}

/// The reads of a [`Db`], a [`Snapshot`] and a [`Transaction`].
pub trait Readable {
    /// What the reads go to.
    fn reader(&self) -> &Reader;

    reads!();
}

impl Db {
    reads!(pub);
}

impl Readable for Db {
    fn reader(&self) -> &Reader {
        &self.reader
    }
}

impl Snapshot {
    reads!(pub);
}

impl Readable for Snapshot {
    fn reader(&self) -> &Reader {
        &self.reader
    }
}

impl Transaction {
    reads!(pub);
}

impl Readable for Transaction {
    fn reader(&self) -> &Reader {
        &self.reader
    }
}

impl Readable for Reader {
    fn reader(&self) -> &Reader {
        self
    }
}

impl std::fmt::Debug for Reader {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Reader").finish_non_exhaustive()
    }
}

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
