//! Groups in memory, found by their keys.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::accumulator::Accumulator;
use crate::encoding::{self, Direction, put_in_row};
use crate::error::Result;
use crate::expr::Aggregate;
use crate::spill::{Records, damaged_record};
use crate::statement::Grouping;
use crate::value::Value;

/// What the groups have gathered, group after group. Aggregates of distinct values are left to the
/// caller, which has to sort those.
pub(super) struct States {
    accumulators: Vec<Accumulator>,
    bare: Vec<Value>,
    /// How many of each a group has.
    aggregates: usize,
    bare_columns: usize,
    /// The last `min` or `max`. The bare columns come from the row that has its value.
    leader: Option<usize>,
    /// In text and bytes.
    heap_bytes: usize,
}

impl States {
    pub(super) fn new(grouping: &Grouping) -> Self {
        let mut functions = grouping.aggregates.iter().map(|aggregate| aggregate.function);
        Self {
            accumulators: Vec::new(),
            bare: Vec::new(),
            aggregates: grouping.aggregates.len(),
            bare_columns: grouping.bare.len(),
            leader: functions
                .rposition(|function| matches!(function, Aggregate::Min | Aggregate::Max)),
            heap_bytes: 0,
        }
    }

    pub(super) fn clear(&mut self) {
        self.accumulators.clear();
        self.bare.clear();
        self.heap_bytes = 0;
    }

    /// Adds a group with no rows.
    pub(super) fn push(&mut self, grouping: &Grouping) {
        self.accumulators.extend(grouping.aggregates.iter().map(|a| Accumulator::new(a.function)));
        self.bare.resize(self.bare.len() + self.bare_columns, Value::Null);
    }

    fn memory(&self) -> usize {
        size_of_val(&self.accumulators[..]) + size_of_val(&self.bare[..]) + self.heap_bytes
    }

    pub(super) fn accumulators(&mut self, group: usize) -> &mut [Accumulator] {
        &mut self.accumulators[group * self.aggregates..][..self.aggregates]
    }

    pub(super) fn bare(&mut self, group: usize) -> &mut [Value] {
        &mut self.bare[group * self.bare_columns..][..self.bare_columns]
    }

    #[inline]
    pub(super) fn add_row(
        &mut self,
        grouping: &Grouping,
        group: usize,
        row: &[Value],
        is_first: bool,
    ) -> Result<()> {
        let mut takes_bare = is_first;
        let accumulators = &mut self.accumulators[group * self.aggregates..];
        for (at, (aggregate, accumulator)) in
            grouping.aggregates.iter().zip(accumulators).enumerate()
        {
            let before = accumulator.best().map_or(0, Value::heap_bytes);
            if !aggregate.is_distinct && accumulator.add(&*aggregate.argument.value(row)?)? {
                self.heap_bytes =
                    self.heap_bytes - before + accumulator.best().map_or(0, Value::heap_bytes);
                takes_bare |= self.leader == Some(at);
            }
        }
        if takes_bare {
            let bare = &mut self.bare[group * self.bare_columns..];
            for (&(slot, _), value) in grouping.bare.iter().zip(bare) {
                self.heap_bytes = self.heap_bytes - value.heap_bytes() + row[slot].heap_bytes();
                value.clone_from(&row[slot]);
            }
        }
        Ok(())
    }

    pub(super) fn write(&mut self, group: usize, out: &mut Vec<u8>) {
        self.accumulators(group).iter().for_each(|accumulator| accumulator.write(out));
        self.bare(group).iter().for_each(|value| put_in_row(out, value));
    }

    /// Adds what [`write`](Self::write) wrote to the first group.
    pub(super) fn merge(&mut self, mut written: &[u8], is_first: bool) -> Result<()> {
        let mut takes_bare = is_first;
        for (at, accumulator) in self.accumulators[..self.aggregates].iter_mut().enumerate() {
            let mut other = accumulator.clone();
            other.read(&mut written).ok_or_else(damaged_record)?;
            takes_bare |= accumulator.merge(&other)? && self.leader == Some(at);
        }
        for value in self.bare(0).iter_mut().filter(|_| takes_bare) {
            encoding::take(&mut written, Direction::Ascending, value).ok_or_else(damaged_record)?;
        }
        Ok(())
    }
}

pub(super) struct GroupTable {
    /// The number of each group, which is its place among the keys and the states.
    numbers: HashTable<u32>,
    hasher: RandomState,
    pub(super) keys: Records,
    pub(super) states: States,
}

impl GroupTable {
    pub(super) fn new(grouping: &Grouping) -> Self {
        let (numbers, hasher, keys) = Default::default();
        Self { numbers, hasher, keys, states: States::new(grouping) }
    }

    #[inline]
    pub(super) fn add_row(&mut self, grouping: &Grouping, key: &[u8], row: &[Value]) -> Result<()> {
        let Self { numbers, hasher, keys, states } = self;
        let key_of = |number: &u32| keys.get(*number as usize).unwrap_or_default();
        let rehash = |number: &u32| hasher.hash_one(key_of(number));
        match numbers.entry(hasher.hash_one(key), |number| key_of(number) == key, rehash) {
            Entry::Occupied(found) => states.add_row(grouping, *found.get() as usize, row, false),
            Entry::Vacant(place) => {
                place.insert(keys.len() as u32);
                keys.push(key);
                states.push(grouping);
                states.add_row(grouping, keys.len() - 1, row, true)
            }
        }
    }

    #[inline]
    pub(super) fn memory(&self) -> usize {
        self.keys.memory() + self.keys.len() * 2 * size_of::<u32>() + self.states.memory()
    }

    pub(super) fn clear(&mut self) {
        self.numbers.clear();
        self.keys.clear();
        self.states.clear();
    }
}
