//! What a right or full join adds to an inner or left join by any algorithm.
//!
//! The primary keys of the inner rows that get a partner are sorted. Afterwards the inner table is
//! scanned in that order, and the other rows are returned.

use super::operator::{Operator, RunContext};
use super::scan::Scan;
use crate::encoding::{Direction, put_in_key};
use crate::error::Result;
use crate::plan::{Access, entry_columns};
use crate::scalar::Slot;
use crate::spill::Sorter;
use crate::statement::Statement;
use crate::value::Value;

pub(super) struct RightJoin {
    /// `None` after its last row.
    pairs: Option<Box<dyn Operator>>,
    member: usize,
    inner: Scan,
    key_columns: Vec<(Slot, Direction)>,
    outer_slots: Vec<Slot>,
    matched: Sorter,
    /// The least matched key that the scan has not passed, or `None` if there is no more.
    next_matched: Option<Vec<u8>>,
    key: Vec<u8>,
}

impl RightJoin {
    pub(super) fn new(
        statement: &Statement,
        scan: &Access,
        pairs: Box<dyn Operator>,
        outer_slots: &[Slot],
    ) -> Self {
        Self {
            pairs: Some(pairs),
            member: scan.member,
            inner: Scan::new(statement, scan),
            key_columns: entry_columns(&statement.members[scan.member], &scan.index),
            outer_slots: outer_slots.to_vec(),
            matched: Sorter::distinct(&statement.budget),
            next_matched: Some(Vec::new()),
            key: Vec::new(),
        }
    }

    /// A full join's row with no inner partner has a key of nulls, which matches no row.
    fn read_key(&mut self, row: &[Value]) {
        self.key.clear();
        for &(slot, direction) in &self.key_columns {
            put_in_key(&mut self.key, &row[slot], direction);
        }
    }

    fn is_matched(&mut self) -> Result<bool> {
        while self.next_matched.as_ref().is_some_and(|matched| *matched < self.key) {
            self.next_matched = self.matched.next()?.map(<[u8]>::to_vec);
        }
        Ok(self.next_matched.as_ref() == Some(&self.key))
    }
}

impl Operator for RightJoin {
    fn next(&mut self, context: &mut RunContext<'_>) -> Result<bool> {
        if let Some(pairs) = &mut self.pairs {
            if pairs.next(context)? {
                self.read_key(&context.row);
                return self.matched.push(&self.key).map(|()| true);
            }
            self.pairs = None;
            self.matched.finish()?;
            context.tally.joins[self.member].spilled += self.matched.spilled_bytes;
        }
        while self.inner.next(context)? {
            self.read_key(&context.row);
            if !self.is_matched()? {
                self.outer_slots.iter().for_each(|&slot| context.row[slot] = Value::Null);
                return Ok(true);
            }
        }
        Ok(false)
    }
}
