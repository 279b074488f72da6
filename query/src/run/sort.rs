//! An external merge sort, which keeps only as many rows as a limit can use.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use super::records::Records;
use super::spill::{SpillReader, SpillWriter, damaged_record};
use super::{Context, Operator};
use crate::encoding::{Direction, Fields, put_in_key, put_in_row};
use crate::error::Result;
use crate::predicate::Slot;
use crate::statement::Statement;

/// How many runs are merged into one of the next tier.
const FAN_IN: usize = 16;
/// Under a limit, the rows beyond it are dropped no more often than once in this many.
const LEAST_SURPLUS: usize = 256;

/// A record is the ordering columns as a key, and then the other columns.
pub(super) struct Sort {
    input: Option<Box<dyn Operator>>,
    order: Vec<(Slot, Direction)>,
    others: Vec<Slot>,
    fields: Fields,
    limit: usize,
    records: Records,
    /// Each with its tier, from the highest down.
    runs: Vec<(u32, SpillReader)>,
    /// Set in the end if there are runs.
    merge: Option<Merge>,
    returned: usize,
}

impl Sort {
    pub(super) fn new(statement: &Statement, input: Box<dyn Operator>) -> Self {
        let order = statement.order.clone();
        let is_other = |slot: &Slot| order.iter().all(|term| term.0 != *slot);
        let others: Vec<_> = statement.output.iter().copied().filter(is_other).collect();
        let all = order.iter().copied().chain(others.iter().map(|&s| (s, Direction::Ascending)));
        Self {
            input: Some(input),
            fields: Fields::new(all.map(|(slot, direction)| (Some(slot), direction))),
            order,
            others,
            limit: statement.limit.and_then(|limit| limit.try_into().ok()).unwrap_or(usize::MAX),
            records: Records::default(),
            runs: Vec::new(),
            merge: None,
            returned: 0,
        }
    }

    fn consume(&mut self, mut input: Box<dyn Operator>, context: &mut Context<'_>) -> Result<()> {
        let most = self.limit.saturating_add(self.limit.max(LEAST_SURPLUS));
        // Once there are enough rows for the limit, the last of them.
        let (mut record, mut cutoff) = (Vec::new(), None::<Vec<u8>>);
        while input.next(context)? {
            record.clear();
            for &(slot, direction) in &self.order {
                put_in_key(&mut record, &context.row[slot], direction);
            }
            if cutoff.as_ref().is_some_and(|cutoff| record > *cutoff) {
                continue;
            }
            self.others.iter().for_each(|&slot| put_in_row(&mut record, &context.row[slot]));
            self.records.push(&record);
            let is_full = self.records.memory() > context.memory;
            if is_full || self.records.len() >= most {
                self.records.sort();
                self.records.truncate(self.limit);
                let last = self.limit.checked_sub(1).and_then(|last| self.records.get(last));
                cutoff = last.map(<[u8]>::to_vec).or(cutoff);
                if is_full && self.records.memory() > context.memory / 2 {
                    self.spill(context)?;
                }
            }
        }
        self.records.sort();
        if !self.runs.is_empty() {
            self.spill(context)?;
            self.records = Records::default();
            self.merge = Some(Merge::new(self.runs.drain(..))?);
        }
        Ok(())
    }

    /// Writes the sorted records as a run. Merging in tiers keeps the number of open files small.
    fn spill(&mut self, context: &mut Context<'_>) -> Result<()> {
        let mut run = SpillWriter::new(context)?;
        self.records.iter().try_for_each(|record| run.write(record))?;
        self.records.clear();
        for tier in 0.. {
            let finished = run.finish()?;
            context.tally.sort.spilled += finished.size.bytes;
            self.runs.push((tier, finished));
            let first = self.runs.len().checked_sub(FAN_IN);
            let Some(first) = first.filter(|&first| self.runs[first].0 == tier) else { break };
            let mut merge = Merge::new(self.runs.drain(first..))?;
            run = SpillWriter::new(context)?;
            while merge.next(|record| run.write(record))? {}
        }
        Ok(())
    }
}

impl Operator for Sort {
    fn next(&mut self, context: &mut Context<'_>) -> Result<bool> {
        if let Some(input) = self.input.take() {
            self.consume(input, context)?;
        }
        let mut load = |record: &[u8]| {
            context.tally.sort.rows += 1;
            self.fields.read(record, &mut context.row).map(drop).ok_or_else(damaged_record)
        };
        if let Some(merge) = &mut self.merge {
            return merge.next(load);
        }
        self.returned += 1;
        self.records.get(self.returned - 1).map_or(Ok(false), |record| load(record).map(|()| true))
    }
}

struct Merge {
    runs: Vec<SpillReader>,
    /// The next record of each run that has one.
    heads: BinaryHeap<Reverse<(Vec<u8>, usize)>>,
}

impl Merge {
    fn new(runs: impl Iterator<Item = (u32, SpillReader)>) -> Result<Self> {
        let mut merge = Self { runs: runs.map(|run| run.1).collect(), heads: BinaryHeap::new() };
        for (at, run) in merge.runs.iter_mut().enumerate() {
            let mut record = Vec::new();
            if run.read(&mut record)? {
                merge.heads.push(Reverse((record, at)));
            }
        }
        Ok(merge)
    }

    /// Lends the least record to `take`. Returns false at the end.
    fn next(&mut self, take: impl FnOnce(&[u8]) -> Result<()>) -> Result<bool> {
        let Some(mut least) = self.heads.peek_mut() else { return Ok(false) };
        let Reverse((record, run)) = &mut *least;
        take(record)?;
        if !self.runs[*run].read(record)? {
            PeekMut::pop(least);
        }
        Ok(true)
    }
}
