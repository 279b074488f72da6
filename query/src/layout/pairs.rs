//! From a row to its pairs in the store, and back.

use super::{IndexLayout, TableLayout};
use crate::encoding::{self, Direction, Fields};
use crate::error::Result;
use crate::limits::check_limit;
use crate::value::Value;

/// How to read some columns of a table's pairs.
#[derive(Clone, Debug, Default)]
pub(crate) struct RowFields {
    key: Fields,
    value: Fields,
    /// The columns that were added later, each with its default.
    added: Vec<(Option<usize>, Value)>,
}

impl RowFields {
    /// Returns the bytes that follow in the key and in the value. `None` means damage.
    #[inline]
    pub(crate) fn read<'a>(
        &self,
        key: &'a [u8],
        value: &'a [u8],
        row: &mut [Value],
    ) -> Option<[&'a [u8]; 2]> {
        let (key, mut value) = (self.key.read(key, row)?, self.value.read(value, row)?);
        for (slot, default) in &self.added {
            match (*slot, value.is_empty()) {
                (Some(slot), true) => row[slot].clone_from(default),
                (Some(slot), false) => {
                    encoding::take(&mut value, Direction::Ascending, &mut row[slot])?
                }
                (None, true) => {}
                (None, false) => encoding::skip(&mut value, Direction::Ascending)?,
            }
        }
        Some([key, value])
    }
}

/// A pair of the store.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Pair {
    pub(crate) key: Vec<u8>,
    pub(crate) value: Vec<u8>,
}

impl TableLayout {
    /// Reads each column into the place that `slot` gives it.
    pub(crate) fn fields(&self, slot: impl Fn(usize) -> Option<usize>) -> RowFields {
        let key = self.primary.parts.iter().map(|part| (slot(part.column), part.direction));
        let (first, later) =
            self.stored.split_at(self.stored.partition_point(|&at| at < self.first_added));
        let value = Fields::new(first.iter().map(|&column| (slot(column), Direction::Ascending)));
        let mut added: Vec<_> =
            later.iter().map(|&at| (slot(at), self.columns[at].default.clone())).collect();
        while added.pop_if(|(slot, _)| slot.is_none()).is_some() {}
        let value = if added.is_empty() { value.trimmed() } else { value };
        RowFields { key: Fields::new(key).trimmed(), value, added }
    }

    /// Fills `row`, which has a place for each column. `key` is without its space.
    pub(crate) fn decode(&self, key: &[u8], value: &[u8], row: &mut [Value]) -> Result<()> {
        match self.whole_row.read(key, value, row) {
            Some([[], []]) => Ok(()),
            _ => Err(self.damaged(&self.primary)),
        }
    }

    /// Sets `pair` to what `row` has in `index`. Only where its key must not be taken yet does an
    /// entry of a secondary index have a value.
    pub(crate) fn encode(&self, index: &IndexLayout, row: &[Value], pair: &mut Pair) -> Result<()> {
        let Pair { key, value } = pair;
        key.clear();
        value.clear();
        key.extend_from_slice(&index.space.start);
        index.put_parts(key, row);
        if self.is_primary(index) {
            self.stored.iter().for_each(|&column| encoding::put_in_row(value, &row[column]));
        } else {
            self.primary.put_parts(if index.claims(row) { value } else { key }, row);
        }
        let (table, len) = (&self.name, pair.key.len() - index.space.start.len());
        check_limit(
            format_args!("bytes in a key of {table}.{}", index.name),
            len,
            index.space.room,
        )?;
        let len = pair.value.len();
        check_limit(format_args!("bytes in a row of {table}"), len, stepwell::MAX_VALUE_LEN)
    }
}

impl IndexLayout {
    #[inline]
    pub(crate) fn put_parts(&self, out: &mut Vec<u8>, row: &[Value]) {
        for part in &self.parts {
            encoding::put_in_key(out, &row[part.column], part.direction);
        }
    }

    /// Whether no other row may have the values that `row` has in this index.
    #[inline]
    pub(crate) fn claims(&self, row: &[Value]) -> bool {
        self.is_unique && self.parts.iter().all(|part| !row[part.column].is_null())
    }
}

/// The primary key in an index entry. An entry that claims its key has it as its value, and any other
/// has it behind the indexed columns.
#[inline]
pub(crate) fn owner_in<'a>(rest_of_key: &'a [u8], value: &'a [u8]) -> &'a [u8] {
    if value.is_empty() { rest_of_key } else { value }
}
