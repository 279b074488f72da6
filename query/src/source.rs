//! A table in a query, with its hints, and the kinds of join.

use std::fmt;

/// A table in a [`Query`](crate::Query), with an alias or hints. A bare name converts to one.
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
