//! Writes as a caller gives them, or as SQL is lowered to them, and their outcome.

use std::sync::Arc;

use crate::convert::IntoValues;
use crate::expr::{Expr, Output, Select};
use crate::query_plan::Plan;
use crate::row::Row;

#[derive(Clone, Debug)]
pub(crate) struct Write {
    pub(crate) table: String,
    pub(crate) alias: Option<String>,
    pub(crate) action: Action,
    pub(crate) returning: Vec<Output>,
}

#[derive(Clone, Debug)]
pub(crate) enum Action {
    /// Of `on_conflict`, the first that matches applies.
    Insert {
        columns: Option<Vec<String>>,
        rows: NewRows,
        on_conflict: Vec<OnConflict>,
    },
    Update {
        filter: Expr,
        changes: Vec<(String, Expr)>,
    },
    Delete {
        filter: Expr,
    },
}

#[derive(Clone, Debug)]
pub(crate) enum NewRows {
    Values(Vec<Vec<Expr>>),
    Query(Box<Select>),
}

/// What becomes of a new row that is a duplicate.
#[derive(Clone, Debug)]
pub(crate) struct OnConflict {
    /// The columns of the primary key or of a unique index. `None` for any of those.
    pub(crate) target: Option<Vec<String>>,
    pub(crate) resolution: Resolution,
}

#[derive(Clone, Debug)]
pub(crate) enum Resolution {
    Ignore,
    Replace,
    Update { changes: Vec<(String, Expr)>, filter: Expr },
}

impl Write {
    pub(crate) fn new(table: impl Into<String>, action: Action) -> Self {
        Self { table: table.into(), alias: None, action, returning: Vec::new() }
    }
}

/// Rows for [`Catalog::insert_with`](crate::Catalog::insert_with), which can leave columns out and say
/// what becomes of a duplicate.
///
/// ```
/// use stepwell_query::{Insert, col};
///
/// let delivery = Insert::new("stock")
///     .columns(["product", "count"])
///     .values(("rope", 20))
///     .values(("lamp", 5))
///     .or_update(["product"], [("count", col("count") + col("excluded.count"))]);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Insert(pub(crate) Write);

impl Insert {
    /// No rows yet, for `table`.
    pub fn new(table: impl Into<String>) -> Self {
        let rows = NewRows::Values(Vec::new());
        Self(Write::new(table, Action::Insert { columns: None, rows, on_conflict: Vec::new() }))
    }

    /// Says which columns each row has, in place of all. Another column gets its generated key or its
    /// default, which is null unless one was set.
    pub fn columns(mut self, names: impl IntoIterator<Item: Into<String>>) -> Self {
        if let Action::Insert { columns, .. } = &mut self.0.action {
            *columns = Some(names.into_iter().map(Into::into).collect());
        }
        self
    }

    /// Adds a row.
    pub fn values(mut self, row: impl IntoValues) -> Self {
        if let Action::Insert { rows: NewRows::Values(rows), .. } = &mut self.0.action {
            rows.push(row.into_values().into_iter().map(Expr::from).collect());
        }
        self
    }

    fn on_conflict(mut self, target: Option<Vec<String>>, resolution: Resolution) -> Self {
        if let Action::Insert { on_conflict, .. } = &mut self.0.action {
            on_conflict.push(OnConflict { target, resolution });
        }
        self
    }

    /// Skips a row that is a duplicate in the primary key or in a unique index.
    pub fn or_ignore(self) -> Self {
        self.on_conflict(None, Resolution::Ignore)
    }

    /// First deletes every row of which the new one would be a duplicate.
    pub fn or_replace(self) -> Self {
        self.on_conflict(None, Resolution::Replace)
    }

    /// An upsert: where a row has the new one's values in `key`, makes `changes` to it instead. `key`
    /// has the columns of the primary key or of a unique index. In `changes`, a column is that of the
    /// row that is there, and `excluded.column` that of the new one.
    ///
    /// Of several calls of this, [`or_ignore`](Self::or_ignore) and [`or_replace`](Self::or_replace),
    /// the first that matches a duplicate applies.
    pub fn or_update(
        self,
        key: impl IntoIterator<Item: Into<String>>,
        changes: impl IntoIterator<Item = (impl Into<String>, impl Into<Expr>)>,
    ) -> Self {
        let changes = changes.into_iter().map(|(name, new)| (name.into(), new.into())).collect();
        let target = key.into_iter().map(Into::into).collect();
        self.on_conflict(Some(target), Resolution::Update { changes, filter: Expr::always_true() })
    }
}

/// What an [`Insert`] did.
#[derive(Clone, Debug)]
pub struct Written {
    pub(crate) rows: u64,
    pub(crate) last_key: Option<i64>,
    /// Of SQL's `returning`.
    pub(crate) names: Arc<[String]>,
    pub(crate) returned: Vec<Row>,
    pub(crate) plan: Option<Plan>,
}

impl Written {
    /// How many rows were inserted or updated.
    pub fn changed(&self) -> u64 {
        self.rows
    }

    /// The key of the last row that was inserted, whether it was given or generated. `None` if there
    /// was no such row, or the table has no [generated key](crate::Table::generated_key).
    pub fn last_key(&self) -> Option<i64> {
        self.last_key
    }
}
