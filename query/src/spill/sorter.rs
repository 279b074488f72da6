//! An external merge sort of byte strings.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use super::budget::Budget;
use super::file::{SpillReader, SpillWriter};
use super::records::Records;
use crate::error::Result;

/// How many runs are merged into one of the next tier.
const FAN_IN: usize = 16;
/// Under a limit, the records beyond it are dropped no more often than once in this many.
const LEAST_SURPLUS: usize = 256;

/// Push the records, call [`finish`](Self::finish), and take them in order.
pub(crate) struct Sorter {
    budget: Budget,
    limit: usize,
    is_distinct: bool,
    records: Records,
    /// Once there are enough records for the limit, the last of them.
    cutoff: Option<Vec<u8>>,
    /// Each with its tier, from the highest down.
    runs: Vec<(u32, SpillReader)>,
    /// Set in the end if there are runs.
    merge: Option<Merge>,
    returned: usize,
    pub(crate) spilled_bytes: u64,
}

impl Sorter {
    /// It may drop all but the first `limit` records.
    pub(crate) fn new(budget: &Budget, limit: Option<u64>) -> Self {
        Self {
            budget: budget.clone(),
            limit: limit.and_then(|limit| limit.try_into().ok()).unwrap_or(usize::MAX),
            is_distinct: false,
            records: Records::default(),
            cutoff: None,
            runs: Vec::new(),
            merge: None,
            returned: 0,
            spilled_bytes: 0,
        }
    }

    /// It gives equal records only once.
    pub(crate) fn distinct(budget: &Budget) -> Self {
        Self { is_distinct: true, ..Self::new(budget, None) }
    }

    /// Makes it ready for other records.
    pub(crate) fn clear(&mut self) {
        self.records.clear();
        self.runs.clear();
        (self.cutoff, self.merge, self.returned) = (None, None, 0);
    }

    /// Whether a record that starts with `key` may be within the limit.
    #[inline]
    pub(crate) fn has_use_for(&self, key: &[u8]) -> bool {
        self.cutoff.as_ref().is_none_or(|cutoff| key <= &cutoff[..])
    }

    #[inline]
    pub(crate) fn push(&mut self, record: &[u8]) -> Result<()> {
        self.records.push(record);
        let is_full = self.records.memory() > self.budget.memory;
        let most = self.limit.saturating_add(self.limit.max(LEAST_SURPLUS));
        if is_full || self.records.len() >= most {
            self.sort();
            self.records.truncate(self.limit);
            if let Some(last) = self.limit.checked_sub(1).and_then(|last| self.records.get(last)) {
                self.cutoff = Some(last.to_vec());
            }
            if is_full && self.records.memory() > self.budget.memory / 2 {
                self.spill()?;
            }
        }
        Ok(())
    }

    fn sort(&mut self) {
        self.records.sort();
        if self.is_distinct {
            self.records.dedup();
        }
    }

    /// Writes the sorted records as a run. Merging in tiers keeps the number of open files small.
    fn spill(&mut self) -> Result<()> {
        let mut run = SpillWriter::new(&self.budget)?;
        self.records.iter().try_for_each(|record| run.write(record))?;
        self.records.clear();
        for tier in 0.. {
            let finished = run.finish()?;
            self.spilled_bytes += finished.size.bytes;
            self.runs.push((tier, finished));
            let first = self.runs.len().checked_sub(FAN_IN);
            let Some(first) = first.filter(|&first| self.runs[first].0 == tier) else { break };
            let mut merge = Merge::new(self.runs.drain(first..))?;
            run = SpillWriter::new(&self.budget)?;
            while let Some(record) = merge.next(self.is_distinct)? {
                run.write(record)?;
            }
        }
        Ok(())
    }

    pub(crate) fn finish(&mut self) -> Result<()> {
        self.sort();
        if !self.runs.is_empty() {
            self.spill()?;
            self.records = Records::default();
            self.merge = Some(Merge::new(self.runs.drain(..))?);
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn next(&mut self) -> Result<Option<&[u8]>> {
        if let Some(merge) = &mut self.merge {
            return merge.next(self.is_distinct);
        }
        self.returned += 1;
        Ok(self.records.get(self.returned - 1))
    }
}

struct Merge {
    runs: Vec<SpillReader>,
    /// The next record of each run that has one.
    heads: BinaryHeap<Reverse<(Vec<u8>, usize)>>,
    /// The record that was lent last.
    current: Option<Vec<u8>>,
}

impl Merge {
    fn new(runs: impl Iterator<Item = (u32, SpillReader)>) -> Result<Self> {
        let (mut runs, mut heads) = (runs.map(|run| run.1).collect::<Vec<_>>(), BinaryHeap::new());
        for (at, run) in runs.iter_mut().enumerate() {
            let mut record = Vec::new();
            if run.read(&mut record)? {
                heads.push(Reverse((record, at)));
            }
        }
        Ok(Self { runs, heads, current: None })
    }

    fn next(&mut self, skips_equals: bool) -> Result<Option<&[u8]>> {
        while let Some(mut least) = self.heads.peek_mut() {
            let Reverse((record, run)) = &mut *least;
            let is_skipped = skips_equals && self.current.as_ref() == Some(record);
            std::mem::swap(self.current.get_or_insert_default(), record);
            if !self.runs[*run].read(record)? {
                PeekMut::pop(least);
            }
            if !is_skipped {
                return Ok(self.current.as_deref());
            }
        }
        Ok(None)
    }
}
