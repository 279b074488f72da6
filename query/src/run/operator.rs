//! What an operator is, and what the operators of one query share.

use crate::error::Result;
use crate::spill::Budget;
use crate::statement::Statement;
use crate::store::View;
use crate::value::Value;

/// What one operator has done.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counts {
    pub(crate) rows: u64,
    pub(crate) entries: u64,
    pub(crate) lookups: u64,
    pub(crate) spilled: u64,
}

/// The counts of every operator. Those of a scan and a join are found by their table.
#[derive(Debug, Default)]
pub(crate) struct Tally {
    pub(crate) scans: Vec<Counts>,
    pub(crate) joins: Vec<Counts>,
    pub(crate) groupings: Vec<Counts>,
    pub(crate) sort: Counts,
}

/// What the operators of one query share.
pub(crate) struct RunContext<'a> {
    pub(crate) view: View<'a>,
    pub(crate) row: Vec<Value>,
    pub(crate) tally: Tally,
    pub(super) budget: Budget,
}

impl<'a> RunContext<'a> {
    pub(crate) fn new(view: View<'a>, statement: &Statement) -> Self {
        let counts = |len| vec![Counts::default(); len];
        let tally = Tally {
            scans: counts(statement.members.len()),
            joins: counts(statement.members.len()),
            groupings: counts(statement.groupings.len()),
            sort: Counts::default(),
        };
        let row = vec![Value::Null; statement.carried.len()];
        Self { view, row, tally, budget: statement.budget.clone() }
    }
}

pub(crate) trait Operator: Send {
    /// Puts the next row in the context. Returns false at the end, and is not called after that.
    fn next(&mut self, context: &mut RunContext<'_>) -> Result<bool>;
}
