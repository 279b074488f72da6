//! Putting rows in order. It keeps only as many as a limit can use.

use super::operator::{Operator, RunContext};
use crate::encoding::{Direction, Fields, put_in_key, put_in_row};
use crate::error::Result;
use crate::scalar::Slot;
use crate::spill::{Sorter, damaged_record};
use crate::statement::Statement;

/// A record is the ordering columns as a key, and then the other columns.
pub(super) struct Sort {
    input: Option<Box<dyn Operator>>,
    order: Vec<(Slot, Direction)>,
    others: Vec<Slot>,
    fields: Fields,
    sorter: Sorter,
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
            sorter: Sorter::new(&statement.budget, statement.last_row()),
        }
    }

    fn consume(
        &mut self,
        mut input: Box<dyn Operator>,
        context: &mut RunContext<'_>,
    ) -> Result<()> {
        let mut record = Vec::new();
        while input.next(context)? {
            record.clear();
            for &(slot, direction) in &self.order {
                put_in_key(&mut record, &context.row[slot], direction);
            }
            if self.sorter.has_use_for(&record) {
                self.others.iter().for_each(|&slot| put_in_row(&mut record, &context.row[slot]));
                self.sorter.push(&record)?;
            }
        }
        self.sorter.finish()?;
        context.tally.sort.spilled = self.sorter.spilled_bytes;
        Ok(())
    }
}

impl Operator for Sort {
    fn next(&mut self, context: &mut RunContext<'_>) -> Result<bool> {
        if let Some(input) = self.input.take() {
            self.consume(input, context)?;
        }
        let Some(record) = self.sorter.next()? else { return Ok(false) };
        context.tally.sort.rows += 1;
        self.fields.read(record, &mut context.row).map(|_| true).ok_or_else(damaged_record)
    }
}
