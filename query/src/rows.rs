//! The rows of a query, as they are read.

use std::fmt;
use std::iter::FusedIterator;

use crate::error::Result;
use crate::explain::explain;
use crate::plan::Steps;
#[cfg(doc)]
use crate::query::Query;
use crate::query_plan::Plan;
use crate::row::Row;
use crate::run::{self, Operator, RunContext};
use crate::statement::Statement;
use crate::store::View;
use crate::value::Value;

/// An iterator over the rows of a [`Query`], all from one snapshot. After an error it ends.
///
/// It holds that snapshot, so drop it when you are done.
#[must_use = "rows are read only as the iterator advances"]
pub struct Rows<'a> {
    statement: Box<Statement>,
    steps: Steps,
    /// `None` after the end.
    top: Option<Box<dyn Operator>>,
    context: RunContext<'a>,
    /// `None` until the first row is asked for.
    returned: Option<u64>,
}

impl<'a> Rows<'a> {
    pub(crate) fn new(view: View<'a>, statement: Box<Statement>) -> Result<Self> {
        let steps = Steps::choose(&view, &statement)?;
        let top = Some(run::operators(&statement, &steps));
        let context = RunContext::new(view, &statement);
        Ok(Self { statement, steps, top, context, returned: None })
    }

    /// Lends the next row, with a value for every slot.
    #[inline]
    pub(crate) fn advance(&mut self) -> Result<Option<&[Value]>> {
        let returned = self.returned.get_or_insert(0);
        let top = self.top.as_mut().filter(|_| self.statement.limit != Some(*returned));
        let found = top.map_or(Ok(false), |top| top.next(&mut self.context));
        if !matches!(found, Ok(true)) {
            self.top = None;
            return found.map(|_| None);
        }
        *returned += 1;
        Ok(Some(&self.context.row))
    }

    /// The first column of the next row.
    pub(crate) fn next_value(&mut self) -> Option<Result<Value>> {
        let slot = *self.statement.output.first()?;
        self.advance().map(|row| row.map(|row| row[slot].clone())).transpose()
    }

    pub(crate) fn total(mut self) -> Result<u64> {
        while self.advance()?.is_some() {}
        Ok(self.returned.unwrap_or(0))
    }

    /// The names of each row's columns. In a join they have the form `table.column`.
    pub fn columns(&self) -> &[String] {
        &self.statement.names
    }

    /// The plan. Once rows have been asked for, it has the actual counts so far beside the estimates.
    pub fn explain(&self) -> Plan {
        explain(&self.statement, &self.steps, &self.context.tally, self.returned)
    }
}

impl Iterator for Rows<'_> {
    type Item = Result<Row>;

    fn next(&mut self) -> Option<Result<Row>> {
        if let Err(error) = self.advance().transpose()? {
            return Some(Err(error));
        }
        let values = self.statement.output.iter().map(|&slot| self.context.row[slot].clone());
        Some(Ok(Row { names: self.statement.names.clone(), values: values.collect() }))
    }
}

impl FusedIterator for Rows<'_> {}

impl fmt::Debug for Rows<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rows").field("columns", &self.columns()).finish_non_exhaustive()
    }
}
