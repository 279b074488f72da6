//! Inserts, updates and deletes.

mod generated_keys;
mod insert;
mod journal;
mod rewrite;
mod statement;
mod table_writer;

pub(crate) use generated_keys::GeneratedKeys;
pub(crate) use journal::Journal;
pub(crate) use statement::{Action, NewRows, OnConflict, Resolution, Write};
pub use statement::{Insert, Written};
pub(crate) use table_writer::TableWriter;

use std::sync::Arc;

use crate::bind::{Binder, Bindings, Clause, Environment};
use crate::dialect::Dialect;
use crate::error::{Error, Result};
use crate::explain::Plan;
use crate::expr::Expr;
use crate::layout::TableLayout;
use crate::limits::check_limit;
use crate::row::Row;
use crate::scalar::Scalar;
use crate::transaction::Transaction;
use crate::value::Value;
use insert::BoundInsert;
use rewrite::BoundRewrite;

impl Transaction {
    /// Makes all of its changes or none.
    pub(crate) fn write(&mut self, write: &Write, bindings: Bindings<'_>) -> Result<Written> {
        self.run_write(write, bindings, false)
    }

    /// The same, with the plan and what happened in it.
    pub(crate) fn analyze_write(
        &mut self,
        write: &Write,
        bindings: Bindings<'_>,
    ) -> Result<Written> {
        self.run_write(write, bindings, true)
    }

    /// Checks `write`, and returns the plan of the rows that it would read, if there are any.
    pub(crate) fn explain_write(
        &self,
        write: &Write,
        bindings: Bindings<'_>,
    ) -> Result<Option<Plan>> {
        let target = Target::new(self.environment(bindings), write)?;
        Returning::new(&target)?;
        Ok(match &write.action {
            Action::Insert { columns, rows, on_conflict } => {
                BoundInsert::new(&target, columns.as_deref(), on_conflict)?
                    .explain(&target, rows)?
            }
            Action::Update { filter, changes } => {
                Some(BoundRewrite::new(&target, filter, Some(changes))?.explain())
            }
            Action::Delete { filter } => Some(BoundRewrite::new(&target, filter, None)?.explain()),
        })
    }

    /// Everything is read before anything is written, so a statement never meets its own changes.
    fn run_write(
        &mut self,
        write: &Write,
        bindings: Bindings<'_>,
        keeps_plan: bool,
    ) -> Result<Written> {
        let target = Target::new(self.environment(bindings), write)?;
        let (table, mut returning) = (target.table.clone(), Returning::new(&target)?);
        let (filter, changes) = match &write.action {
            Action::Insert { columns, rows, on_conflict } => {
                let insert = BoundInsert::new(&target, columns.as_deref(), on_conflict)?;
                let (rows, plan) = insert.read(&target, rows, keeps_plan)?;
                let mut writer = self.writer(&table);
                let last_key =
                    writer.atomically(|writer| insert.run(writer, &rows, &mut returning))?;
                return Ok(Written { last_key, plan, ..returning.written });
            }
            Action::Update { filter, changes } => (filter, Some(&changes[..])),
            Action::Delete { filter } => (filter, None),
        };
        let mut rewrite = BoundRewrite::new(&target, filter, changes)?;
        let changes = rewrite.gather(&mut returning)?;
        let plan = keeps_plan.then(|| rewrite.explain());
        drop(rewrite);
        self.writer(&table).apply(changes)?;
        Ok(Written { plan, ..returning.written })
    }
}

/// The table that a statement writes to.
struct Target<'a> {
    environment: Environment<'a>,
    write: &'a Write,
    table: &'a Arc<TableLayout>,
}

impl<'a> Target<'a> {
    fn new(environment: Environment<'a>, write: &'a Write) -> Result<Self> {
        let table = environment.schema.find_table(&write.table, environment.bindings.dialect)?;
        Ok(Self { environment, write, table })
    }

    fn dialect(&self) -> Dialect {
        self.environment.bindings.dialect
    }

    /// For expressions over one row of the table.
    fn binder(&self) -> Result<Binder<'a>> {
        let mut binder = Binder::new(self.environment, None);
        binder.scope.add(self.table, self.write.alias.as_deref())?;
        Ok(binder)
    }

    /// `action` is for the error.
    fn columns<'n>(
        &self,
        names: impl Iterator<Item = &'n str>,
        action: &str,
    ) -> Result<Vec<usize>> {
        let mut columns = Vec::new();
        for name in names {
            let column = self.table.find_column(name, self.dialect())?;
            if columns.contains(&column) {
                let (table, name) = (&self.table.name, &self.table.names[column]);
                return Err(Error::invalid(format!("{action} {table}.{name} twice")));
            }
            columns.push(column);
        }
        Ok(columns)
    }
}

/// The new values of some columns.
struct Assignments {
    list: Vec<(usize, Scalar)>,
    dialect: Dialect,
}

impl Assignments {
    fn new(
        target: &Target<'_>,
        binder: &mut Binder<'_>,
        changes: &[(String, Expr)],
    ) -> Result<Self> {
        let columns = target.columns(changes.iter().map(|change| &*change.0), "an update sets")?;
        let mut list = Vec::new();
        for (column, (_, expr)) in columns.into_iter().zip(changes) {
            list.push((column, binder.stored(column, expr)?));
        }
        Ok(Self { list, dialect: target.dialect() })
    }

    /// The new row. `slots` start with the old one.
    fn apply(&self, table: &TableLayout, slots: &[Value]) -> Result<Vec<Value>> {
        let mut new = slots[..table.columns.len()].to_vec();
        for (column, scalar) in &self.list {
            let mut value = scalar.value(slots)?.into_owned();
            self.dialect.adapt(&mut value, table.columns[*column].kind);
            table.admit(*column, &mut value)?;
            new[*column] = value;
        }
        Ok(new)
    }
}

/// Counts the rows that are written, and keeps what is to be returned of them.
struct Returning {
    values: Vec<Scalar>,
    bytes: usize,
    written: Written,
}

impl Returning {
    fn new(target: &Target<'_>) -> Result<Self> {
        let (names, values) = target.binder()?.select(&target.write.returning, Clause::Row)?;
        let values = values.into_iter().map(|value| value.scalar).collect();
        let written = Written { rows: 0, last_key: None, names, returned: Vec::new(), plan: None };
        Ok(Self { values, bytes: 0, written })
    }

    fn add(&mut self, row: &[Value]) -> Result<()> {
        self.written.rows += 1;
        if self.values.is_empty() {
            return Ok(());
        }
        let values = self.values.iter().map(|scalar| Ok(scalar.value(row)?.into_owned()));
        let values = values.collect::<Result<Vec<_>>>()?;
        let size = |value: &Value| size_of::<Value>() + value.heap_bytes();
        self.bytes += values.iter().map(size).sum::<usize>();
        self.written.returned.push(Row { names: self.written.names.clone(), values });
        check_held(self.bytes)
    }
}

/// A statement holds what it will write in memory, and no transaction could take more than this.
fn check_held(bytes: usize) -> Result<()> {
    check_limit(format_args!("bytes of rows in one statement"), bytes, stepwell::MAX_BATCH_SIZE)
}
