//! The builder of queries.

use crate::expr::{Expr, Joined, Op, Output, Select};
use crate::filter::Filter;
use crate::order::Order;
use crate::source::{JoinKind, Source};

/// Which rows to read, for [`Catalog::query`](crate::Catalog::query). Names and types are checked
/// when it is run.
///
/// ```
/// use stepwell_query::{Query, col, desc};
///
/// let largest = Query::new("orders")
///     .join("customers", col("customer").eq(col("customers.id")))
///     .filter(col("city").eq("Jaipur"))
///     .select(["name", "total"])
///     .order_by([desc("total")])
///     .limit(10);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Query(pub(crate) Select);

impl Query {
    /// Every row and column of `table`, in no set order.
    pub fn new(table: impl Into<Source>) -> Self {
        Self(Select::without_tables()).join(table, Filter::all([]))
    }

    fn joined(mut self, source: Source, kind: JoinKind, on: Filter) -> Self {
        self.0.sources.push(Joined { source, kind, on: on.0, using: Vec::new() });
        self
    }

    /// Pairs each row so far with each row of `table` for which `on` is true.
    pub fn join(self, table: impl Into<Source>, on: Filter) -> Self {
        self.joined(table.into(), JoinKind::Inner, on)
    }

    /// Like [`join`](Self::join), and keeps a row that has no partner, with nulls for `table`.
    pub fn left_join(self, table: impl Into<Source>, on: Filter) -> Self {
        self.joined(table.into(), JoinKind::Left, on)
    }

    /// Like [`join`](Self::join), and keeps a row of `table` that has no partner, with nulls for the
    /// tables before it.
    pub fn right_join(self, table: impl Into<Source>, on: Filter) -> Self {
        self.joined(table.into(), JoinKind::Right, on)
    }

    /// Keeps the rows that pass `filter`, after all joins. Several filters must all be passed.
    pub fn filter(mut self, filter: Filter) -> Self {
        self.0.filter = self.0.filter.chain(Op::All, filter.0);
        self
    }

    /// Returns only `columns`, in that order, in place of those of an earlier call.
    pub fn select(mut self, columns: impl IntoIterator<Item: Into<String>>) -> Self {
        let outputs = self.0.outputs.get_or_insert_default();
        outputs.retain(|output| !matches!(output, Output::Column(_)));
        outputs.extend(columns.into_iter().map(|column| Output::Column(column.into())));
        self
    }

    /// Also returns `value`, as the column `name`, after those that are selected so far. The query's
    /// filter, grouping and order can use that name.
    ///
    /// With an [aggregate](crate::functions) and no [`group_by`](Self::group_by), all rows are one
    /// group.
    pub fn select_as(mut self, name: impl Into<String>, value: impl Into<Expr>) -> Self {
        let output = Output::Computed { expr: value.into(), name: name.into(), is_alias: true };
        self.0.outputs.get_or_insert_default().push(output);
        self
    }

    /// Makes one row of all that have the same values in `columns`. To group by an expression, name
    /// it with [`select_as`](Self::select_as).
    ///
    /// Any other column that is used outside an aggregate comes from one row of the group: from the
    /// one that has the value of the query's `min` or `max`, if there is such an aggregate.
    pub fn group_by(mut self, columns: impl IntoIterator<Item: Into<String>>) -> Self {
        self.0.group = columns.into_iter().map(Expr::column).collect();
        self
    }

    /// Keeps the groups that pass `filter`. Several filters must all be passed.
    pub fn having(mut self, filter: Filter) -> Self {
        self.0.having =
            Some(self.0.having.unwrap_or_else(Expr::always_true).chain(Op::All, filter.0));
        self
    }

    /// Returns equal rows only once. Here null equals null.
    pub fn distinct(mut self) -> Self {
        self.0.is_distinct = true;
        self
    }

    /// Orders the rows by `columns`, which need not be selected, or by [`Expr::asc`] and
    /// [`Expr::desc`]. Ties are in no set order.
    pub fn order_by(mut self, columns: impl IntoIterator<Item: Into<Order>>) -> Self {
        self.0.order = columns.into_iter().map(|term| term.into().into_term()).collect();
        self
    }

    /// Returns only the first `rows`, after any [`offset`](Self::offset).
    pub fn limit(mut self, rows: u64) -> Self {
        self.0.limit = Some(i64::try_from(rows).unwrap_or(i64::MAX).into());
        self
    }

    /// Leaves out the first `rows`. They still have to be read.
    pub fn offset(mut self, rows: u64) -> Self {
        self.0.offset = Some(i64::try_from(rows).unwrap_or(i64::MAX).into());
        self
    }

    /// Sets the size of each buffer of the query: of a sort, a grouping, a join, a subquery or a
    /// multi-range read. It is 16 MiB by default. A buffer holds at least one row, however small it is.
    pub fn memory_budget(mut self, bytes: usize) -> Self {
        self.0.memory = Some(bytes);
        self
    }

    /// A hint: joins the tables in the order in which they were named.
    pub fn keep_join_order(mut self) -> Self {
        self.0.keeps_join_order = true;
        self
    }
}
