//! A checked table definition, which checks, encodes and decodes the table's rows.

use std::sync::Arc;

use super::index::{BuildToken, IndexLayout, Part};
use super::pairs::{Pair, RowFields};
use crate::convert::FromValue;
use crate::definition::{Column, Index, KeyReuse, Table};
use crate::dialect::Dialect;
use crate::encoding::{self, Direction, Fields};
use crate::error::{Error, ErrorKind, Result};
use crate::limits::{check_limit, check_name};
use crate::order::Order;
use crate::space::Space;
use crate::value::{Type, Value, listed};

const MAX_COLUMNS: usize = 1000;
const MAX_KEY_COLUMNS: usize = 32;
const MAX_INDEXES: usize = 64;

#[derive(Clone, Debug)]
pub(crate) struct TableLayout {
    pub(crate) name: String,
    /// The caller's columns, and then the hidden row id if there is one.
    pub(crate) columns: Vec<Column>,
    /// Of the caller's columns.
    pub(crate) names: Arc<[String]>,
    pub(crate) primary: Arc<IndexLayout>,
    pub(crate) indexes: Vec<Arc<IndexLayout>>,
    pub(crate) key_reuse: Option<KeyReuse>,
    /// How many columns it was created with. A row may end before any of the others.
    pub(crate) first_added: usize,
    /// The columns outside the primary key, which a row's value holds.
    stored: Vec<usize>,
    whole_row: RowFields,
}

impl TableLayout {
    /// Leaves out the definition's indexes.
    pub(crate) fn new(table: &Table, space: Space, first_added: usize) -> Result<Self> {
        let name = &table.name;
        check_name("a table", name)?;
        check_limit(format_args!("columns in table {name:?}"), table.columns.len(), MAX_COLUMNS)?;
        if table.columns.is_empty() {
            return Err(Error::invalid(format!("table {name:?} has no columns")));
        }
        let names: Arc<[String]> = table.columns.iter().map(|column| column.name.clone()).collect();
        for (at, column) in names.iter().enumerate() {
            check_name("a column", column)?;
            if names[..at].contains(column) {
                return Err(Error::invalid(format!("table {name:?} has two columns {column:?}")));
            }
        }
        let mut columns = table.columns.clone();
        let mut parts = parts_of(&table.key, name, &names)?;
        if let Some(part) = parts.iter().find(|part| columns[part.column].is_nullable) {
            let column = &names[part.column];
            let message =
                format!("{name}.{column} is nullable, so it cannot be in the primary key");
            return Err(Error::invalid(message));
        }
        if table.key_reuse.is_some()
            && !matches!(parts[..], [Part { column, direction: Direction::Ascending }] if columns[column].kind == Type::Integer)
        {
            return Err(Error::invalid(format!("the generated key of {name:?} is not an integer")));
        }
        if parts.is_empty() {
            parts.push(Part { column: columns.len(), direction: Direction::Ascending });
            columns.push(Column::required("row id", Type::Integer));
        }
        let is_stored = |column: &usize| parts.iter().all(|part| part.column != *column);
        let stored = (0..columns.len()).filter(is_stored).collect();
        let primary = Arc::new(IndexLayout {
            name: Index::PRIMARY.into(),
            space,
            parts,
            is_unique: true,
            build: None,
        });
        let (name, indexes, whole_row) = (name.clone(), Vec::new(), RowFields::default());
        let key_reuse = table.key_reuse;
        let mut layout = Self {
            name,
            columns,
            names,
            primary,
            indexes,
            key_reuse,
            first_added,
            stored,
            whole_row,
        };
        for (at, column) in table.columns.iter().enumerate() {
            layout.conform(at, &mut column.default.clone())?;
        }
        layout.whole_row = layout.fields(Some);
        Ok(layout)
    }

    /// The same rows and indexes under a definition that has other names, or more columns at its end.
    pub(crate) fn redefined(&self, table: &Table) -> Result<Self> {
        let layout = Self::new(table, self.primary.space.clone(), self.first_added)?;
        Ok(Self { indexes: self.indexes.clone(), ..layout })
    }

