//! The key-value pairs that store rows and index entries, and reading columns out of a row's pair.

use crate::encoding::{self, Direction, Fields};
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
    /// Reading stops after the last column that is wanted.
    pub(super) fn new(key: Fields, value: Fields, mut added: Vec<(Option<usize>, Value)>) -> Self {
        while added.pop_if(|(slot, _)| slot.is_none()).is_some() {}
        let value = if added.is_empty() { value.trimmed() } else { value };
        Self { key: key.trimmed(), value, added }
    }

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
