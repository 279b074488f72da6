//! How the keys under a catalog's prefix are shared out. Each table and each index has a number, and
//! its space is the range of keys that start with the prefix and that number.

use std::ops::Range;

use crate::encoding::{put_integer, successor};
use crate::error::Result;
use crate::limits::check_limit;

/// The most that the columns of a key may take, on an engine that has room for that.
const MAX_COLUMNS_LEN: usize = 64 << 10;
/// The most that a key of the catalog's own has after the prefix: three integers, of 1, 2 and 9 bytes.
const LONGEST_RECORD: usize = 12;

/// The space of the catalog's own records. Tables and indexes have the numbers above it.
pub(crate) const CATALOG: i64 = 0;

/// What every key of one catalog starts with.
#[derive(Clone, Debug)]
pub(crate) struct Prefix {
    pub(crate) bytes: Vec<u8>,
    pub(crate) header: Vec<u8>,
    /// The engine's limit, which counts the prefix too.
    max_key_len: usize,
}

/// The keys of one table or index. Its number is never used again.
#[derive(Clone, Debug)]
pub(crate) struct Space {
    pub(crate) id: i64,
    pub(crate) start: Vec<u8>,
    /// The most bytes that a key may have after `start`.
    pub(crate) room: usize,
}

impl Prefix {
    pub(crate) fn new(bytes: &[u8]) -> Self {
        let mut prefix =
            Self { bytes: bytes.to_vec(), header: Vec::new(), max_key_len: usize::MAX };
        prefix.header = prefix.key(&[CATALOG, 0]);
        prefix
    }

    /// Fails unless the keys of the catalog's own records fit.
    pub(crate) fn with_max_key_len(self, max_key_len: usize) -> Result<Self> {
        let what = format_args!("bytes in a catalog's prefix");
        check_limit(what, self.bytes.len(), max_key_len - LONGEST_RECORD)?;
        Ok(Self { max_key_len, ..self })
    }

    fn key(&self, numbers: &[i64]) -> Vec<u8> {
        let mut key = self.bytes.clone();
        numbers.iter().for_each(|&number| put_integer(&mut key, number));
        key
    }

    pub(crate) fn space(&self, id: i64) -> Space {
        let start = self.key(&[id]);
        Space { id, room: MAX_COLUMNS_LEN.min(self.max_key_len - start.len()), start }
    }

    /// The keys of every space that there can be.
    pub(crate) fn spaces(&self) -> Range<Vec<u8>> {
        self.space(CATALOG).start..self.space(i64::MAX).range().end
    }

    pub(crate) fn schema(&self) -> Vec<u8> {
        self.key(&[CATALOG, 1])
    }

    pub(crate) fn next_row_id(&self, table: i64) -> Vec<u8> {
        self.key(&[CATALOG, 2, table])
    }

    /// For a table that never reuses a generated key: at least the greatest that it has lost.
    pub(crate) fn greatest_removed_key(&self, table: i64) -> Vec<u8> {
        self.key(&[CATALOG, 3, table])
    }

    /// The prefix that would have `key` as its header.
    pub(crate) fn of_header(key: &[u8]) -> Option<Self> {
        // The integers `CATALOG` and 0.
        key.strip_suffix(b"\x80\x80").filter(|bytes| !bytes.is_empty()).map(Self::new)
    }

    /// Where no key is ever written.
    pub(crate) fn unused(&self) -> Vec<u8> {
        self.key(&[CATALOG, -1])
    }
}

impl Space {
    pub(crate) fn range(&self) -> Range<Vec<u8>> {
        self.start.clone()..successor(self.start.clone())
    }

    pub(crate) fn key(&self, rest: &[u8]) -> Vec<u8> {
        [&self.start, rest].concat()
    }

    /// The rest of a key that lies in this space.
    #[inline]
    pub(crate) fn strip<'a>(&self, key: &'a [u8]) -> &'a [u8] {
        key.get(self.start.len()..).unwrap_or_default()
    }
}
