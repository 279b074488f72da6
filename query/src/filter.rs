//! Conditions on rows, as a caller writes them.

use std::ops::Not;

use crate::expr::{Expr, Op};

/// A condition on a row. Begin one with [`col`](crate::col) or an [`Expr`], and combine them with
/// [`and`](Self::and), [`or`](Self::or) and `!`.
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
pub struct Filter(pub(crate) Expr);

impl Filter {
    /// True if all of `filters` are. `Filter::all([])` passes every row.
    pub fn all(filters: impl IntoIterator<Item = Filter>) -> Self {
        filters.into_iter().fold(Self(Expr::always_true()), Self::and)
    }

    /// True if any of `filters` is. `Filter::any([])` passes no row.
    pub fn any(filters: impl IntoIterator<Item = Filter>) -> Self {
        filters.into_iter().fold(Self(Expr::new(Op::Any, Vec::new())), Self::or)
    }

    /// True if both are.
    pub fn and(self, other: Filter) -> Self {
        Self(self.0.chain(Op::All, other.0))
    }

    /// True if either is.
    pub fn or(self, other: Filter) -> Self {
        Self(self.0.chain(Op::Any, other.0))
    }
}

impl Not for Filter {
    type Output = Self;

    fn not(self) -> Self {
        Self(Expr::new(Op::Not, vec![self.0]))
    }
}

impl From<Filter> for Expr {
    fn from(filter: Filter) -> Self {
        filter.0
    }
}