    pub(crate) fn add_index(
        &mut self,
        index: &Index,
        space: Space,
        build: Option<BuildToken>,
    ) -> Result<()> {
        let (table, name) = (&self.name, &index.name);
        check_name("an index", name)?;
        if name == Index::PRIMARY {
            return Err(Error::invalid(format!("the index name {name:?} is for the primary key")));
        }
        if self.indexes.iter().any(|other| other.name == *name) {
            let message = format!("table {table:?} already has an index {name:?}");
            return Err(Error::new(ErrorKind::AlreadyExists, message));
        }
        check_limit(format_args!("indexes on {table:?}"), self.indexes.len() + 1, MAX_INDEXES)?;
        if index.key.is_empty() {
            return Err(Error::invalid(format!("index {name:?} of {table:?} has no columns")));
        }
        let parts = parts_of(&index.key, table, &self.names)?;
        let (name, is_unique) = (name.clone(), index.is_unique);
        self.indexes.push(Arc::new(IndexLayout { name, space, parts, is_unique, build }));
        Ok(())
    }

    /// With the indexes that are ready.
    pub(crate) fn definition(&self) -> Table {
        let key = |index: &IndexLayout| {
            let order = |part: &Part| {
                let column = self.names.get(part.column)?.clone();
                Some(Order::new(column, part.direction))
            };
            index.parts.iter().filter_map(order).collect()
        };
        let index = |index: &Arc<IndexLayout>| Index {
            name: index.name.clone(),
            key: key(index),
            is_unique: index.is_unique,
        };
        Table {
            name: self.name.clone(),
            columns: self.columns[..self.names.len()].to_vec(),
            key: key(&self.primary),
            key_reuse: self.key_reuse,
            indexes: self.ready_indexes().map(index).collect(),
        }
    }

    pub(crate) fn has_row_id(&self) -> bool {
        self.columns.len() > self.names.len()
    }

    pub(crate) fn generated_column(&self) -> Option<usize> {
        self.key_reuse.and(self.primary.parts.first()).map(|part| part.column)
    }

    /// What `row` has in that column.
    pub(crate) fn generated_key(&self, row: &[Value]) -> Option<i64> {
        FromValue::from_value(&row[self.generated_column()?])
    }

    /// Checks the number of values in a new row.
    pub(crate) fn check_width(&self, values: usize) -> Result<()> {
        let (name, columns) = (&self.name, self.names.len());
        if values != columns {
            return Err(Error::invalid(format!(
                "table {name:?} has {columns} columns, and the row has {values}"
            )));
        }
        Ok(())
    }

    pub(crate) fn ready_indexes(&self) -> impl Iterator<Item = &Arc<IndexLayout>> {
        self.indexes.iter().filter(|index| index.build.is_none())
    }

    /// The primary key and the secondary indexes.
    pub(crate) fn all_indexes(&self) -> impl Iterator<Item = &Arc<IndexLayout>> {
        [&self.primary].into_iter().chain(&self.indexes)
    }

    /// The primary key first, then the indexes that are not being built.
    pub(crate) fn readable_indexes(&self) -> impl Iterator<Item = &Arc<IndexLayout>> {
        [&self.primary].into_iter().chain(self.ready_indexes())
    }

    pub(crate) fn no_index(&self, name: &str) -> Error {
        Error::new(ErrorKind::NotFound, format!("table {:?} has no index {name:?}", self.name))
    }

    pub(crate) fn no_column(&self, name: &str) -> Error {
        no_column(&self.name, name)
    }

    pub(crate) fn find_column(&self, name: &str, dialect: Dialect) -> Result<usize> {
        dialect
            .find(name, self.names.iter().map(String::as_str))?
            .ok_or_else(|| self.no_column(name))
    }

    /// Checks the type of a value for `column`. A null passes.
    #[inline]
    pub(crate) fn conform(&self, column: usize, value: &mut Value) -> Result<()> {
        if value.conform(self.columns[column].kind) {
            Ok(())
        } else {
            Err(self.cannot_hold(column, value))
        }
    }

    #[cold]
    pub(crate) fn cannot_hold(&self, column: usize, what: impl std::fmt::Display) -> Error {
        let Column { name, kind, .. } = &self.columns[column];
        let message = format!("{}.{name} has type {kind}, which cannot hold {what}", self.name);
        Error::new(ErrorKind::WrongType, message)
    }

