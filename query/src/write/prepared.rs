//! The two phases of a write. Everything is read before anything is written, so a statement never
//! meets its own changes.

use std::sync::Arc;

use super::insert::{BoundInsert, ReadRows};
use super::rewrite::{BoundRewrite, Changes};
use super::statement::{Action, Write, Written};
use super::table_writer::TableWriter;
use super::target::{Returning, Target};
use crate::bind::Environment;
use crate::error::Result;
use crate::layout::TableLayout;
use crate::query_plan::Plan;

/// A write that has read its rows, and has changed nothing yet.
pub(crate) struct PreparedWrite {
    table: Arc<TableLayout>,
    work: Work,
    returning: Returning,
    plan: Option<Plan>,
}

enum Work {
    Insert(BoundInsert, ReadRows),
    Rewrite(Changes),
}

/// Whether the outcome of a write has its plan, which takes time to write out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum KeepPlan {
    Yes,
    No,
}

impl PreparedWrite {
    pub(crate) fn new(environment: Environment<'_>, write: &Write, keep: KeepPlan) -> Result<Self> {
        let target = Target::new(environment, write)?;
        let (table, mut returning) = (target.table.clone(), Returning::new(&target)?);
        let keeps_plan = keep == KeepPlan::Yes;
        let mut rewrite = match &write.action {
            Action::Insert { columns, rows, on_conflict } => {
                let insert = BoundInsert::new(&target, columns.as_deref(), on_conflict)?;
                let (rows, plan) = insert.read(&target, rows, keeps_plan)?;
                return Ok(Self { table, work: Work::Insert(insert, rows), returning, plan });
            }
            Action::Update { filter, changes } => {
                BoundRewrite::new(&target, filter, Some(changes))?
            }
            Action::Delete { filter } => BoundRewrite::new(&target, filter, None)?,
        };
        let work = Work::Rewrite(rewrite.gather(&mut returning)?);
        Ok(Self { table, work, returning, plan: keeps_plan.then(|| rewrite.explain()) })
    }

    pub(crate) fn table(&self) -> &Arc<TableLayout> {
        &self.table
    }

    /// Makes all of the changes or none. `writer` is for [`table`](Self::table).
    pub(crate) fn apply(self, writer: &mut TableWriter<'_>) -> Result<Written> {
        let Self { work, mut returning, plan, .. } = self;
        let last_key = match work {
            Work::Insert(insert, rows) => {
                writer.atomically(|writer| insert.run(writer, &rows, &mut returning))?
            }
            Work::Rewrite(changes) => writer.apply(changes).map(|()| None)?,
        };
        Ok(Written { last_key, plan, ..returning.written })
    }
}

/// Checks `write`, and returns the plan of the rows that it would read, if there are any.
pub(crate) fn explain_write(environment: Environment<'_>, write: &Write) -> Result<Option<Plan>> {
    let target = Target::new(environment, write)?;
    Returning::new(&target)?;
    Ok(match &write.action {
        Action::Insert { columns, rows, on_conflict } => {
            BoundInsert::new(&target, columns.as_deref(), on_conflict)?.explain(&target, rows)?
        }
        Action::Update { filter, changes } => {
            Some(BoundRewrite::new(&target, filter, Some(changes))?.explain())
        }
        Action::Delete { filter } => Some(BoundRewrite::new(&target, filter, None)?.explain()),
    })
}
