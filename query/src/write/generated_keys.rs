//! Choosing the next integer key of a table.
//!
//! It is one more than the greatest that there is. Reading that through the transaction would make any
//! two that insert conflict. So it is read from the newest state of the database, and transactions
//! that are open together also stay above each other's keys. What keeps keys unique is only that a
//! transaction looks up the key that it takes.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;

use super::journal::Journal;
use crate::catalog::Catalog;
use crate::definition::KeyReuse;
use crate::encoding::{bytes_of_integer, take_integer};
use crate::error::{Error, ErrorKind, Result};
use crate::layout::TableLayout;
use crate::schema::read_counter;
use crate::store::Readable;

/// What one transaction has done to the keys of each table, by its space.
#[derive(Default)]
pub(crate) struct GeneratedKeys(HashMap<i64, TableKeys>);

#[derive(Default)]
pub(super) struct TableKeys {
    greatest_inserted: Option<i64>,
    greatest_removed: Option<i64>,
    /// Set if only the transaction's own view can tell which keys there are.
    is_private: bool,
    claim: Option<Claim>,
}

struct Claim {
    /// A new key must be above this.
    floor: i64,
    /// The greatest key that an open transaction has taken. It is forgotten when none holds this.
    taken: Arc<AtomicI64>,
}

impl GeneratedKeys {
    /// `is_uncommitted` if the transaction created the table. Until it commits, another table may get
    /// the same space.
    pub(super) fn of(&mut self, table: &TableLayout, is_uncommitted: bool) -> &mut TableKeys {
        let keys = self.0.entry(table.primary.space.id).or_default();
        keys.is_private |= is_uncommitted;
        keys
    }
}

impl TableKeys {
    pub(super) fn next(
        &mut self,
        catalog: &Catalog,
        journal: &Journal,
        table: &TableLayout,
    ) -> Result<i64> {
        let claim = match self.claim.take() {
            Some(claim) => claim,
            None => self.new_claim(catalog, journal, table)?,
        };
        let Claim { floor, taken } = self.claim.insert(claim);
        loop {
            let after = |taken: i64| taken.max(*floor).checked_add(1);
            let key = taken.fetch_update(Relaxed, Relaxed, after).ok().and_then(after).ok_or_else(
                || {
                    let message =
                        format!("table {:?} has no key left after {}", table.name, i64::MAX);
                    Error::new(ErrorKind::Overflow, message)
                },
            )?;
            let stored = table.primary.space.key(&bytes_of_integer(key));
            if !journal.store.contains_key(stored)? {
                return Ok(key);
            }
        }
    }

    fn new_claim(
        &self,
        catalog: &Catalog,
        journal: &Journal,
        table: &TableLayout,
    ) -> Result<Claim> {
        // This comes first, or a key could be committed and forgotten before the last one is read.
        let taken = taken_key(catalog, table);
        if !self.is_private {
            let newest = catalog.snapshot();
            let last = last_key(&newest, table)?.max(self.greatest_inserted);
            if self.greatest_removed.is_none() || self.greatest_removed < last {
                return Ok(Claim { floor: floor(catalog, &newest, table, last)?, taken });
            }
        }
        let last = last_key(&journal.store, table)?;
        Ok(Claim { floor: floor(catalog, &journal.store, table, last)?, taken })
    }

    /// For a key from [`next`](Self::next) that no row got.
    pub(super) fn give_back(&mut self, key: i64) {
        if let Some(claim) = &self.claim {
            // If another transaction has taken a later one, this leaves a gap.
            _ = claim.taken.compare_exchange(key, key - 1, Relaxed, Relaxed);
        }
    }

    pub(super) fn note_inserted(&mut self, key: i64) {
        self.greatest_inserted = self.greatest_inserted.max(Some(key));
        if let Some(claim) = &mut self.claim {
            claim.floor = claim.floor.max(key);
        }
    }

    /// Call before rows are removed, with the greatest of their keys.
    pub(super) fn note_removed(
        &mut self,
        catalog: &Catalog,
        journal: &mut Journal,
        table: &TableLayout,
        key: i64,
    ) -> Result<()> {
        self.greatest_removed = self.greatest_removed.max(Some(key));
        self.claim.take_if(|claim| claim.floor <= key);
        if table.key_reuse != Some(KeyReuse::Never) {
            return Ok(());
        }
        // A key below the last needs no record, because whoever removes the last will make one. So most
        // deletes do not conflict here.
        let is_below_last = !self.is_private && last_key(&catalog.snapshot(), table)? > Some(key);
        if is_below_last || key <= greatest_removed_key(catalog, &journal.store, table)? {
            return Ok(());
        }
        let record = catalog.shared.prefix.greatest_removed_key(table.primary.space.id);
        journal.set(&record, Some(&bytes_of_integer(key)))
    }

    /// For when a statement that inserted or removed rows has been taken back.
    pub(super) fn note_undone(&mut self) {
        (self.is_private, self.claim) = (true, None);
    }
}

fn taken_key(catalog: &Catalog, table: &TableLayout) -> Arc<AtomicI64> {
    let (mut keys, space) = (catalog.shared.taken_keys.lock(), table.primary.space.id);
    keys.as_ref().and_then(|keys| keys.get(&space)?.upgrade()).unwrap_or_else(|| {
        let none_yet = Arc::new(AtomicI64::new(i64::MIN));
        keys.as_mut().map(|keys| keys.insert(space, Arc::downgrade(&none_yet)));
        none_yet
    })
}

fn last_key(reader: &impl Readable, table: &TableLayout) -> Result<Option<i64>> {
    let space = &table.primary.space;
    let decode =
        |key| take_integer(&mut space.strip(key)).ok_or_else(|| table.damaged(&table.primary));
    reader.last_key_in(space.range())?.as_deref().map(decode).transpose()
}

fn greatest_removed_key(
    catalog: &Catalog,
    reader: &impl Readable,
    table: &TableLayout,
) -> Result<i64> {
    let record = catalog.shared.prefix.greatest_removed_key(table.primary.space.id);
    Ok(read_counter(reader, &record)?.unwrap_or(0))
}

fn floor(
    catalog: &Catalog,
    reader: &impl Readable,
    table: &TableLayout,
    last: Option<i64>,
) -> Result<i64> {
    let last = last.unwrap_or(0);
    match table.key_reuse {
        Some(KeyReuse::Never) => Ok(last.max(greatest_removed_key(catalog, reader, table)?)),
        _ => Ok(last),
    }
}
