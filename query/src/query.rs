//! Queries and hints, as a caller writes them.

use std::fmt;

use crate::definition::Order;
use crate::encoding::Direction;
use crate::expr::Expr;
use crate::filter::Filter;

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
pub struct Query {
    pub(crate) sources: Vec<Joined>,
    pub(crate) filter: Filter,
    /// `None` for every column, or for those that the rows are grouped by.
    pub(crate) outputs: Option<Vec<Output>>,
    pub(crate) group: Vec<Expr>,
    pub(crate) having: Option<Filter>,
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
    pub(crate) on: Filter,
    /// Columns that must equal those of their name in a table before, and are then hidden by them.
    /// A right or full join has none.
    pub(crate) using: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum JoinKind {
    Inner,
    Left,
    Right,
    Full,
}

impl JoinKind {
    /// Whether a row of the tables before is kept if it has no partner.
    pub(crate) fn keeps_outer(self) -> bool {
        matches!(self, Self::Left | Self::Full)
    }

    /// Whether a row of the joined table is kept if it has no partner.
    pub(crate) fn keeps_inner(self) -> bool {
        matches!(self, Self::Right | Self::Full)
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

impl Query {
    /// Every row and column of `table`, in no set order.
    pub fn new(table: impl Into<Source>) -> Self {
        Self::without_tables().join(table, Filter::all([]))
    }

    /// It has one row, with no columns.
    pub(crate) fn without_tables() -> Self {
        Self {
            sources: Vec::new(),
            filter: Filter::all([]),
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
        let filters = filters.chain(&self.having).map(|filter| &filter.0);
        filters.chain(outputs).chain(terms).chain(&self.limit).chain(&self.offset)
    }

    fn joined(mut self, source: Source, kind: JoinKind, on: Filter) -> Self {
        self.sources.push(Joined { source, kind, on, using: Vec::new() });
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
        self.filter = self.filter.and(filter);
        self
    }

    /// Returns only `columns`, in that order, in place of those of an earlier call.
    pub fn select(mut self, columns: impl IntoIterator<Item: Into<String>>) -> Self {
        let outputs = self.outputs.get_or_insert_default();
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
        self.outputs.get_or_insert_default().push(output);
        self
    }

    /// Makes one row of all that have the same values in `columns`. To group by an expression, name
    /// it with [`select_as`](Self::select_as).
    ///
    /// Any other column that is used outside an aggregate comes from one row of the group: from the
    /// one that has the value of the query's `min` or `max`, if there is such an aggregate.
    pub fn group_by(mut self, columns: impl IntoIterator<Item: Into<String>>) -> Self {
        self.group = columns.into_iter().map(Expr::column).collect();
        self
    }

    /// Keeps the groups that pass `filter`. Several filters must all be passed.
    pub fn having(mut self, filter: Filter) -> Self {
        self.having = Some(Filter::all(self.having.into_iter().chain([filter])));
        self
    }

    /// Returns equal rows only once. Here null equals null.
    pub fn distinct(mut self) -> Self {
        self.is_distinct = true;
        self
    }

    /// Orders the rows by `columns`, which need not be selected, or by [`Expr::asc`] and
    /// [`Expr::desc`]. Ties are in no set order.
    pub fn order_by(mut self, columns: impl IntoIterator<Item: Into<Order>>) -> Self {
        self.order = columns.into_iter().map(|term| term.into().into_term()).collect();
        self
    }

    /// Returns only the first `rows`, after any [`offset`](Self::offset).
    pub fn limit(mut self, rows: u64) -> Self {
        self.limit = Some(i64::try_from(rows).unwrap_or(i64::MAX).into());
        self
    }

    /// Leaves out the first `rows`. They still have to be read.
    pub fn offset(mut self, rows: u64) -> Self {
        self.offset = Some(i64::try_from(rows).unwrap_or(i64::MAX).into());
        self
    }

    /// Sets the size of each buffer of the query: of a sort, a grouping, a join, a subquery or a
    /// multi-range read. It is 16 MiB by default. A buffer holds at least one row, however small it is.
    pub fn memory_budget(mut self, bytes: usize) -> Self {
        self.memory = Some(bytes);
        self
    }

    /// A hint: joins the tables in the order in which they were named.
    pub fn keep_join_order(mut self) -> Self {
        self.keeps_join_order = true;
        self
    }
}

/// A table in a [`Query`], with an alias or hints. A bare name converts to one.
///
/// A hint never changes which rows a query has. If it cannot be followed, the query fails.
///
/// ```
/// use stepwell_query::{Algorithm, Query, Source, col};
///
/// let bosses = Source::new("staff").alias("boss").algorithm(Algorithm::Hash);
/// let query = Query::new("staff").left_join(bosses, col("staff.reports_to").eq(col("boss.id")));
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Source {
    pub(crate) table: String,
    pub(crate) alias: Option<String>,
    pub(crate) index: Option<String>,
    pub(crate) fetch: Option<Fetch>,
    pub(crate) algorithm: Option<Algorithm>,
}

impl Source {
    /// The table `name`, with every choice left to the planner.
    pub fn new(name: impl Into<String>) -> Self {
        Self { table: name.into(), alias: None, index: None, fetch: None, algorithm: None }
    }

    /// Calls the table `alias` in this query, so that it can be joined to itself.
    pub fn alias(mut self, alias: impl Into<String>) -> Self {
        self.alias = Some(alias.into());
        self
    }

    /// A hint: reads the table through this index, or through
    /// [`Index::PRIMARY`](crate::Index::PRIMARY).
    pub fn index(mut self, name: impl Into<String>) -> Self {
        self.index = Some(name.into());
        self
    }

    /// A hint: looks rows up in this way, if any have to be looked up.
    pub fn fetch(mut self, fetch: Fetch) -> Self {
        self.fetch = Some(fetch);
        self
    }

    /// A hint: joins this table to those before it in the plan by `algorithm`. It is then never the
    /// driving table.
    pub fn algorithm(mut self, algorithm: Algorithm) -> Self {
        self.algorithm = Some(algorithm);
        self
    }
}

impl From<&str> for Source {
    fn from(name: &str) -> Self {
        Self::new(name)
    }
}

impl From<&String> for Source {
    fn from(name: &String) -> Self {
        Self::new(name)
    }
}

impl From<String> for Source {
    fn from(name: String) -> Self {
        Self::new(name)
    }
}

/// How the rows that an index points to are looked up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Fetch {
    /// One at a time, which keeps the index's order.
    RowByRow,
    /// Many at a time, sorted by primary key, so that neighbours share the reading of a block.
    MultiRange,
}

/// How an inner table is joined to the outer rows, which come from the tables before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Algorithm {
    /// Scans the inner table once for each outer row.
    NestedLoop,
    /// Looks each outer row up in an index. It needs an equality with the index's leading columns.
    IndexNestedLoop,
    /// Scans the inner table once for each buffer of outer rows.
    BlockNestedLoop,
    /// Looks a buffer of outer rows up in an index, in key order, with a multi-range read. It needs
    /// what [`IndexNestedLoop`](Self::IndexNestedLoop) does.
    BatchedKeyAccess,
    /// Hashes the smaller side and scans the other once. It needs an equality between the two.
    Hash,
}

impl Algorithm {
    /// Whether it takes one outer row at a time.
    pub(crate) fn keeps_order(self) -> bool {
        matches!(self, Self::NestedLoop | Self::IndexNestedLoop)
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::NestedLoop => "nested loop",
            Self::IndexNestedLoop => "index nested loop",
            Self::BlockNestedLoop => "block nested loop",
            Self::BatchedKeyAccess => "batched key access",
            Self::Hash => "hash",
        })
    }
}
