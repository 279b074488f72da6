//! The right side of an `in`: a list of constants, or what a subquery gave.

use std::cmp::Ordering;
use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use crate::encoding::{self, Direction, key_of};
use crate::error::Result;
use crate::spill::{Budget, Records, Sorter, SpillReader, SpillWriter, damaged_record};
use crate::value::{Type, Value, abridged};

/// What a value in memory is taken to need beside its bytes.
const VALUE_OVERHEAD: usize = 64;
/// A search of a file reads about this much of it.
const BLOCK_SIZE: u64 = 2048;

pub(crate) struct ValueSet {
    /// Every member has this type, if it is known. Otherwise whole numbers are integers.
    kind: Option<Type>,
    members: Storage,
    pub(crate) has_null: bool,
    /// Whether it was given no value at all, not even one that its type cannot hold.
    pub(crate) is_empty: bool,
}

/// Sorted and distinct, with no null.
enum Storage {
    Memory(Arc<[Value]>),
    File(SortedFile),
}

/// Keys in a temporary file, with the first key and the offset of each block.
struct SortedFile {
    file: Mutex<SpillReader>,
    fence_keys: Vec<(Vec<u8>, u64)>,
}

impl ValueSet {
    /// For a subject of type `kind`, which is `None` if that may be an integer or a float.
    pub(crate) fn new(
        kind: Option<Type>,
        values: impl Iterator<Item = Result<Value>>,
        budget: &Budget,
    ) -> Result<Self> {
        let members = Storage::Memory(Arc::default());
        let mut set = Self { kind, members, has_null: false, is_empty: true };
        let mut sorter = Sorter::distinct(budget);
        for value in values {
            let value = value?;
            set.is_empty = false;
            set.has_null |= value.is_null();
            set.key(&value).map_or(Ok(()), |key| sorter.push(&key))?;
        }
        sorter.finish()?;
        let mut keys = Records::default();
        while let Some(key) = sorter.next()? {
            keys.push(key);
            if keys.memory() + keys.len() * VALUE_OVERHEAD > budget.memory {
                set.members = Storage::File(SortedFile::new(&keys, sorter, budget)?);
                return Ok(set);
            }
        }
        let decode = |mut key: &[u8]| {
            let mut value = Value::Null;
            encoding::take(&mut key, Direction::Ascending, &mut value).map(|()| value)
        };
        let values: Option<Vec<_>> = keys.iter().map(decode).collect();
        let mut values = values.ok_or_else(damaged_record)?;
        // Keys put all floats before all integers.
        values.sort_by(|a, b| a.compare(b).unwrap_or(Ordering::Equal));
        set.members = Storage::Memory(values.into());
        Ok(set)
    }

    /// `None` if no subject can equal `value`.
    fn key(&self, value: &Value) -> Option<Vec<u8>> {
        let member = match self.kind {
            _ if value.is_null() => return None,
            Some(kind) => value.exactly(kind)?,
            None => value.exactly(Type::Integer).unwrap_or_else(|| value.clone()),
        };
        Some(key_of(&member, Direction::Ascending))
    }

    /// The members, unless they are in a file.
    pub(crate) fn in_memory(&self) -> Option<&Arc<[Value]>> {
        match &self.members {
            Storage::Memory(values) => Some(values),
            Storage::File(_) => None,
        }
    }

    pub(crate) fn spilled_bytes(&self) -> u64 {
        match &self.members {
            Storage::Memory(_) => 0,
            Storage::File(sorted) => {
                sorted.file.lock().unwrap_or_else(PoisonError::into_inner).size.bytes
            }
        }
    }

    /// SQL's answer, which is unknown where a null might be the match.
    pub(crate) fn contains(&self, value: &Value) -> Result<Option<bool>> {
        if value.is_null() {
            return Ok(self.is_empty.then_some(false));
        }
        let is_found = match &self.members {
            Storage::Memory(values) => value.is_among(values),
            Storage::File(file) => self.key(value).map_or(Ok(false), |key| file.contains(&key))?,
        };
        Ok((is_found || !self.has_null).then_some(is_found))
    }
}

impl SortedFile {
    fn new(first_keys: &Records, mut other_keys: Sorter, budget: &Budget) -> Result<Self> {
        let (mut file, mut fence_keys) = (SpillWriter::new(budget)?, Vec::<(Vec<u8>, u64)>::new());
        let mut write = |key: &[u8]| {
            // Blocks grow with their keys, or long keys would all be fence keys.
            let size = BLOCK_SIZE.max(key.len() as u64 * 64);
            if fence_keys.last().is_none_or(|(_, offset)| file.size.bytes - offset >= size) {
                fence_keys.push((key.to_vec(), file.size.bytes));
            }
            file.write(key)
        };
        first_keys.iter().try_for_each(&mut write)?;
        while let Some(key) = other_keys.next()? {
            write(key)?;
        }
        Ok(Self { file: Mutex::new(file.finish_with_buffer(BLOCK_SIZE as usize)?), fence_keys })
    }

    fn contains(&self, key: &[u8]) -> Result<bool> {
        let blocks = self.fence_keys.partition_point(|(first, _)| &first[..] <= key);
        let Some((_, offset)) = self.fence_keys[..blocks].last() else { return Ok(false) };
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(*offset)?;
        let mut record = Vec::new();
        while file.read(&mut record)? {
            if &record[..] >= key {
                return Ok(record == key);
            }
        }
        Ok(false)
    }
}

impl PartialEq for ValueSet {
    fn eq(&self, other: &Self) -> bool {
        let (own, others) = (self.in_memory(), other.in_memory());
        std::ptr::eq(self, other)
            || (own.is_some() && own == others)
                && (self.has_null, self.is_empty) == (other.has_null, other.is_empty)
    }
}

impl fmt::Display for ValueSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.in_memory() {
            Some(values) => f.write_str(&abridged(values.iter(), ", ")),
            None => f.write_str("values in a file"),
        }
    }
}

impl fmt::Debug for ValueSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "({self})")
    }
}
