//! The reads that a handle, a snapshot and a transaction have in common.

use stepwell::{KeyRange, Readable as _, Result};
use stepwell_btree::Readable as _;

use super::cursor::Cursor;

#[derive(Clone, Copy)]
pub(crate) enum Reader<'a> {
    Lsm(&'a stepwell::Reader),
    Btree(&'a stepwell_btree::Reader),
}

/// As [`stepwell::Readable`].
pub(crate) trait Readable {
    fn reader(&self) -> Reader<'_>;

    #[inline]
    fn get_with<R>(
        &self,
        key: impl AsRef<[u8]>,
        read: impl FnOnce(&[u8]) -> R,
    ) -> Result<Option<R>> {
        match self.reader() {
            Reader::Lsm(reader) => reader.get_with(key, read),
            Reader::Btree(reader) => reader.get_with(key, read),
        }
    }

    fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Vec<u8>>> {
        self.get_with(key, <[u8]>::to_vec)
    }

    fn contains_key(&self, key: impl AsRef<[u8]>) -> Result<bool> {
        match self.reader() {
            Reader::Lsm(reader) => reader.contains_key(key),
            Reader::Btree(reader) => reader.contains_key(key),
        }
    }

    fn multi_get(&self, keys: &[&[u8]]) -> Result<Vec<Option<Vec<u8>>>> {
        match self.reader() {
            Reader::Lsm(reader) => reader.multi_get(keys),
            Reader::Btree(reader) => reader.multi_get(keys),
        }
    }

    fn cursor_in(&self, range: impl KeyRange) -> Cursor {
        match self.reader() {
            Reader::Lsm(reader) => Cursor::Lsm(reader.cursor_in(range)),
            Reader::Btree(reader) => Cursor::Btree(reader.cursor_in(range)),
        }
    }

    fn last_key_in(&self, range: impl KeyRange) -> Result<Option<Vec<u8>>> {
        let mut cursor = self.cursor_in(range);
        cursor.last()?;
        Ok(cursor.key().map(<[u8]>::to_vec))
    }

    /// About how many entries `range` has.
    fn estimate(&self, range: impl KeyRange) -> Result<u64> {
        let estimate = match self.reader() {
            Reader::Lsm(reader) => reader.estimate(range)?,
            Reader::Btree(reader) => reader.estimate(range)?,
        };
        Ok(estimate.entries)
    }

    /// Whether lookups from all over a table spend most of their time on decompressing blocks.
    fn decompresses(&self) -> bool {
        matches!(self.reader(), Reader::Lsm(_))
    }
}
