//! Making one row of each group.
//!
//! Where the rows of a group come together, only that group is kept. Otherwise groups are gathered in
//! a hash table. Whenever that is full, and in the end, they go to a sorter, which brings the parts of
//! each group together. The values of a `distinct` aggregate are sorted either way.
//!
//! A record of the sorter is the group's key, then the number of the distinct aggregate and its value,
//! or else [`STATE`] and what the group has gathered.

mod accumulator;
mod table;

use table::{GroupTable, States};

use super::operator::{Operator, RunContext};
use crate::encoding::{self, Direction, Fields, put_in_key, put_in_row, put_integer, take_integer};
use crate::error::Result;
use crate::plan::Steps;
use crate::spill::{Sorter, damaged_record};
use crate::statement::{Grouping, Statement};
use crate::value::Value;

const STATE: i64 = -1;

pub(super) fn group(
    statement: &Statement,
    steps: &Steps,
    at: usize,
    input: Box<dyn Operator>,
) -> Box<dyn Operator> {
    let grouping = statement.groupings[at].clone();
    let keys = grouping.keys.iter();
    let current = Current {
        at,
        key: Vec::new(),
        key_fields: Fields::new(keys.map(|key| (Some(key.slot), key.direction))),
        states: States::new(&grouping),
        grouping,
    };
    let (sorter, record) = (Sorter::distinct(&statement.budget), Vec::new());
    if steps.streams(statement, at) {
        let stops_at_first = steps.is_ordered && at == 0 && current.grouping.extreme().is_some();
        let next = Next::Unread;
        return Box::new(Streamed { input, current, sorter, record, next, stops_at_first });
    }
    Box::new(Hashed { input: Some(input), current, sorter, record })
}

/// The group that is being finished.
struct Current {
    /// Its grouping's place in the statement.
    at: usize,
    grouping: Grouping,
    key: Vec<u8>,
    key_fields: Fields,
    states: States,
}

impl Current {
    fn begin(&mut self, key: &[u8]) {
        self.key.clear();
        self.key.extend_from_slice(key);
        self.states.clear();
        self.states.push(&self.grouping);
    }

    #[inline]
    fn put_key(&self, out: &mut Vec<u8>, row: &[Value]) -> Result<()> {
        out.clear();
        for key in &self.grouping.keys {
            put_in_key(out, &*key.value.value(row)?, key.direction);
        }
        Ok(())
    }

    /// Gives the sorter a record, which starts with `prefix`, for each distinct aggregate.
    #[inline]
    fn sort_distinct(
        &self,
        prefix: &mut Vec<u8>,
        row: &[Value],
        sorter: &mut Sorter,
    ) -> Result<()> {
        let len = prefix.len();
        for (at, aggregate) in self.grouping.aggregates.iter().enumerate() {
            if aggregate.is_distinct {
                put_integer(prefix, at as i64);
                put_in_row(prefix, &*aggregate.argument.value(row)?);
                sorter.push(prefix)?;
                prefix.truncate(len);
            }
        }
        Ok(())
    }

    /// Adds a record of the sorter, which is without its key.
    fn add_record(&mut self, mut record: &[u8], is_first: bool) -> Result<()> {
        match take_integer(&mut record).ok_or_else(damaged_record)? {
            STATE => {
                // Equal states are told apart by a number, or the sorter would keep only one.
                take_integer(&mut record).ok_or_else(damaged_record)?;
                self.states.merge(record, is_first)
            }
            at => {
                let value = encoding::take_value(&mut record, Direction::Ascending)
                    .ok_or_else(damaged_record)?;
                let accumulator = self.states.accumulators(0).get_mut(at as usize);
                accumulator.ok_or_else(damaged_record)?.add(&value).map(drop)
            }
        }
    }

