//! Running a plan.
//!
//! Operators pull from each other, and all write into one row that has a slot for each column of each
//! table. An operator expects to find the carried slots of its tables as it left them.

mod buffered_join;
mod join_buffer;
mod nested_loop;
mod records;
mod scan;
mod sort;
mod spill;

use std::path::PathBuf;
use std::sync::Arc;

use buffered_join::BufferedJoin;
use nested_loop::NestedLoop;
use scan::Scan;
use sort::Sort;

use crate::error::Result;
use crate::plan::Steps;
use crate::predicate::{Predicate, all_hold};
use crate::query::Algorithm;
use crate::statement::Statement;
use crate::value::Value;
use crate::view::View;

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
    pub(crate) sort: Counts,
}

/// What the operators of one query share.
pub(crate) struct Context<'a> {
    pub(crate) view: View<'a>,
    pub(crate) row: Vec<Value>,
    pub(crate) tally: Tally,
    memory: usize,
    spill_folder: Option<Arc<PathBuf>>,
}

impl<'a> Context<'a> {
    pub(crate) fn new(view: View<'a>, statement: &Statement, folder: Option<Arc<PathBuf>>) -> Self {
        let counts = vec![Counts::default(); statement.members.len()];
        let tally = Tally { scans: counts.clone(), joins: counts, sort: Counts::default() };
        let row = vec![Value::Null; statement.carried.len()];
        Self { view, row, tally, memory: statement.memory, spill_folder: folder }
    }
}

pub(crate) trait Operator: Send {
    /// Puts the next row in the context. Returns false at the end, and is not called after that.
    fn next(&mut self, context: &mut Context<'_>) -> Result<bool>;
}

pub(crate) fn operators(statement: &Statement, steps: &Steps) -> Box<dyn Operator> {
    let mut top: Box<dyn Operator> = Box::new(Scan::new(statement, &steps.driver));
    let mut outer_slots: Vec<_> = statement.carried_slots(steps.driver.member).collect();
    for join in &steps.joins {
        let input: Box<dyn Operator> = match join.algorithm {
            Algorithm::NestedLoop | Algorithm::IndexNestedLoop => {
                Box::new(NestedLoop::new(statement, join, top))
            }
            _ => Box::new(BufferedJoin::new(statement, join, top, &outer_slots)),
        };
        top = Box::new(Joined { input, member: join.access.member, after: join.after.clone() });
        outer_slots.extend(statement.carried_slots(join.access.member));
    }
    if steps.sorts { Box::new(Sort::new(statement, top)) } else { top }
}

/// Filters and counts the rows of a join.
struct Joined {
    input: Box<dyn Operator>,
    member: usize,
    after: Vec<Predicate>,
}

impl Operator for Joined {
    fn next(&mut self, context: &mut Context<'_>) -> Result<bool> {
        while self.input.next(context)? {
            if all_hold(&self.after, &context.row) {
                context.tally.joins[self.member].rows += 1;
                return Ok(true);
            }
        }
        Ok(false)
    }
}
