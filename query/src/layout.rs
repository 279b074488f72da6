//! A checked table definition, and the pairs that its rows become.

use std::sync::Arc;

use crate::definition::{Column, Index, KeyReuse, Order, Table};
use crate::dialect::Dialect;
use crate::encoding::{self, Direction, Fields};
use crate::error::{Error, ErrorKind, Result};
use crate::space::Space;
use crate::value::{Type, Value, listed};

const MAX_NAME_LEN: usize = 255;
const MAX_COLUMNS: usize = 1000;
const MAX_KEY_COLUMNS: usize = 32;
const MAX_INDEXES: usize = 64;
const MAX_KEY_LEN: usize = 64 << 10;

/// A column of a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Part {
    pub(crate) column: usize,
    pub(crate) direction: Direction,
}

/// Tells the call that is filling an index from one that a crash ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BuildToken(pub(crate) i64);

/// A secondary index, or the table's own rows.
#[derive(Clone, Debug)]
pub(crate) struct IndexLayout {
    pub(crate) name: String,
    pub(crate) space: Space,
    pub(crate) parts: Vec<Part>,
    pub(crate) is_unique: bool,
    /// While this is set, writes keep the index up to date and queries ignore it.
    pub(crate) build: Option<BuildToken>,
}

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

/// How to read some columns of a table's pairs.
#[derive(Clone, Debug, Default)]
pub(crate) struct RowFields {
    key: Fields,
    value: Fields,
    /// The columns that were added later, each with its default.
    added: Vec<(Option<usize>, Value)>,
}

impl RowFields {
    /// Returns the bytes that follow in the key and in the value. `None` means damage.
    #[inline]
    pub(crate) fn read<'a>(
        &self,
        key: &'a [u8],
        value: &'a [u8],
        row: &mut [Value],
    ) -> Option<[&'a [u8]; 2]> {
        let (key, mut value) = (self.key.read(key, row)?, self.value.read(value, row)?);
        for (slot, default) in &self.added {
            match (*slot, value.is_empty()) {
                (Some(slot), true) => row[slot].clone_from(default),
                (Some(slot), false) => {
                    encoding::take(&mut value, Direction::Ascending, &mut row[slot])?
                }
                (None, true) => {}
                (None, false) => encoding::skip(&mut value, Direction::Ascending)?,
            }
        }
        Some([key, value])
    }
}

/// A pair of the store.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Pair {
    pub(crate) key: Vec<u8>,
    pub(crate) value: Vec<u8>,
}

pub(crate) fn check_name(what: &str, name: &str) -> Result<()> {
    check_limit(format_args!("bytes in the name of {what}"), name.len(), MAX_NAME_LEN)?;
    if name.is_empty() || name.contains(|c: char| c == '.' || c.is_control()) {
        let rule = "a name is not empty, and has no dots or control characters";
        return Err(Error::invalid(format!("{name:?} cannot name {what}: {rule}")));
    }
    Ok(())
}

#[inline]
pub(crate) fn check_limit(what: std::fmt::Arguments<'_>, count: usize, limit: usize) -> Result<()> {
    if count > limit {
        let message = format!("{count} {what} are over the limit of {limit}");
        return Err(Error::new(ErrorKind::TooLarge, message));
    }
    Ok(())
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
        crate::FromValue::from_value(&row[self.generated_column()?])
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
        let value = Fields::new(first.iter().map(|&column| (slot(column), Direction::Ascending)));
        let mut added: Vec<_> =
            later.iter().map(|&at| (slot(at), self.columns[at].default.clone())).collect();
        while added.pop_if(|(slot, _)| slot.is_none()).is_some() {}
        let value = if added.is_empty() { value.trimmed() } else { value };
        RowFields { key: Fields::new(key).trimmed(), value, added }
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
        check_limit(format_args!("bytes in a key of {table}.{}", index.name), len, MAX_KEY_LEN)?;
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

impl IndexLayout {
    #[inline]
    pub(crate) fn put_parts(&self, out: &mut Vec<u8>, row: &[Value]) {
        for part in &self.parts {
            encoding::put_in_key(out, &row[part.column], part.direction);
        }
    }

    /// Whether no other row may have the values that `row` has in this index.
    #[inline]
    pub(crate) fn claims(&self, row: &[Value]) -> bool {
        self.is_unique && self.parts.iter().all(|part| !row[part.column].is_null())
    }
}

/// The primary key in an index entry. An entry that claims its key has it as its value, and any other
/// has it behind the indexed columns.
#[inline]
pub(crate) fn owner_in<'a>(rest_of_key: &'a [u8], value: &'a [u8]) -> &'a [u8] {
    if value.is_empty() { rest_of_key } else { value }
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
