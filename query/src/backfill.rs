//! Filling a new index from the rows that its table already has.
//!
//! Writers keep the index up to date from the moment that it enters the catalog. Each step here is
//! a transaction over a few rows, which conflicts if a writer changes one of them first.

use std::hash::{BuildHasher, RandomState};
use std::process;
use std::sync::Arc;

use arc_swap::ArcSwapOption;

use crate::catalog::Catalog;
use crate::error::{Error, ErrorKind, Result};
use crate::layout::{BuildToken, Pair, TableLayout};
use crate::schema::Schema;
use crate::store::{Readable, StoreTransaction};
use crate::value::Value;

/// A step ends at either of these.
const STEP_ROWS: usize = 1024;
const STEP_BYTES: usize = 1 << 20;

/// Only one process writes to a database, so a build that is not listed here has ended. A forked
/// child must neither find a lock held nor take its parent's builds for running, so there is no
/// lock, and each build has its process.
static RUNNING: ArcSwapOption<Vec<(u32, BuildToken)>> = ArcSwapOption::const_empty();

fn change_running(change: impl Fn(&mut Vec<(u32, BuildToken)>)) {
    RUNNING.rcu(|running| {
        let mut running = running.as_deref().cloned().unwrap_or_default();
        change(&mut running);
        Some(Arc::new(running))
    });
}

/// A call that is creating an index.
pub(crate) struct Build {
    pub(crate) token: BuildToken,
}

impl Build {
    pub(crate) fn begin() -> Self {
        let token = BuildToken(RandomState::new().hash_one(process::id()) as i64);
        change_running(|running| running.push((process::id(), token)));
        Self { token }
    }

    pub(crate) fn has_ended(token: BuildToken) -> bool {
        RUNNING.load().as_ref().is_none_or(|running| !running.contains(&(process::id(), token)))
    }

    /// The table, which may have been renamed, and which of its indexes is being built.
    pub(crate) fn place_in<'a>(&self, schema: &'a Schema) -> Result<(&'a TableLayout, usize)> {
        let place = |table: &'a Arc<TableLayout>| {
            Some((
                &**table,
                table.indexes.iter().position(|index| index.build == Some(self.token))?,
            ))
        };
        schema.tables.values().find_map(place).ok_or_else(|| {
            Error::new(ErrorKind::NotFound, "the index was dropped while it was being built")
        })
    }

    /// Lets queries use the index.
    pub(crate) fn finish(&self, schema: &mut Schema) -> Result<()> {
        let (table, at) = self.place_in(schema)?;
        let mut table = table.clone();
        Arc::make_mut(&mut table.indexes[at]).build = None;
        schema.put_table(table);
        Ok(())
    }

    /// Fills the whole index in one transaction.
    pub(crate) fn fill_at_once(&self, store: &mut StoreTransaction, schema: &Schema) -> Result<()> {
        let rows = self.place_in(schema)?.0.primary.space.range();
        let mut from = Some(rows.start);
        while let Some(start) = from {
            // The end of a space is no key.
            from = self.fill_step(store, schema, [&start, &rows.end], STEP_ROWS)?;
        }
        Ok(())
    }

    /// Returns the key at which the next step starts.
    fn fill_step(
        &self,
        store: &mut StoreTransaction,
        schema: &Schema,
        [start, last]: [&[u8]; 2],
        rows: usize,
    ) -> Result<Option<Vec<u8>>> {
        let (table, at) = self.place_in(schema)?;
        let index = &table.indexes[at];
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

impl Drop for Build {
    fn drop(&mut self) {
        change_running(|running| running.retain(|(_, token)| *token != self.token));
    }
}

impl Catalog {
    pub(crate) fn backfill(&self, build: &Build) -> Result<()> {
        let uncached = self.shared.store.uncached();
        // Rows beyond the present last one are written with their entries. Without this end, the
        // build could chase a writer that appends for ever.
        let space = build.place_in(&*self.schema(&self.snapshot())?)?.0.primary.space.clone();
        let Some(last) = uncached.last_key_in(space.range())? else { return Ok(()) };
        let (mut from, mut rows) = (Some(space.start), STEP_ROWS);
        while let Some(start) = from {
            // Steps shrink while they conflict, and grow back when they do not.
            rows = (rows * 4).min(STEP_ROWS * 2);
            from = uncached.transact(|store| {
                rows = (rows / 2).max(1);
                let schema = self.schema(&store.view())?;
                build.fill_step(store, &schema, [&start, &last], rows)
            })?;
        }
        Ok(())
    }
}
