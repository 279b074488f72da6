//! A checked index definition, and the keys of its entries.

use crate::encoding::{self, Direction};
use crate::space::Space;
use crate::value::Value;

/// A column of a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Part {
    pub(crate) column: usize,
    pub(crate) direction: Direction,
}

/// Tells the call that is filling an index from one that a crash ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BuildToken(pub(crate) i64);

/// A secondary index, or the table's own rows.
#[derive(Clone, Debug)]
pub(crate) struct IndexLayout {
    pub(crate) name: String,
    pub(crate) space: Space,
    pub(crate) parts: Vec<Part>,
    pub(crate) is_unique: bool,
    /// While this is set, writes keep the index up to date and queries ignore it.
    pub(crate) build: Option<BuildToken>,
}

impl IndexLayout {
    #[inline]
    pub(crate) fn put_parts(&self, out: &mut Vec<u8>, row: &[Value]) {
        for part in &self.parts {
            encoding::put_in_key(out, &row[part.column], part.direction);
        }
    }

    /// Whether `row` claims its key: the index is unique and the key has no null, so no other row may
    /// have that key.
    #[inline]
    pub(crate) fn claims(&self, row: &[Value]) -> bool {
        self.is_unique && self.parts.iter().all(|part| !row[part.column].is_null())
    }
}

/// The primary key of the row that an index entry points to, which is called its owner. It is the value
/// of an entry that [claims](IndexLayout::claims) its key, and otherwise follows the indexed columns.
#[inline]
pub(crate) fn owner_in<'a>(rest_of_key: &'a [u8], value: &'a [u8]) -> &'a [u8] {
    if value.is_empty() { rest_of_key } else { value }
}
