//! The right side of an `in`: a list of constants, or what a subquery gave.

use std::fmt;
use std::sync::Arc;

use crate::encoding::{self, Direction, key_of};
use crate::error::Result;
use crate::spill::{Budget, KeySet, KeySetBuilder, Records, Sorter, damaged_record};
use crate::value::{Type, Value, abridged};

/// What a value in a list is taken to need beside its bytes, with its interval in a plan.
const VALUE_OVERHEAD: usize = 64;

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
    List(Arc<[Value]>),
    /// For when a list would be over the budget. With the first key's value, and the last one's.
    Packed(Box<KeySet>, [Value; 2]),
}

fn decode(mut key: &[u8]) -> Result<Value> {
    encoding::take_value(&mut key, Direction::Ascending).ok_or_else(damaged_record)
}

fn pack(first_keys: Records, mut other_keys: Sorter, budget: &Budget) -> Result<Storage> {
    let (mut packed, mut last) = (KeySetBuilder::new(budget), Vec::new());
    let mut push = |key: &[u8]| {
        key.clone_into(&mut last);
        packed.push(key)
    };
    first_keys.iter().try_for_each(&mut push)?;
    let first = decode(first_keys.get(0).unwrap_or_default())?;
    drop(first_keys);
    while let Some(key) = other_keys.next()? {
        push(key)?;
    }
    Ok(Storage::Packed(packed.finish()?.into(), [first, decode(&last)?]))
}

impl ValueSet {
    /// For a subject of type `kind`, which is `None` if that may be an integer or a float.
    pub(crate) fn new(
        kind: Option<Type>,
        values: impl Iterator<Item = Result<Value>>,
        budget: &Budget,
    ) -> Result<Self> {
        let members = Storage::List(Arc::default());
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
                set.members = pack(keys, sorter, budget)?;
                return Ok(set);
            }
        }
        let mut values = keys.iter().map(decode).collect::<Result<Vec<_>>>()?;
        // Keys put all floats before all integers.
        values.sort_by(Value::order);
        set.members = Storage::List(values.into());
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

    /// The members, unless they are too many.
    pub(crate) fn list(&self) -> Option<&Arc<[Value]>> {
        match &self.members {
            Storage::List(values) => Some(values),
            Storage::Packed(..) => None,
        }
    }

    /// If they are too many and have one type, the least and the greatest.
    pub(crate) fn bounds(&self) -> Option<&[Value; 2]> {
        match &self.members {
            Storage::Packed(_, bounds) if self.kind.is_some() => Some(bounds),
            _ => None,
        }
    }

    pub(crate) fn spilled_bytes(&self) -> u64 {
        match &self.members {
            Storage::List(_) => 0,
            Storage::Packed(keys, _) => keys.spilled_bytes,
        }
    }

    /// SQL's answer, which is unknown where a null might be the match.
    pub(crate) fn contains(&self, value: &Value) -> Result<Option<bool>> {
        if value.is_null() {
            return Ok(self.is_empty.then_some(false));
        }
        let is_found = match &self.members {
            Storage::List(values) => value.is_among(values),
            Storage::Packed(keys, _) => {
                self.key(value).map_or(Ok(false), |key| keys.contains(&key))?
            }
        };
        Ok((is_found || !self.has_null).then_some(is_found))
    }
}

impl PartialEq for ValueSet {
    fn eq(&self, other: &Self) -> bool {
        let (own, others) = (self.list(), other.list());
        std::ptr::eq(self, other)
            || (own.is_some() && own == others)
                && (self.has_null, self.is_empty) == (other.has_null, other.is_empty)
    }
}

impl fmt::Display for ValueSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.list() {
            Some(values) => f.write_str(&abridged(values.iter(), ", ")),
            None => f.write_str("too many values to list"),
        }
    }
}

impl fmt::Debug for ValueSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "({self})")
    }
}
