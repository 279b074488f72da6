//! Choosing the next integer key of a table.
//!
//! It is one more than the greatest that there is. Reading that through the transaction would make any
//! two that insert conflict. So it is read from the newest state of the database, and transactions
//! that are open together also stay above each other's keys. What keeps keys unique is only that a
//! transaction looks up the key that it takes.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use stepwell::Readable;

use super::Journal;
use crate::catalog::Catalog;
use crate::definition::KeyReuse;
use crate::encoding::{Direction, key_of, take_integer};
use crate::error::{Error, ErrorKind, Result};
use crate::layout::TableLayout;
use crate::schema::damaged_catalog;

/// What one transaction knows, by the space of each table that it has written to.
#[derive(Default)]
pub(crate) struct GeneratedKeys(HashMap<i64, Knowledge>);

enum Knowledge {
    /// The transaction has changed the table's keys, so only its own view can tell the greatest.
    Stale,
    Known {
        greatest: i64,
        /// The greatest key that an open transaction has taken. It is forgotten when none holds this.
        taken: Arc<AtomicI64>,
    },
}

impl GeneratedKeys {
    pub(super) fn next(
        &mut self,
        catalog: &Catalog,
        journal: &Journal,
        table: &TableLayout,
    ) -> Result<i64> {
        let space = &table.primary.space;
        let (mut key, taken) = match self.0.get(&space.id) {
            Some(Knowledge::Known { greatest, taken }) => (*greatest, taken.clone()),
            // This comes first, or a key could be committed and forgotten between the two.
            known => {
                let taken = catalog.shared.row_ids.taken_key(space.id);
                let greatest = match known {
                    None => greatest_key(catalog, &catalog.snapshot(), table)?,
                    Some(_) => greatest_key(catalog, &journal.store, table)?,
                };
                (greatest, taken)
            }
        };
        loop {
            let after = |taken: i64| taken.max(key).checked_add(1);
            let before = taken.fetch_update(Ordering::Relaxed, Ordering::Relaxed, after);
            key = before.ok().and_then(after).ok_or_else(|| {
                let message = format!("table {:?} has no key left after {}", table.name, i64::MAX);
                Error::new(ErrorKind::Overflow, message)
            })?;
            if !journal.store.contains_key(space.key(&key_of(&key.into(), Direction::Ascending)))? {
                self.0.insert(space.id, Knowledge::Known { greatest: key, taken });
                return Ok(key);
            }
        }
    }

    /// For a key that the caller chose.
    pub(super) fn note_inserted(&mut self, table: &TableLayout, key: i64) {
        if let Knowledge::Known { greatest, .. } =
            self.0.entry(table.primary.space.id).or_insert(Knowledge::Stale)
        {
            *greatest = key.max(*greatest);
        }
    }

    /// For when rows were removed, or a key that was taken went unused.
    pub(crate) fn forget(&mut self, table: &TableLayout) {
        if table.key_reuse.is_some() {
            self.0.insert(table.primary.space.id, Knowledge::Stale);
        }
    }
}

fn last_key(reader: &impl Readable, table: &TableLayout) -> Result<Option<i64>> {
    let space = &table.primary.space;
    let mut cursor = reader.cursor_in(space.range());
    cursor.last()?;
    let decode =
        |key| take_integer(&mut space.strip(key)).ok_or_else(|| table.damaged(&table.primary));
    cursor.key().map(decode).transpose()
}

fn greatest_removed_key(
    catalog: &Catalog,
    reader: &impl Readable,
    table: &TableLayout,
) -> Result<i64> {
    let record = catalog.shared.prefix.greatest_removed_key(table.primary.space.id);
    let stored = reader.get_with(record, |mut stored| take_integer(&mut stored))?;
    stored.unwrap_or(Some(0)).ok_or_else(damaged_catalog)
}

fn greatest_key(catalog: &Catalog, reader: &impl Readable, table: &TableLayout) -> Result<i64> {
    let last = last_key(reader, table)?.unwrap_or(0);
    match table.key_reuse {
        Some(KeyReuse::Never) => Ok(last.max(greatest_removed_key(catalog, reader, table)?)),
        _ => Ok(last),
    }
}

/// Call before the row with `key` is removed. A key below the last needs no record, because whoever
/// removes the last will make one. So most deletes do not conflict here.
pub(super) fn retire(
    catalog: &Catalog,
    journal: &mut Journal,
    table: &TableLayout,
    key: i64,
) -> Result<()> {
    if table.key_reuse != Some(KeyReuse::Never)
        || last_key(&catalog.snapshot(), table)?.is_some_and(|last| key < last)
        || key <= greatest_removed_key(catalog, &journal.store, table)?
    {
        return Ok(());
    }
    let record = catalog.shared.prefix.greatest_removed_key(table.primary.space.id);
    journal.set(&record, Some(&key_of(&key.into(), Direction::Ascending)))
}
