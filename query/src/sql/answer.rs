//! What a statement gives back.

use std::fmt;
use std::iter::FusedIterator;
use std::sync::Arc;

use crate::error::Result;
use crate::row::Row;
use crate::rows::Rows;

/// The rows of a statement, and what it changed. After an error it ends.
///
/// A `select` reads its rows from one snapshot as the iterator advances. Any other statement has
/// finished already.
pub struct Answer<'a> {
    body: Body<'a>,
    changed: u64,
    last_key: Option<i64>,
    is_plan: bool,
}

enum Body<'a> {
    Streamed(Box<Rows<'a>>),
    Listed(Arc<[String]>, std::vec::IntoIter<Row>),
}

impl<'a> Answer<'a> {
    fn new(body: Body<'a>) -> Self {
        Self { body, changed: 0, last_key: None, is_plan: false }
    }

    pub(super) fn empty() -> Self {
        Self::listed(Arc::default(), Vec::new())
    }

    pub(super) fn streamed(rows: Rows<'a>) -> Self {
        Self::new(Body::Streamed(Box::new(rows)))
    }

    pub(super) fn listed(names: Arc<[String]>, rows: Vec<Row>) -> Self {
        Self::new(Body::Listed(names, rows.into_iter()))
    }

    pub(super) fn plan(plan: &str) -> Self {
        let names: Arc<[String]> = Arc::new(["plan".into()]);
        let row = |line: &str| Row { names: names.clone(), values: vec![line.into()] };
        let rows = plan.lines().map(row).collect();
        Self { is_plan: true, ..Self::listed(names, rows) }
    }

    pub(super) fn after_write(self, changed: u64, last_key: Option<i64>) -> Self {
        Self { changed, last_key, ..self }
    }

    /// The names of each row's columns. There are none if the statement is not one that gives rows.
    pub fn columns(&self) -> &[String] {
        match &self.body {
            Body::Streamed(rows) => rows.columns(),
            Body::Listed(names, _) => names,
        }
    }

    /// How many rows the statement inserted, updated or deleted.
    pub fn changed(&self) -> u64 {
        self.changed
    }

    /// The key of the last row that the statement inserted into a table with generated keys.
    pub fn last_key(&self) -> Option<i64> {
        self.last_key
    }

    /// Whether the statement was an `explain`. There is then one column, `plan`, and a row for each line.
    pub fn is_plan(&self) -> bool {
        self.is_plan
    }
}

impl Iterator for Answer<'_> {
    type Item = Result<Row>;

    fn next(&mut self) -> Option<Result<Row>> {
        match &mut self.body {
            Body::Streamed(rows) => rows.next(),
            Body::Listed(_, rows) => rows.next().map(Ok),
        }
    }
}

impl FusedIterator for Answer<'_> {}

impl fmt::Debug for Answer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Answer")
            .field("columns", &self.columns())
            .field("changed", &self.changed)
            .finish_non_exhaustive()
    }
}
