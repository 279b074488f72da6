//! Conditions on rows, as a caller writes them.

use std::cmp::Ordering;
use std::ops::Not;

use crate::value::Value;

/// Everything that walks a filter recurses, so its depth is bounded as it is built.
pub(crate) const MAX_DEPTH: usize = 100;

/// A condition on a row. Begin one with [`col`], and combine them with [`and`](Self::and),
/// [`or`](Self::or) and `!`.
///
/// As in SQL, a comparison with null is neither true nor false, and nor is its negation. A row passes
/// only a filter that is true.
///
/// ```
/// use stepwell_query::col;
///
/// let urgent = col("due").lt(20260301).or(col("due").is_null()).and(!col("state").eq("sent"));
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Filter {
    pub(crate) node: Node,
    depth: usize,
}

#[derive(Clone, Debug)]
pub(crate) enum Node {
    Compare(String, Comparison, Operand),
    In(String, Vec<Value>),
    IsNull(String),
    StartsWith(String, Value),
    Not(Box<Node>),
    All(Vec<Node>),
    Any(Vec<Node>),
    TooDeep,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Comparison {
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
}

impl Comparison {
    #[inline]
    pub(crate) fn holds(self, ordering: Ordering) -> bool {
        match self {
            Self::Eq => ordering.is_eq(),
            Self::Ne => ordering.is_ne(),
            Self::Lt => ordering.is_lt(),
            Self::Le => ordering.is_le(),
            Self::Gt => ordering.is_gt(),
            Self::Ge => ordering.is_ge(),
        }
    }

    pub(crate) fn negated(self) -> Self {
        match self {
            Self::Eq => Self::Ne,
            Self::Ne => Self::Eq,
            Self::Lt => Self::Ge,
            Self::Le => Self::Gt,
            Self::Gt => Self::Le,
            Self::Ge => Self::Lt,
        }
    }

    pub(crate) fn symbol(self) -> &'static str {
        match self {
            Self::Eq => "=",
            Self::Ne => "!=",
            Self::Lt => "<",
            Self::Le => "<=",
            Self::Gt => ">",
            Self::Ge => ">=",
        }
    }
}

impl Filter {
    fn new(node: Node, depth: usize) -> Self {
        Self { node: if depth > MAX_DEPTH { Node::TooDeep } else { node }, depth }
    }

    /// True if all of `filters` are. `Filter::all([])` passes every row.
    pub fn all(filters: impl IntoIterator<Item = Filter>) -> Self {
        filters.into_iter().fold(Self::new(Node::All(Vec::new()), 1), Self::and)
    }

    /// True if any of `filters` is. `Filter::any([])` passes no row.
    pub fn any(filters: impl IntoIterator<Item = Filter>) -> Self {
        filters.into_iter().fold(Self::new(Node::Any(Vec::new()), 1), Self::or)
    }

    /// True if both are.
    pub fn and(self, other: Filter) -> Self {
        self.combine(other, Node::All, |filter| match filter.node {
            Node::All(nodes) => (nodes, filter.depth),
            node => (vec![node], filter.depth + 1),
        })
    }

    /// True if either is.
    pub fn or(self, other: Filter) -> Self {
        self.combine(other, Node::Any, |filter| match filter.node {
            Node::Any(nodes) => (nodes, filter.depth),
            node => (vec![node], filter.depth + 1),
        })
    }

    /// A chain of one operator stays flat, however long it is.
    fn combine(
        self,
        other: Self,
        list: fn(Vec<Node>) -> Node,
        operands: fn(Self) -> (Vec<Node>, usize),
    ) -> Self {
        let ((mut nodes, depth), (more, other_depth)) = (operands(self), operands(other));
        nodes.extend(more);
        Self::new(list(nodes), depth.max(other_depth))
    }
}

impl Not for Filter {
    type Output = Self;

    fn not(self) -> Self {
        Self::new(Node::Not(Box::new(self.node)), self.depth + 1)
    }
}

/// The column `name`, for a [`Filter`]. In a join, write `table.column` where several tables have it.
pub fn col(name: impl Into<String>) -> Col {
    Col(name.into())
}

/// A column in a [`Filter`], made by [`col`].
///
/// What it is compared with must have its type, except that an integer can stand for an equal float.
#[derive(Clone, Debug)]
#[must_use]
pub struct Col(String);

/// The other side of a comparison: a [`Col`], or anything that converts to a [`Value`].
#[derive(Clone, Debug)]
pub struct Operand(pub(crate) Term);

#[derive(Clone, Debug)]
pub(crate) enum Term {
    Column(String),
    Value(Value),
}

impl From<Col> for Operand {
    fn from(column: Col) -> Self {
        Self(Term::Column(column.0))
    }
}

impl<T: Into<Value>> From<T> for Operand {
    fn from(value: T) -> Self {
        Self(Term::Value(value.into()))
    }
}

impl Col {
    fn compare(self, comparison: Comparison, other: Operand) -> Filter {
        Filter::new(Node::Compare(self.0, comparison, other), 0)
    }

    /// `column = other`
    pub fn eq(self, other: impl Into<Operand>) -> Filter {
        self.compare(Comparison::Eq, other.into())
    }

    /// `column != other`
    pub fn ne(self, other: impl Into<Operand>) -> Filter {
        self.compare(Comparison::Ne, other.into())
    }

    /// `column < other`
    pub fn lt(self, other: impl Into<Operand>) -> Filter {
        self.compare(Comparison::Lt, other.into())
    }

    /// `column <= other`
    pub fn le(self, other: impl Into<Operand>) -> Filter {
        self.compare(Comparison::Le, other.into())
    }

    /// `column > other`
    pub fn gt(self, other: impl Into<Operand>) -> Filter {
        self.compare(Comparison::Gt, other.into())
    }

    /// `column >= other`
    pub fn ge(self, other: impl Into<Operand>) -> Filter {
        self.compare(Comparison::Ge, other.into())
    }

    /// `low <= column <= high`
    pub fn between(self, low: impl Into<Operand>, high: impl Into<Operand>) -> Filter {
        self.clone().ge(low).and(self.le(high))
    }

    /// The column equals one of `values`.
    pub fn is_in(self, values: impl IntoIterator<Item: Into<Value>>) -> Filter {
        Filter::new(Node::In(self.0, values.into_iter().map(Into::into).collect()), 0)
    }

    /// The column is null. This is always either true or false.
    pub fn is_null(self) -> Filter {
        Filter::new(Node::IsNull(self.0), 0)
    }

    /// The column's text or bytes start with `prefix`.
    pub fn starts_with(self, prefix: impl Into<Value>) -> Filter {
        Filter::new(Node::StartsWith(self.0, prefix.into()), 0)
    }
}