    /// Puts the group in its slots, and returns whether it passes the `having`.
    fn finish(&mut self, context: &mut RunContext<'_>) -> Result<bool> {
        let Self { grouping, states, .. } = self;
        let row = &mut context.row;
        self.key_fields.read(&self.key, row).ok_or_else(damaged_record)?;
        let results = grouping.aggregates.iter().zip(states.accumulators(0));
        for (slot, (aggregate, accumulator)) in (grouping.first_slot..).zip(results) {
            row[slot] = accumulator.result(aggregate.function)?;
        }
        for (&(_, slot), value) in grouping.bare.iter().zip(states.bare(0)) {
            row[slot] = std::mem::take(value);
        }
        let passes = match &grouping.having {
            Some(having) => having.truth(row)? == Some(true),
            None => true,
        };
        context.tally.groupings[self.at].rows += u64::from(passes);
        Ok(passes)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Next {
    Unread,
    /// The input's slots have the first row of the next group.
    Row,
    End,
}

struct Streamed {
    input: Box<dyn Operator>,
    current: Current,
    /// For the current group alone, so its records have no key.
    sorter: Sorter,
    record: Vec<u8>,
    next: Next,
    /// Whether the first value is the `min` or `max` that is wanted.
    stops_at_first: bool,
}

impl Streamed {
    fn read(&mut self, context: &mut RunContext<'_>) -> Result<()> {
        self.next = if self.input.next(context)? { Next::Row } else { Next::End };
        match self.next {
            Next::Row => self.current.put_key(&mut self.record, &context.row),
            _ => Ok(()),
        }
    }

    fn gather(&mut self, context: &mut RunContext<'_>) -> Result<()> {
        self.current.begin(&self.record);
        self.sorter.clear();
        let mut is_first = true;
        while self.next == Next::Row && self.record == self.current.key {
            let Current { grouping, states, .. } = &mut self.current;
            states.add_row(grouping, 0, &context.row, is_first)?;
            is_first = false;
            if self.stops_at_first && states.accumulators(0)[0].best() != Some(&Value::Null) {
                self.next = Next::End;
                break;
            }
            self.record.clear();
            self.current.sort_distinct(&mut self.record, &context.row, &mut self.sorter)?;
            self.read(context)?;
        }
        self.sorter.finish()?;
        context.tally.groupings[self.current.at].spilled = self.sorter.spilled_bytes;
        while let Some(record) = self.sorter.next()? {
            self.current.add_record(record, false)?;
        }
        Ok(())
    }
}

impl Operator for Streamed {
    fn next(&mut self, context: &mut RunContext<'_>) -> Result<bool> {
        // With no keys there is one group, even of no rows.
        let mut is_due = self.next == Next::Unread && self.current.grouping.keys.is_empty();
        if self.next == Next::Unread {
            self.read(context)?;
        }
        while is_due || self.next == Next::Row {
            is_due = false;
            self.gather(context)?;
            if self.current.finish(context)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

struct Hashed {
    /// `None` once it has been read.
    input: Option<Box<dyn Operator>>,
    current: Current,
    sorter: Sorter,
    /// After the input has been read, the first record of the next group. It is empty at the end.
    record: Vec<u8>,
}

impl Hashed {
    fn consume(
        &mut self,
        mut input: Box<dyn Operator>,
        context: &mut RunContext<'_>,
    ) -> Result<()> {
        let (mut table, mut flushes) = (GroupTable::new(&self.current.grouping), 0);
        while input.next(context)? {
            self.current.put_key(&mut self.record, &context.row)?;
            table.add_row(&self.current.grouping, &self.record, &context.row)?;
            self.current.sort_distinct(&mut self.record, &context.row, &mut self.sorter)?;
            if table.memory() > context.budget.memory {
                self.flush(&mut table, flushes)?;
                flushes += 1;
            }
        }
        self.flush(&mut table, flushes)?;
        drop(table);
        self.sorter.finish()?;
        context.tally.groupings[self.current.at].spilled = self.sorter.spilled_bytes;
        self.record = self.sorter.next()?.unwrap_or_default().to_vec();
        Ok(())
    }

    fn flush(&mut self, table: &mut GroupTable, number: i64) -> Result<()> {
        let Self { record, sorter, .. } = self;
        for (group, key) in table.keys.iter().enumerate() {
            record.clear();
            record.extend_from_slice(key);
            put_integer(record, STATE);
            put_integer(record, number);
            table.states.write(group, record);
            sorter.push(record)?;
        }
        table.clear();
        Ok(())
    }

    fn gather(&mut self, context: &mut RunContext<'_>) -> Result<()> {
        let Self { current, sorter, record, .. } = self;
        let rest = current.key_fields.read(record, &mut context.row).ok_or_else(damaged_record)?;
        current.begin(&record[..record.len() - rest.len()]);
        current.add_record(rest, true)?;
        record.clear();
        while let Some(next) = sorter.next()? {
            // No key begins another.
            let Some(rest) = next.strip_prefix(&current.key[..]) else {
                record.extend_from_slice(next);
                break;
            };
            current.add_record(rest, false)?;
        }
        Ok(())
    }
}

impl Operator for Hashed {
    fn next(&mut self, context: &mut RunContext<'_>) -> Result<bool> {
        if let Some(input) = self.input.take() {
            self.consume(input, context)?;
        }
        while !self.record.is_empty() {
            self.gather(context)?;
            if self.current.finish(context)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
