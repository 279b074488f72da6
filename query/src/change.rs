//! Changes to a schema, as pure functions. None of them touches a row.

use std::sync::Arc;

use crate::definition::{Column, Index, Table};
use crate::dialect::Dialect;
use crate::error::{Error, ErrorKind, Result};
use crate::layout::{BuildToken, TableLayout};
use crate::order::Order;
use crate::schema::Schema;
use crate::space::Prefix;

#[derive(Clone, Debug)]
pub(crate) enum Change {
    /// In SQL, an index with no name is a `unique` constraint, and is given one.
    CreateTable {
        table: Table,
        if_absent: bool,
    },
    CreateIndex {
        table: String,
        index: Index,
        if_absent: bool,
    },
    DropTable {
        table: String,
        if_present: bool,
    },
    /// SQL does not name the table.
    DropIndex {
        table: Option<String>,
        index: String,
        if_present: bool,
    },
    AddColumn {
        table: String,
        column: Column,
    },
    RenameTable {
        table: String,
        to: String,
    },
    RenameColumn {
        table: String,
        column: String,
        to: String,
    },
}

pub(crate) struct Editor<'a> {
    pub(crate) schema: &'a mut Schema,
    pub(crate) prefix: &'a Prefix,
    pub(crate) dialect: Dialect,
}

fn already_exists(message: String) -> Error {
    Error::new(ErrorKind::AlreadyExists, message)
}

