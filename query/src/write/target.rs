//! The table that a statement writes to, and the clauses that several kinds of write have: `set` and
//! `returning`.

use std::sync::Arc;

use super::statement::{Write, Written};
use crate::bind::{Binder, Clause, Environment, new_binder};
use crate::dialect::Dialect;
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::layout::TableLayout;
use crate::limits::check_limit;
use crate::row::Row;
use crate::scalar::Scalar;
use crate::value::Value;

/// The table that a statement writes to.
pub(super) struct Target<'a> {
    pub(super) environment: Environment<'a>,
    pub(super) write: &'a Write,
    pub(super) table: &'a Arc<TableLayout>,
}

impl<'a> Target<'a> {
    pub(super) fn new(environment: Environment<'a>, write: &'a Write) -> Result<Self> {
        let table = environment.schema.find_table(&write.table, environment.bindings.dialect)?;
        Ok(Self { environment, write, table })
    }

    pub(super) fn dialect(&self) -> Dialect {
        self.environment.bindings.dialect
    }

    /// For expressions over one row of the table.
    pub(super) fn binder(&self) -> Result<Binder<'a>> {
        let mut binder = new_binder(self.environment);
        binder.scope.add(self.table, self.write.alias.as_deref())?;
        Ok(binder)
    }

    /// `action` is for the error.
    pub(super) fn columns<'n>(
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
pub(super) struct Assignments {
    list: Vec<(usize, Scalar)>,
    dialect: Dialect,
}

impl Assignments {
    pub(super) fn new(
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
    pub(super) fn apply(&self, table: &TableLayout, slots: &[Value]) -> Result<Vec<Value>> {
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
pub(super) struct Returning {
    values: Vec<Scalar>,
    bytes: usize,
    pub(super) written: Written,
}

impl Returning {
    pub(super) fn new(target: &Target<'_>) -> Result<Self> {
        let (names, values) = target.binder()?.select(&target.write.returning, Clause::Row)?;
        let values = values.into_iter().map(|value| value.scalar).collect();
        let written = Written { rows: 0, last_key: None, names, returned: Vec::new(), plan: None };
        Ok(Self { values, bytes: 0, written })
    }

    pub(super) fn add(&mut self, row: &[Value]) -> Result<()> {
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
pub(super) fn check_held(bytes: usize) -> Result<()> {
    check_limit(format_args!("bytes of rows in one statement"), bytes, stepwell::MAX_BATCH_SIZE)
}
