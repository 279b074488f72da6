//! Inserts, with their defaults and what they do about duplicates.

use std::sync::Arc;

use super::statement::{NewRows, OnConflict, Resolution};
use super::table_writer::TableWriter;
use super::target::{Assignments, Returning, Target, check_held};
use crate::bind::{Clause, Purpose, bind_query, new_binder};
use crate::dialect::Dialect;
use crate::encoding::{Direction, Fields, put_in_row};
use crate::error::{Error, Result};
use crate::expr::{Expr, Op, Select};
use crate::layout::{IndexLayout, TableLayout};
use crate::query_plan::Plan;
use crate::rows::Rows;
use crate::scalar::Scalar;
use crate::spill::damaged_record;
use crate::store::View;
use crate::value::{Value, listed};

pub(super) struct BoundInsert {
    /// Those that each row gives.
    columns: Vec<usize>,
    dialect: Dialect,
    handlers: Vec<Handler>,
}

/// The new rows, encoded one after another.
#[derive(Default)]
pub(super) struct ReadRows {
    bytes: Vec<u8>,
    count: u64,
}

struct Handler {
    /// Where it looks for duplicates.
    indexes: Vec<Arc<IndexLayout>>,
    reaction: Reaction,
}

enum Reaction {
    Ignore,
    Replace,
    /// Both read the row that is there, and after it the new one.
    Update {
        assignments: Assignments,
        filter: Scalar,
    },
}

impl BoundInsert {
    pub(super) fn new(
        target: &Target<'_>,
        columns: Option<&[String]>,
        on_conflict: &[OnConflict],
    ) -> Result<Self> {
        let columns = match columns {
            Some(names) => target.columns(names.iter().map(String::as_str), "an insert names")?,
            None => (0..target.table.names.len()).collect(),
        };
        let handlers = on_conflict.iter().map(|clause| Handler::new(target, clause));
        Ok(Self { columns, dialect: target.dialect(), handlers: handlers.collect::<Result<_>>()? })
    }

    fn check_width(&self, table: &TableLayout, values: usize) -> Result<()> {
        match self.columns.len() {
            named if named == values => Ok(()),
            named if named == table.names.len() => table.check_width(values),
            named => Err(Error::invalid(format!(
                "an insert names {named} columns, and the row has {values}"
            ))),
        }
    }

