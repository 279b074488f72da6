//! Hidden row ids, reserved in blocks so that inserts share no key.

use std::ops::Range;

use super::journal::Journal;
use crate::catalog::Catalog;
use crate::encoding::bytes_of_integer;
use crate::error::Result;
use crate::layout::TableLayout;
use crate::schema::{damaged_catalog, read_counter};
use crate::store::StoreTransaction;

const BLOCK: i64 = 4096;

/// The next `count` ids, after those that the record at `key` has given out.
fn unused_ids(store: &StoreTransaction, key: &[u8], count: i64) -> Result<Range<i64>> {
    let start = read_counter(store, key)?.unwrap_or(1);
    Ok(start..start.checked_add(count).ok_or_else(damaged_catalog)?)
}

/// For a table that is not committed. Its space may yet go to another, so no block is kept for it.
pub(super) fn next_in_transaction(
    catalog: &Catalog,
    journal: &mut Journal,
    table: &TableLayout,
) -> Result<i64> {
    let key = catalog.shared.prefix.next_row_id(table.primary.space.id);
    let ids = unused_ids(&journal.store, &key, 1)?;
    journal.set(&key, Some(&bytes_of_integer(ids.end))).map(|()| ids.start)
}

impl Catalog {
    pub(super) fn next_row_id(&self, table: &TableLayout) -> Result<i64> {
        let Some(mut blocks) = self.shared.row_ids.lock() else {
            // The engine refuses a child's write, and says why.
            return Ok(self.reserve_row_ids(table)?.start);
        };
        let block = blocks.entry(table.primary.space.id).or_default();
        if block.is_empty() {
            *block = self.reserve_row_ids(table)?;
        }
        block.start += 1;
        Ok(block.start - 1)
    }

    /// This needs no sync: it is logged before any row that uses it, and a crash keeps a prefix of
    /// the log.
    fn reserve_row_ids(&self, table: &TableLayout) -> Result<Range<i64>> {
        let space = table.primary.space.id;
        let key = self.shared.prefix.next_row_id(space);
        self.shared.store.transact(|store| {
            let schema = self.schema(&store.view())?;
            let block = unused_ids(store, &key, BLOCK)?;
            // If the table has been dropped, the insert is bound to conflict. Write no key for it.
            if schema.tables.values().any(|now| now.primary.space.id == space) {
                store.put(&key, &bytes_of_integer(block.end))?;
            }
            Ok(block)
        })
    }
}
