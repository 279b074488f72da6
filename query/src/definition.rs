//! What a caller says about a table or an index.

use crate::order::{Order, asc};
use crate::value::{Type, Value};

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
    pub(crate) key_reuse: Option<KeyReuse>,
    pub(crate) indexes: Vec<Index>,
}

/// Whether a [generated key](Table::generated_key) can be that of a row that was deleted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum KeyReuse {
    /// A new key is above those that the table has: SQL's `integer primary key`.
    Allowed,
    /// A new key is above all that the table ever had: SQL's `autoincrement`.
    Never,
}

impl Table {
    /// A table with no columns yet.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            columns: Vec::new(),
            key: Vec::new(),
            key_reuse: None,
            indexes: Vec::new(),
        }
    }

    /// Adds a required column.
    pub fn column(self, name: impl Into<String>, kind: Type) -> Self {
        self.with_column(Column::required(name, kind))
    }

    /// Adds a column that may be null.
    pub fn nullable(self, name: impl Into<String>, kind: Type) -> Self {
        self.with_column(Column::nullable(name, kind))
    }

    /// Adds any column, such as one with a default.
    pub fn with_column(mut self, column: Column) -> Self {
        self.columns.push(column);
        self
    }

    /// Sets the required columns that identify a row, and in whose order rows are stored. Without
    /// them, each row gets a hidden id.
    pub fn primary_key(mut self, columns: impl IntoIterator<Item: Into<Order>>) -> Self {
        self.key = columns.into_iter().map(Into::into).collect();
        self.key_reuse = None;
        self
    }

    /// Makes `column`, a required integer, the primary key. A new row that leaves it out or has a null
    /// there gets the next key, from 1 up, which [`Written::last_key`](crate::Written::last_key) tells.
    pub fn generated_key(mut self, column: impl Into<String>, reuse: KeyReuse) -> Self {
        self.key = vec![asc(column)];
        self.key_reuse = Some(reuse);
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

    /// `None` unless the primary key is generated.
    pub fn key_reuse(&self) -> Option<KeyReuse> {
        self.key_reuse
    }

    /// The secondary indexes.
    pub fn indexes(&self) -> &[Index] {
        &self.indexes
    }
}

/// A column of a [`Table`].
#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    pub(crate) name: String,
    pub(crate) kind: Type,
    pub(crate) is_nullable: bool,
    pub(crate) default: Value,
}

/// No table can have a column whose default is NaN.
impl Eq for Column {}

impl Column {
    /// A column that cannot be null.
    pub fn required(name: impl Into<String>, kind: Type) -> Self {
        Self { name: name.into(), kind, is_nullable: false, default: Value::Null }
    }

    /// A column that may be null.
    pub fn nullable(name: impl Into<String>, kind: Type) -> Self {
        Self { is_nullable: true, ..Self::required(name, kind) }
    }

    /// Sets the value that a row gets if an [`Insert`](crate::Insert) leaves this column out, or if it
    /// was there before [`Catalog::add_column`](crate::Catalog::add_column).
    #[must_use]
    pub fn with_default(mut self, value: impl Into<Value>) -> Self {
        self.default = value.into();
        // A value of the wrong type is refused when the column is created.
        self.default.conform(self.kind);
        self
    }

    /// The default, which is null unless one was set.
    pub fn default_value(&self) -> &Value {
        &self.default
    }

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