    /// Checks a value that is to be written to `column`.
    #[inline]
    pub(crate) fn admit(&self, column: usize, value: &mut Value) -> Result<()> {
        if value.is_null() && !self.columns[column].is_nullable {
            let message = format!("{}.{} cannot be null", self.name, self.columns[column].name);
            return Err(Error::new(ErrorKind::Null, message));
        }
        self.conform(column, value)
    }

    /// Reads each column into the place that `slot` gives it.
    pub(crate) fn fields(&self, slot: impl Fn(usize) -> Option<usize>) -> RowFields {
        let key = self.primary.parts.iter().map(|part| (slot(part.column), part.direction));
        let (first, later) =
            self.stored.split_at(self.stored.partition_point(|&at| at < self.first_added));
        let value = first.iter().map(|&column| (slot(column), Direction::Ascending));
        let added = later.iter().map(|&at| (slot(at), self.columns[at].default.clone()));
        RowFields::new(Fields::new(key), Fields::new(value), added.collect())
    }

    /// Fills `row`, which has a place for each column. `key` is without its space.
    pub(crate) fn decode(&self, key: &[u8], value: &[u8], row: &mut [Value]) -> Result<()> {
        match self.whole_row.read(key, value, row) {
            Some([[], []]) => Ok(()),
            _ => Err(self.damaged(&self.primary)),
        }
    }

    /// Sets `pair` to what `row` has in `index`. Only where its key must not be taken yet does an
    /// entry of a secondary index have a value.
    pub(crate) fn encode(&self, index: &IndexLayout, row: &[Value], pair: &mut Pair) -> Result<()> {
        let Pair { key, value } = pair;
        key.clear();
        value.clear();
        key.extend_from_slice(&index.space.start);
        index.put_parts(key, row);
        if self.is_primary(index) {
            self.stored.iter().for_each(|&column| encoding::put_in_row(value, &row[column]));
        } else {
            self.primary.put_parts(if index.claims(row) { value } else { key }, row);
        }
        let (table, len) = (&self.name, pair.key.len() - index.space.start.len());
        check_limit(
            format_args!("bytes in a key of {table}.{}", index.name),
            len,
            index.space.room,
        )?;
        let len = pair.value.len();
        check_limit(format_args!("bytes in a row of {table}"), len, stepwell::MAX_VALUE_LEN)
    }

    pub(crate) fn is_primary(&self, index: &IndexLayout) -> bool {
        index.space.id == self.primary.space.id
    }

    /// The values that `row` has in `index`, for a message.
    pub(crate) fn describe(&self, index: &IndexLayout, row: &[Value]) -> String {
        let part =
            |part: &Part| format!("{} = {}", self.columns[part.column].name, row[part.column]);
        listed(index.parts.iter().map(part))
    }

    #[cold]
    pub(crate) fn duplicate(&self, index: &IndexLayout, row: &[Value]) -> Error {
        let (table, values) = (&self.name, self.describe(index, row));
        let place = match self.is_primary(index) {
            true => "the primary key".into(),
            false => format!("unique index {:?}", index.name),
        };
        Error::new(
            ErrorKind::Duplicate,
            format!("duplicate {values} in {place} of table {table:?}"),
        )
    }

    #[cold]
    pub(crate) fn damaged(&self, index: &IndexLayout) -> Error {
        match self.is_primary(index) {
            true => Error::damaged(format_args!("a row of table {:?}", self.name)),
            false => Error::damaged(format_args!("an entry of index {}.{}", self.name, index.name)),
        }
    }
}

fn no_column(table: &str, name: &str) -> Error {
    Error::new(ErrorKind::NotFound, format!("table {table:?} has no column {name:?}"))
}

fn parts_of(key: &[Order], table: &str, names: &[String]) -> Result<Vec<Part>> {
    check_limit(format_args!("columns in a key of {table:?}"), key.len(), MAX_KEY_COLUMNS)?;
    let mut parts: Vec<Part> = Vec::new();
    for order @ Order { column: name, direction, .. } in key {
        if order.is_computed() {
            return Err(Error::invalid(format!(
                "a key of {table:?} has an expression, not a column"
            )));
        }
        let column =
            names.iter().position(|own| own == name).ok_or_else(|| no_column(table, name))?;
        if parts.iter().any(|part| part.column == column) {
            return Err(Error::invalid(format!("a key names {table}.{name} twice")));
        }
        parts.push(Part { column, direction: *direction });
    }
    Ok(parts)
}
