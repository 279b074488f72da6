//! The operators that keep no rows.

use super::operator::{Operator, RunContext};
use crate::error::Result;
use crate::predicate::{Predicate, all_hold};
use crate::scalar::{Scalar, Slot};

/// The one row of a query that has no table, if it passes the filter.
pub(super) struct SingleRow(pub(super) Option<Vec<Predicate>>);

impl Operator for SingleRow {
    fn next(&mut self, context: &mut RunContext<'_>) -> Result<bool> {
        self.0.take().map_or(Ok(false), |filter| all_hold(&filter, &context.row))
    }
}

/// Filters and counts the rows of a join.
pub(super) struct JoinFilter {
    pub(super) input: Box<dyn Operator>,
    pub(super) member: usize,
    pub(super) after: Vec<Predicate>,
}

impl Operator for JoinFilter {
    fn next(&mut self, context: &mut RunContext<'_>) -> Result<bool> {
        while self.input.next(context)? {
            if all_hold(&self.after, &context.row)? {
                context.tally.joins[self.member].rows += 1;
                return Ok(true);
            }
        }
        Ok(false)
    }
}

pub(super) struct Compute {
    pub(super) input: Box<dyn Operator>,
    pub(super) values: Vec<(Slot, Scalar)>,
}

impl Operator for Compute {
    fn next(&mut self, context: &mut RunContext<'_>) -> Result<bool> {
        if !self.input.next(context)? {
            return Ok(false);
        }
        for (slot, scalar) in &self.values {
            context.row[*slot] = scalar.value(&context.row)?.into_owned();
        }
        Ok(true)
    }
}

pub(super) struct Offset {
    pub(super) input: Box<dyn Operator>,
    pub(super) unskipped: u64,
}

impl Operator for Offset {
    fn next(&mut self, context: &mut RunContext<'_>) -> Result<bool> {
        while self.input.next(context)? {
            if self.unskipped == 0 {
                return Ok(true);
            }
            self.unskipped -= 1;
        }
        Ok(false)
    }
}
