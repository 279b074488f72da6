//! The terms of a key, or of a query's order.

use std::fmt;
use std::sync::Arc;

use crate::encoding::Direction;
use crate::expr::Expr;

/// A column and a direction, in a key or a query's order. A bare name is ascending.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Order {
    pub(crate) column: String,
    pub(crate) direction: Direction,
    computed: Option<Computed>,
}

/// An expression in place of the column. It equals only its clones.
#[derive(Clone, Debug)]
struct Computed(Arc<Expr>);

impl PartialEq for Computed {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Computed {}

/// `column` from least to greatest, with nulls first.
pub fn asc(column: impl Into<String>) -> Order {
    Order::new(column.into(), Direction::Ascending)
}

/// `column` from greatest to least, with nulls last.
pub fn desc(column: impl Into<String>) -> Order {
    Order::new(column.into(), Direction::Descending)
}

impl Order {
    pub(crate) fn new(column: String, direction: Direction) -> Self {
        Self { column, direction, computed: None }
    }

    fn computed(expr: Expr, direction: Direction) -> Self {
        Self { column: String::new(), direction, computed: Some(Computed(Arc::new(expr))) }
    }

    pub(crate) fn is_computed(&self) -> bool {
        self.computed.is_some()
    }

    pub(crate) fn into_term(self) -> (Expr, Direction) {
        match self.computed {
            Some(Computed(expr)) => (Arc::unwrap_or_clone(expr), self.direction),
            None => (Expr::column(self.column), self.direction),
        }
    }

    /// The column's name. It is empty in an order by an [`Expr`].
    pub fn column(&self) -> &str {
        &self.column
    }

    /// Whether the greatest value comes first.
    pub fn is_descending(&self) -> bool {
        self.direction == Direction::Descending
    }
}

impl Expr {
    /// For [`Query::order_by`](crate::Query::order_by): from least to greatest, with nulls first.
    pub fn asc(self) -> Order {
        Order::computed(self, Direction::Ascending)
    }

    /// For [`Query::order_by`](crate::Query::order_by): from greatest to least, with nulls last.
    pub fn desc(self) -> Order {
        Order::computed(self, Direction::Descending)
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
