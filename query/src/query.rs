//! Queries and hints, as a caller writes them.

use std::fmt;

use crate::definition::Order;
use crate::filter::Filter;

const DEFAULT_MEMORY: usize = 16 << 20;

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
    /// Each with the condition that it is joined on.
    pub(crate) sources: Vec<(Source, JoinKind, Filter)>,
    pub(crate) filter: Filter,
    pub(crate) select: Option<Vec<String>>,
    pub(crate) order: Vec<Order>,
    pub(crate) limit: Option<u64>,
    pub(crate) memory: usize,
    pub(crate) keeps_join_order: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum JoinKind {
    Inner,
    Left,
}

impl Query {
    /// Every row and column of `table`, in no set order.
    pub fn new(table: impl Into<Source>) -> Self {
        Self {
            sources: vec![(table.into(), JoinKind::Inner, Filter::all([]))],
            filter: Filter::all([]),
            select: None,
            order: Vec::new(),
            limit: None,
            memory: DEFAULT_MEMORY,
            keeps_join_order: false,
        }
    }

    /// Pairs each row so far with each row of `table` for which `on` is true.
    pub fn join(mut self, table: impl Into<Source>, on: Filter) -> Self {
        self.sources.push((table.into(), JoinKind::Inner, on));
        self
    }

    /// Like [`join`](Self::join), and keeps a row that has no partner, with nulls for `table`.
    pub fn left_join(mut self, table: impl Into<Source>, on: Filter) -> Self {
        self.sources.push((table.into(), JoinKind::Left, on));
        self
    }

    /// Keeps the rows that pass `filter`, after all joins. Several filters must all be passed.
    pub fn filter(mut self, filter: Filter) -> Self {
        self.filter = self.filter.and(filter);
        self
    }

    /// Returns only `columns`, in that order.
    pub fn select(mut self, columns: impl IntoIterator<Item: Into<String>>) -> Self {
        self.select = Some(columns.into_iter().map(Into::into).collect());
        self
    }

    /// Orders the rows by `columns`, which need not be selected. Ties are in no set order.
    pub fn order_by(mut self, columns: impl IntoIterator<Item: Into<Order>>) -> Self {
        self.order = columns.into_iter().map(Into::into).collect();
        self
    }

    /// Returns only the first `rows`.
    pub fn limit(mut self, rows: u64) -> Self {
        self.limit = Some(rows);
        self
    }

    /// Sets the size of each buffer of the query: of a sort, a join or a multi-range read. It is
    /// 16 MiB by default. A buffer holds at least one row, however small it is.
    pub fn memory_budget(mut self, bytes: usize) -> Self {
        self.memory = bytes.min(i32::MAX as usize);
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
