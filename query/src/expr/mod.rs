//! Expressions, as a caller writes them or as SQL is lowered to them.

mod function;
mod operators;

use std::sync::Arc;

pub(crate) use function::{Aggregate, Comparison, Function};
pub use operators::{Col, Operand, col};

use crate::definition::Order;
use crate::encoding::Direction;
use crate::filter::Filter;
use crate::query::Query;
use crate::value::{Type, Value};

/// Everything that walks an expression recurses, so its depth is bounded as it is built.
pub(crate) const MAX_DEPTH: usize = 100;
/// A subquery is planned and run in the middle of such a walk, so it counts as several levels.
const SUBQUERY_DEPTH: usize = 5;

/// A value that is computed from a row.
///
/// A [`Col`], a [`Filter`] and anything that converts to a [`Value`] convert to one, so a bare string
/// is text and not a column. Combine them with `+`, `-`, `*`, `/`, `%` and the
/// [functions](crate::functions).
///
/// Two integers give an integer, and a division drops its remainder. A float on either side gives a
/// float. A null operand or a division by zero gives null. A result that does not fit is
/// [`ErrorKind::Overflow`](crate::ErrorKind::Overflow).
///
/// ```
/// use stepwell_query::{Query, col, functions::upper};
///
/// let amount = col("price") * col("quantity");
/// let lines = Query::new("items")
///     .filter(amount.clone().gt(100))
///     .select_as("product", upper(col("name")))
///     .order_by([amount.desc()]);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Expr {
    pub(crate) op: Op,
    pub(crate) args: Vec<Expr>,
    depth: usize,
}

/// What an expression does with its arguments.
#[derive(Clone, Debug)]
pub(crate) enum Op {
    Value(Value),
    /// Counted from 0.
    Parameter(usize),
    /// `column` or `table.column`.
    Column(String),
    /// A whole term of an order or a grouping that names an output by its place, from 1.
    Position(usize),
    /// Whether its argument, which is itself a term of an order, is null.
    OrderIsNull,
    Compare(Comparison),
    /// Equality under which null equals null.
    Is,
    IsNull,
    IsTrue,
    Between,
    /// The subject, and then the list.
    In,
    InQuery(Arc<Query>),
    Subquery(Arc<Query>),
    Exists(Arc<Query>),
    Not,
    All,
    Any,
    /// Pairs of a condition and a result, and then the result for when none holds.
    Case,
    /// A subject, pairs of a value and a result, and then the result for when none is equal.
    Switch,
    Cast(Type),
    Call(Function),
    Aggregate {
        function: Aggregate,
        is_distinct: bool,
    },
    /// What stands in for an expression that is over [`MAX_DEPTH`].
    TooDeep,
}

impl Expr {
    pub(crate) fn new(op: Op, args: Vec<Expr>) -> Self {
        let mut depth = args.iter().map(Self::depth_as_argument).max().unwrap_or(0);
        if let Op::InQuery(query) | Op::Subquery(query) | Op::Exists(query) = &op {
            let inner = query.expressions().map(|expr| expr.depth).max().unwrap_or(0);
            depth = depth.max(inner + SUBQUERY_DEPTH);
        }
        Self::at_depth(op, args, depth)
    }

    fn at_depth(op: Op, args: Vec<Expr>, depth: usize) -> Self {
        match depth > MAX_DEPTH {
            true => Self { op: Op::TooDeep, args: Vec::new(), depth },
            false => Self { op, args, depth },
        }
    }

    /// Names and constants add nothing to the depth.
    fn depth_as_argument(&self) -> usize {
        match self.op {
            Op::Value(_) | Op::Parameter(_) | Op::Column(_) | Op::Position(_) => 0,
            _ => self.depth + 1,
        }
    }

    pub(crate) fn column(name: impl Into<String>) -> Self {
        Self::new(Op::Column(name.into()), Vec::new())
    }

    pub(crate) fn is_too_deep(&self) -> bool {
        matches!(self.op, Op::TooDeep)
    }

    /// Joins two operands by `op`, which is [`Op::All`] or [`Op::Any`]. A chain of one operator stays
    /// flat, however long it is.
    pub(crate) fn chain(self, op: Op, other: Self) -> Self {
        let operands = |expr: Self| match (&expr.op, &op) {
            (Op::All, Op::All) | (Op::Any, Op::Any) => (expr.depth, expr.args),
            _ => (expr.depth_as_argument(), vec![expr]),
        };
        let ((depth, mut args), (other_depth, more)) = (operands(self), operands(other));
        args.extend(more);
        Self::at_depth(op, args, depth.max(other_depth))
    }

    /// For [`Query::order_by`]: from least to greatest, with nulls first.
    pub fn asc(self) -> Order {
        Order::computed(self, Direction::Ascending)
    }

    /// For [`Query::order_by`]: from greatest to least, with nulls last.
    pub fn desc(self) -> Order {
        Order::computed(self, Direction::Descending)
    }
}

impl<T: Into<Value>> From<T> for Expr {
    fn from(value: T) -> Self {
        Self::new(Op::Value(value.into()), Vec::new())
    }
}

impl From<Filter> for Expr {
    fn from(filter: Filter) -> Self {
        filter.0
    }
}