    fn query<'a>(&self, target: &Target<'a>, query: &Select) -> Result<Rows<'a>> {
        let (statement, _) = bind_query(target.environment, query, Purpose::Read, None)?;
        self.check_width(target.table, statement.output.len())?;
        Rows::new(View::Lent(target.environment.reader), statement)
    }

    pub(super) fn explain(&self, target: &Target<'_>, rows: &NewRows) -> Result<Option<Plan>> {
        match rows {
            NewRows::Query(query) => Ok(Some(self.query(target, query)?.explain())),
            NewRows::Values(_) => self.read(target, rows, false).map(|_| None),
        }
    }

    pub(super) fn read(
        &self,
        target: &Target<'_>,
        rows: &NewRows,
        keeps_plan: bool,
    ) -> Result<(ReadRows, Option<Plan>)> {
        let mut read = ReadRows::default();
        match rows {
            NewRows::Values(rows) => {
                let mut binder = new_binder(target.environment);
                for row in rows {
                    self.check_width(target.table, row.len())?;
                    for expr in row {
                        match expr {
                            // Its column will say what is wrong with it.
                            Expr { op: Op::Value(value), .. } => read.push(value)?,
                            _ => read.push(&binder.constant(expr)?)?,
                        }
                    }
                    read.count += 1;
                }
                Ok((read, None))
            }
            NewRows::Query(query) => {
                let mut rows = self.query(target, query)?;
                for row in &mut rows {
                    row?.values.iter().try_for_each(|value| read.push(value))?;
                    read.count += 1;
                }
                Ok((read, keeps_plan.then(|| rows.explain())))
            }
        }
    }

    /// Returns the key of the last row that was inserted, if keys are generated.
    pub(super) fn run(
        &self,
        writer: &mut TableWriter<'_>,
        rows: &ReadRows,
        returning: &mut Returning,
    ) -> Result<Option<i64>> {
        let table = writer.table;
        let fields = Fields::new(self.columns.iter().map(|&at| (Some(at), Direction::Ascending)));
        let mut defaults: Vec<_> =
            table.columns[..table.names.len()].iter().map(|c| c.default.clone()).collect();
        table.generated_column().into_iter().for_each(|column| defaults[column] = Value::Null);
        let (mut unread, mut last_key) = (&rows.bytes[..], None);
        for _ in 0..rows.count {
            let mut row = defaults.clone();
            unread = fields.read(unread, &mut row).ok_or_else(damaged_record)?;
            self.columns
                .iter()
                .for_each(|&at| self.dialect.adapt(&mut row[at], table.columns[at].kind));
            let is_fresh = writer.complete(&mut row)?;
            if self.resolve(writer, &row, returning)? {
                writer.add(&row, is_fresh)?;
                returning.add(&row)?;
                last_key = table.generated_key(&row);
            } else {
                writer.discard(&row, is_fresh);
            }
        }
        Ok(last_key)
    }

    /// Deals with the rows of which `row` is a duplicate. Returns whether it is still to be inserted.
    fn resolve(
        &self,
        writer: &mut TableWriter<'_>,
        row: &[Value],
        returning: &mut Returning,
    ) -> Result<bool> {
        for Handler { indexes, reaction } in &self.handlers {
            for index in indexes {
                let Some(existing) = writer.duplicate_of(index, row)? else { continue };
                match reaction {
                    Reaction::Replace => writer.rewrite(&existing, None)?,
                    Reaction::Ignore => return Ok(false),
                    Reaction::Update { assignments, filter } => {
                        let both = [&existing, row].concat();
                        if filter.truth(&both)? == Some(true) {
                            let new = assignments.apply(writer.table, &both)?;
                            writer.rewrite(&existing, Some(&new))?;
                            returning.add(&new)?;
                        }
                        return Ok(false);
                    }
                }
            }
        }
        Ok(true)
    }
}

impl ReadRows {
    fn push(&mut self, value: &Value) -> Result<()> {
        put_in_row(&mut self.bytes, value);
        check_held(self.bytes.len())
    }
}

impl Handler {
    fn new(target: &Target<'_>, clause: &OnConflict) -> Result<Self> {
        let table = target.table;
        // The primary key and then the newest index, which is the order in which SQLite looks. An index
        // that is being built may yet fail, so it must cost no row: a duplicate there is an error.
        let unique =
            table.indexes.iter().rev().filter(|index| index.is_unique && index.build.is_none());
        let mut indexes: Vec<_> = [&table.primary]
            .into_iter()
            .filter(|_| !table.has_row_id())
            .chain(unique)
            .cloned()
            .collect();
        if let Some(names) = &clause.target {
            let columns =
                target.columns(names.iter().map(String::as_str), "an upsert's key names")?;
            indexes.retain(|index| {
                index.parts.len() == columns.len()
                    && index.parts.iter().all(|part| columns.contains(&part.column))
            });
            if indexes.is_empty() {
                let (table, names) =
                    (&table.name, listed(columns.iter().map(|&at| &table.names[at])));
                let message =
                    format!("({names}) is neither the primary key nor a unique index of {table:?}");
                return Err(Error::invalid(message));
            }
        }
        let reaction = match &clause.resolution {
            Resolution::Ignore => Reaction::Ignore,
            Resolution::Replace => Reaction::Replace,
            Resolution::Update { changes, filter } => {
                let (mut binder, width) = (target.binder()?, table.columns.len());
                binder.scope.add(table, Some("excluded"))?;
                binder.scope.hide(width..2 * width);
                let assignments = Assignments::new(target, &mut binder, changes)?;
                Reaction::Update { assignments, filter: binder.condition(filter, Clause::Row)? }
            }
        };
        Ok(Self { indexes, reaction })
    }
}