impl Editor<'_> {
    /// Returns false if there was nothing to do. An index on a table that exists is left empty, and
    /// marked with `build`.
    pub(crate) fn apply(&mut self, change: &Change, build: BuildToken) -> Result<bool> {
        match change {
            Change::CreateTable { table, if_absent } => match self.check_free(&table.name, None) {
                Err(_) if *if_absent => return Ok(false),
                free => free.and_then(|()| self.create_table(table.clone()))?,
            },
            Change::CreateIndex { table, index, if_absent } => {
                let mut table = TableLayout::clone(self.schema.find_table(table, self.dialect)?);
                if *if_absent && self.has_index(&table, &index.name) {
                    return Ok(false);
                }
                self.add_index(&mut table, index.clone(), Some(build))?;
                self.schema.put_table(table);
            }
            Change::DropTable { table, if_present } => {
                if *if_present && self.schema.table_if_any(table, self.dialect)?.is_none() {
                    return Ok(false);
                }
                let table = self.take_table(table)?;
                self.schema.dropped.extend(table.all_indexes().map(|index| index.space.id));
            }
            Change::DropIndex { table, index, if_present } => {
                return self.drop_index(table.as_deref(), index, *if_present);
            }
            Change::AddColumn { table, column } => self.add_column(table, column.clone())?,
            Change::RenameTable { table, to } => {
                let table = self.take_table(table)?;
                self.check_free(to, Some(&table.name))?;
                self.redefine(&table, Table { name: to.clone(), ..table.definition() })?;
            }
            Change::RenameColumn { table, column, to } => self.rename_column(table, column, to)?,
        }
        Ok(true)
    }

    /// A table that is being renamed has been taken out of the schema, and its old name is given.
    fn check_free(&self, name: &str, old_name: Option<&str>) -> Result<()> {
        let mut names = self
            .schema
            .tables
            .keys()
            .map(String::as_str)
            .chain(old_name.filter(|old| *old == name));
        match names.find(|other| self.dialect.is_same_name(other, name)) {
            Some(other) => Err(already_exists(format!("there is already a table {other:?}"))),
            None => Ok(()),
        }
    }

    fn take_table(&mut self, name: &str) -> Result<Arc<TableLayout>> {
        let table = self.schema.find_table(name, self.dialect)?.clone();
        self.schema.tables.remove(&table.name);
        Ok(table)
    }

    fn redefine(&mut self, table: &TableLayout, definition: Table) -> Result<()> {
        self.schema.put_table(table.redefined(&definition)?);
        Ok(())
    }

    /// Spells the columns of a key as their table does.
    fn respell(&self, key: &mut [Order], columns: &[Column]) -> Result<()> {
        for order in key {
            if let Some(at) = self.dialect.find(&order.column, columns.iter().map(Column::name))? {
                order.column.clone_from(&columns[at].name);
            }
        }
        Ok(())
    }

    fn check_new_column(&self, table: &str, others: &[Column], name: &str) -> Result<()> {
        match others.iter().find(|other| self.dialect.is_same_name(&other.name, name)) {
            Some(Column { name, .. }) => {
                Err(already_exists(format!("table {table:?} already has a column {name:?}")))
            }
            None => Ok(()),
        }
    }

    fn create_table(&mut self, mut table: Table) -> Result<()> {
        self.respell(&mut table.key, &table.columns)?;
        for column in &mut table.columns {
            if self.dialect == Dialect::Sql && table.key.iter().any(|key| key.column == column.name)
            {
                column.is_nullable = false;
            }
        }
        let space = self.prefix.space(self.schema.new_space()?);
        let mut layout = TableLayout::new(&table, space, table.columns.len())?;
        for (at, column) in table.columns.iter().enumerate() {
            self.check_new_column(&table.name, &table.columns[..at], &column.name)?;
        }
        for mut index in table.indexes {
            if index.name.is_empty() && self.dialect == Dialect::Sql {
                index.name = self.free_index_name(&layout);
            }
            self.add_index(&mut layout, index, None)?;
        }
        self.schema.put_table(layout);
        Ok(())
    }

    /// In SQL an index's name is its own among all tables.
    fn has_index(&self, table: &TableLayout, name: &str) -> bool {
        let others = self.schema.tables.values().filter(|_| self.dialect == Dialect::Sql);
        let mut indexes = others.flat_map(|other| &other.indexes).chain(&table.indexes);
        indexes.any(|index| self.dialect.is_same_name(&index.name, name))
    }

    fn free_index_name(&self, table: &TableLayout) -> String {
        let stem: String = table.name.chars().take(48).collect();
        let mut names = (1..).map(|number: u64| format!("{stem}_unique_{number}"));
        names.find(|name| !self.has_index(table, name)).unwrap_or_default()
    }

    fn add_index(
        &mut self,
        table: &mut TableLayout,
        mut index: Index,
        build: Option<BuildToken>,
    ) -> Result<()> {
        if self.dialect == Dialect::Sql && self.has_index(table, &index.name) {
            return Err(already_exists(format!("there is already an index {:?}", index.name)));
        }
        self.respell(&mut index.key, &table.columns)?;
        table.add_index(&index, self.prefix.space(self.schema.new_space()?), build)
    }

    fn drop_index(&mut self, table: Option<&str>, name: &str, if_present: bool) -> Result<bool> {
        let named = table.map(|name| self.schema.find_table(name, self.dialect)).transpose()?;
        let tables = self
            .schema
            .tables
            .values()
            .filter(|own| named.is_none_or(|named| named.name == own.name));
        let mut found = Vec::new();
        for table in tables {
            let at = self.dialect.find(name, table.indexes.iter().map(|index| &*index.name))?;
            found.extend(at.map(|at| (table, at)));
        }
        let (mut table, at) = match (&found[..], named) {
            ([(table, at)], _) => (TableLayout::clone(table), *at),
            ([], _) if if_present => return Ok(false),
            ([], Some(table)) => return Err(table.no_index(name)),
            ([], None) => {
                return Err(Error::new(ErrorKind::NotFound, format!("there is no index {name:?}")));
            }
            ([(a, _), (b, _), ..], _) => {
                let message = format!("both {:?} and {:?} have an index {name:?}", a.name, b.name);
                return Err(Error::invalid(message));
            }
        };
        self.schema.dropped.push(table.indexes.remove(at).space.id);
        self.schema.put_table(table);
        Ok(true)
    }

    fn add_column(&mut self, table: &str, column: Column) -> Result<()> {
        let table = self.take_table(table)?;
        let mut definition = table.definition();
        self.check_new_column(&table.name, &definition.columns, &column.name)?;
        if !column.is_nullable && column.default.is_null() {
            let (table, column) = (&table.name, column.name.escape_debug());
            let message =
                format!("{table}.{column} cannot be null, so it needs a default to be added");
            return Err(Error::new(ErrorKind::Null, message));
        }

        definition.columns.push(column);
        self.redefine(&table, definition)
    }

    fn rename_column(&mut self, table: &str, column: &str, to: &str) -> Result<()> {
        let table = self.take_table(table)?;
        let (at, mut definition) = (table.find_column(column, self.dialect)?, table.definition());
        let mut column = definition.columns.remove(at);
        self.check_new_column(&table.name, &definition.columns, to)?;
        for order in definition.key.iter_mut().filter(|order| order.column == column.name) {
            order.column = to.into();
        }
        column.name = to.into();
        definition.columns.insert(at, column);
        self.redefine(&table, definition)
    }
}
