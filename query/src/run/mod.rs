//! Running a plan.
//!
//! Operators pull from each other, and all write into one row that has a slot for each column of each
//! table. An operator expects to find the carried slots of its tables as it left them.

mod buffered_join;
mod fetch;
mod group;
mod join_buffer;
mod nested_loop;
mod operator;
mod right_join;
mod row_filter;
mod scan;
mod sort;
mod stages;

use buffered_join::BufferedJoin;
use nested_loop::NestedLoop;
pub(crate) use operator::{Counts, Operator, RunContext, Tally};
use right_join::RightJoin;
use scan::Scan;
use sort::Sort;
use stages::{Compute, JoinFilter, Offset, SingleRow};

use crate::plan::{Equality, Steps};
use crate::statement::Statement;

pub(crate) fn operators(statement: &Statement, steps: &Steps) -> Box<dyn Operator> {
    let mut top = joined_rows(statement, steps);
    for at in 0..statement.groupings.len() {
        top = group::group(statement, steps, at, top);
    }
    if !statement.computed.is_empty() {
        top = Box::new(Compute { input: top, values: statement.computed.clone() });
    }
    if steps.sorts(statement) {
        top = Box::new(Sort::new(statement, top));
    }
    if statement.offset > 0 {
        top = Box::new(Offset { input: top, unskipped: statement.offset });
    }
    top
}

fn joined_rows(statement: &Statement, steps: &Steps) -> Box<dyn Operator> {
    let Some(driver) = &steps.driver else {
        let filter = statement.shared.iter().map(|(_, predicate)| predicate.clone());
        return Box::new(SingleRow(Some(filter.collect())));
    };
    let mut top: Box<dyn Operator> = Box::new(Scan::new(statement, driver));
    let mut outer_slots: Vec<_> = statement.carried_slots(driver.member).collect();
    for join in &steps.joins {
        let computed = |key: &Equality| Some((key.outer, statement.join_key(key.outer)?.clone()));
        let values: Vec<_> = join.keys.iter().filter_map(computed).collect();
        if !values.is_empty() {
            top = Box::new(Compute { input: top, values });
        }
        let mut input: Box<dyn Operator> = match join.algorithm.keeps_order() {
            true => Box::new(NestedLoop::new(statement, join, top)),
            false => Box::new(BufferedJoin::new(statement, join, top, &outer_slots)),
        };
        if let Some(scan) = &join.unmatched {
            input = Box::new(RightJoin::new(statement, scan, input, &outer_slots));
        }
        top = Box::new(JoinFilter { input, member: join.access.member, after: join.after.clone() });
        outer_slots.extend(statement.carried_slots(join.access.member));
    }
    top
}
