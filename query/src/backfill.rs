//! Filling a new index from the rows that its table already has.
//!
//! Writers keep the index up to date from the moment that it enters the catalog. Each step here is
//! a transaction over a few rows, which conflicts if a writer changes one of them first.

use std::hash::{BuildHasher, RandomState};

use parking_lot::Mutex;

use crate::catalog::Catalog;
use crate::error::{Error, ErrorKind, Result};
use crate::layout::{BuildToken, Pair, TableLayout};
use crate::value::Value;
use crate::view::View;

/// A step ends at either of these.
const STEP_ROWS: usize = 1024;
const STEP_BYTES: usize = 1 << 20;

/// Only one process writes to a database, so a build that is not listed here has ended.
static RUNNING: Mutex<Vec<BuildToken>> = Mutex::new(Vec::new());

/// A call that is creating an index.
pub(crate) struct Build {
    pub(crate) token: BuildToken,
}

impl Build {
    pub(crate) fn begin() -> Self {
        let token = BuildToken(RandomState::new().hash_one(()) as i64);
        RUNNING.lock().push(token);
        Self { token }
    }

    pub(crate) fn has_ended(token: BuildToken) -> bool {
        !RUNNING.lock().contains(&token)
    }

    /// Which of the table's indexes is being built.
    pub(crate) fn place_in(&self, table: &TableLayout) -> Result<usize> {
        table.indexes.iter().position(|index| index.build == Some(self.token)).ok_or_else(|| {
            let message =
                format!("an index of {:?} was dropped while it was being built", table.name);
            Error::new(ErrorKind::NotFound, message)
        })
    }
}

impl Drop for Build {
    fn drop(&mut self) {
        RUNNING.lock().retain(|token| *token != self.token);
    }
}

impl Catalog {
    pub(crate) fn backfill(&self, table: &str, build: &Build) -> Result<()> {
        let db = self.shared.db.uncached();
        // Rows beyond the last one of this moment come with their entries. Without this end, the
        // build could chase a writer that appends for ever.
        let space = self.schema(&self.snapshot())?.table(table)?.primary.space.clone();
        let Some(last) = db.range(space.range()).keys().next_back().transpose()? else {
            return Ok(());
        };
        let (mut from, mut rows) = (Some(space.start), STEP_ROWS);
        while let Some(start) = from {
            // Steps shrink while they conflict, and grow back when they do not.
            rows = (rows * 4).min(STEP_ROWS * 2);
            from = db.transact(|store| {
                rows = (rows / 2).max(1);
                self.fill_step(store, (table, build), [&start, &last], rows)
            })?;
        }
        Ok(())
    }

    /// Returns the key at which the next step starts.
    fn fill_step(
        &self,
        store: &mut stepwell::Transaction,
        (table, build): (&str, &Build),
        [start, last]: [&[u8]; 2],
        rows: usize,
    ) -> Result<Option<Vec<u8>>> {
        let schema = self.schema(&View::Transaction(store))?;
        let table = schema.table(table)?;
        let index = &table.indexes[build.place_in(table)?];
        let (mut row, mut entry) = (vec![Value::Null; table.columns.len()], Pair::default());
        let (mut cursor, mut bytes) = (store.cursor_in(start..=last), 0);
        cursor.first()?;
        for _ in 0..rows {
            let Some((key, value)) = cursor.entry().filter(|_| bytes < STEP_BYTES) else { break };
            table.decode(table.primary.space.strip(key), value, &mut row)?;
            table.encode(index, &row, &mut entry)?;
            if index.claims(&row)
                && store.get_with(&entry.key, |owner| owner != entry.value)? == Some(true)
            {
                return Err(table.duplicate(index, &row));
            }
            store.put(&entry.key, &entry.value)?;
            bytes += entry.key.len() + entry.value.len();
            cursor.next()?;
        }
        Ok(cursor.key().map(<[u8]>::to_vec))
    }
}
