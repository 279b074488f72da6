//! What a caller says about a table or an index.

use std::fmt;

use crate::encoding::Direction;
use crate::value::Type;

/// The definition of a table, for [`Catalog::create_table`](crate::Catalog::create_table).
///
/// ```
/// use stepwell_query::{Index, Table, Type, asc, desc};
///
/// let orders = Table::new("orders")
///     .column("id", Type::Integer)
///     .column("customer", Type::Integer)
///     .nullable("total", Type::Float)
///     .primary_key(["id"])
///     .index(Index::new("by_customer", [asc("customer"), desc("total")]));
/// assert!(orders.columns()[2].is_nullable());
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Table {
    pub(crate) name: String,
    pub(crate) columns: Vec<Column>,
    pub(crate) key: Vec<Order>,
    pub(crate) indexes: Vec<Index>,
}

impl Table {
    /// A table with no columns yet.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), columns: Vec::new(), key: Vec::new(), indexes: Vec::new() }
    }

    /// Adds a required column.
    pub fn column(mut self, name: impl Into<String>, kind: Type) -> Self {
        self.columns.push(Column { name: name.into(), kind, is_nullable: false });
        self
    }

    /// Adds a column that may be null.
    pub fn nullable(mut self, name: impl Into<String>, kind: Type) -> Self {
        self.columns.push(Column { name: name.into(), kind, is_nullable: true });
        self
    }

    /// Sets the required columns that identify a row, and in whose order rows are stored. Without
    /// them, each row gets a hidden id.
    pub fn primary_key(mut self, columns: impl IntoIterator<Item: Into<Order>>) -> Self {
        self.key = columns.into_iter().map(Into::into).collect();
        self
    }

    /// Adds a secondary index.
    pub fn index(mut self, index: Index) -> Self {
        self.indexes.push(index);
        self
    }

    /// The table's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The columns, in the order of a row's values.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// The primary key, which is empty if rows have hidden ids.
    pub fn key(&self) -> &[Order] {
        &self.key
    }

    /// The secondary indexes.
    pub fn indexes(&self) -> &[Index] {
        &self.indexes
    }
}

/// A column of a [`Table`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Column {
    pub(crate) name: String,
    pub(crate) kind: Type,
    pub(crate) is_nullable: bool,
}

impl Column {
    /// The column's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The type of its values.
    pub fn kind(&self) -> Type {
        self.kind
    }

    /// Whether it may be null.
    pub fn is_nullable(&self) -> bool {
        self.is_nullable
    }
}

/// The definition of a secondary index, for [`Table::index`] or
/// [`Catalog::create_index`](crate::Catalog::create_index).
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Index {
    pub(crate) name: String,
    pub(crate) key: Vec<Order>,
    pub(crate) is_unique: bool,
}

impl Index {
    /// The name by which hints and plans know a table's own rows, in primary key order.
    pub const PRIMARY: &str = "primary";

    /// An index in which rows may share their values.
    pub fn new(name: impl Into<String>, columns: impl IntoIterator<Item: Into<Order>>) -> Self {
        let key = columns.into_iter().map(Into::into).collect();
        Self { name: name.into(), key, is_unique: false }
    }

    /// An index in which no two rows share all their values, unless one of those is null.
    pub fn unique(name: impl Into<String>, columns: impl IntoIterator<Item: Into<Order>>) -> Self {
        Self { is_unique: true, ..Self::new(name, columns) }
    }

    /// The index's name, which is its own within its table.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The indexed columns.
    pub fn key(&self) -> &[Order] {
        &self.key
    }

    /// Whether it refuses duplicates.
    pub fn is_unique(&self) -> bool {
        self.is_unique
    }
}

/// A column and a direction, in a key or a query's order. A bare name is ascending.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Order {
    pub(crate) column: String,
    pub(crate) direction: Direction,
}

/// `column` from least to greatest, with nulls first.
pub fn asc(column: impl Into<String>) -> Order {
    Order { column: column.into(), direction: Direction::Ascending }
}

/// `column` from greatest to least, with nulls last.
pub fn desc(column: impl Into<String>) -> Order {
    Order { column: column.into(), direction: Direction::Descending }
}

impl Order {
    /// The column's name.
    pub fn column(&self) -> &str {
        &self.column
    }

    /// Whether the greatest value comes first.
    pub fn is_descending(&self) -> bool {
        self.direction == Direction::Descending
    }
}

impl From<&str> for Order {
    fn from(column: &str) -> Self {
        asc(column)
    }
}

impl From<&String> for Order {
    fn from(name: &String) -> Self {
        asc(name)
    }
}

impl From<String> for Order {
    fn from(column: String) -> Self {
        asc(column)
    }
}

impl fmt::Display for Order {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let suffix = if self.is_descending() { " desc" } else { "" };
        write!(f, "{}{suffix}", self.column.escape_debug())
    }
}
