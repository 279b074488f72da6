//! A plan as the caller gets it: its text, and its totals.

use std::fmt::{self, Write as _};

/// How a query is run. `Display` prints it as a tree, whose wording may change between versions.
///
/// [`Catalog::explain`](crate::Catalog::explain) gives the estimates, and
/// [`Rows::explain`](crate::Rows::explain) adds what has happened. The example `shop` prints
/// several.
#[derive(Clone, Debug)]
pub struct Plan {
    pub(crate) text: String,
    pub(crate) estimated_rows: u64,
    pub(crate) actual_rows: Option<u64>,
    pub(crate) table_lookups: u64,
    pub(crate) spilled_bytes: u64,
}

impl Plan {
    /// For a subquery whose values may have gone to a file.
    pub(crate) fn with_spilled_result(mut self, bytes: u64) -> Self {
        if bytes > 0 {
            _ = writeln!(self.text, "its values: spilled bytes {bytes}");
            self.spilled_bytes += bytes;
        }
        self
    }

    /// How many rows the planner expects.
    pub fn estimated_rows(&self) -> u64 {
        self.estimated_rows
    }

    /// How many rows have been returned, or `None` if none has been asked for.
    pub fn actual_rows(&self) -> Option<u64> {
        self.actual_rows
    }

    /// How many rows have been looked up by primary key, in all tables.
    pub fn table_lookups(&self) -> u64 {
        self.table_lookups
    }

    /// How much sorts, groupings, joins and subqueries have written to temporary files.
    pub fn spilled_bytes(&self) -> u64 {
        self.spilled_bytes
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text.trim_end())
    }
}
