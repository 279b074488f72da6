//! Expressions and queries, as the builder makes them or as SQL is lowered to them. Each can contain
//! the other.

mod function;

use std::sync::Arc;

pub(crate) use function::{Aggregate, Comparison, Function};

use crate::encoding::Direction;
use crate::source::{JoinKind, Source};
use crate::value::{Type, Value};

/// Everything that walks an expression recurses, so its depth is bounded as it is built.
pub(crate) const MAX_DEPTH: usize = 100;
/// A subquery is planned and run in the middle of such a walk, so it counts as several levels.
const SUBQUERY_DEPTH: usize = 5;

/// A value that is computed from a row.
///
/// A [`Col`](crate::Col), a [`Filter`](crate::Filter) and anything that converts to a [`Value`]
/// convert to one, so a bare string is text and not a column. Combine them with `+`, `-`, `*`, `/`,
/// `%` and the [functions](crate::functions).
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
    InQuery(Arc<Select>),
    Subquery(Arc<Select>),
    Exists(Arc<Select>),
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

    /// The condition that every row passes.
    pub(crate) fn always_true() -> Self {
        Self::new(Op::All, Vec::new())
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
}

impl<T: Into<Value>> From<T> for Expr {
    fn from(value: T) -> Self {
        Self::new(Op::Value(value.into()), Vec::new())
    }
}

/// A query, or a subquery within an expression.
#[derive(Clone, Debug)]
pub(crate) struct Select {
    pub(crate) sources: Vec<Joined>,
    pub(crate) filter: Expr,
    /// `None` for every column, or for those that the rows are grouped by.
    pub(crate) outputs: Option<Vec<Output>>,
    pub(crate) group: Vec<Expr>,
    pub(crate) having: Option<Expr>,
    pub(crate) is_distinct: bool,
    pub(crate) order: Vec<(Expr, Direction)>,
    /// Constants. A negative one counts as none.
    pub(crate) limit: Option<Expr>,
    pub(crate) offset: Option<Expr>,
    pub(crate) memory: Option<usize>,
    pub(crate) keeps_join_order: bool,
    /// Where it starts in the text of its SQL.
    pub(crate) source_offset: Option<usize>,
}

/// A table, and how it is joined to those before it.
#[derive(Clone, Debug)]
pub(crate) struct Joined {
    pub(crate) source: Source,
    pub(crate) kind: JoinKind,
    pub(crate) on: Expr,
    /// Columns that must equal those of their name in a table before, and are then hidden by them.
    /// A right or full join has none.
    pub(crate) using: Vec<String>,
}

impl Joined {
    /// Pairs every row of `source` with every row so far.
    pub(crate) fn cross(source: Source) -> Self {
        Self { source, kind: JoinKind::Inner, on: Expr::always_true(), using: Vec::new() }
    }
}

/// One or more columns of a query's rows.
#[derive(Clone, Debug)]
pub(crate) enum Output {
    All,
    AllOf(String),
    Column(String),
    /// The rest of the query can use the name if it is an alias.
    Computed {
        expr: Expr,
        name: String,
        is_alias: bool,
    },
}

impl Select {
    /// It has one row, with no columns.
    pub(crate) fn without_tables() -> Self {
        Self {
            sources: Vec::new(),
            filter: Expr::always_true(),
            outputs: None,
            group: Vec::new(),
            having: None,
            is_distinct: false,
            order: Vec::new(),
            limit: None,
            offset: None,
            memory: None,
            keeps_join_order: false,
            source_offset: None,
        }
    }

    pub(crate) fn expressions(&self) -> impl Iterator<Item = &Expr> {
        let filters = self.sources.iter().map(|joined| &joined.on).chain([&self.filter]);
        let outputs = self.outputs.iter().flatten().filter_map(|output| match output {
            Output::Computed { expr, .. } => Some(expr),
            _ => None,
        });
        let terms = self.group.iter().chain(self.order.iter().map(|term| &term.0));
        let filters = filters.chain(&self.having);
        filters.chain(outputs).chain(terms).chain(&self.limit).chain(&self.offset)
    }
}
