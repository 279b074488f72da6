//! Hidden row ids, reserved in blocks so that inserts share no key, and the generated keys that open
//! transactions have taken.

use std::collections::HashMap;
use std::ops::Range;
use std::process;
use std::sync::atomic::AtomicI64;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, TryLockError, Weak};

use crate::catalog::Catalog;
use crate::encoding::{Direction, key_of, take_integer};
use crate::error::Result;
use crate::layout::TableLayout;
use crate::schema::damaged_catalog;
use crate::view::View;
use crate::write::Journal;

const BLOCK: i64 = 4096;

pub(crate) struct RowIds {
    /// What is left of each table's block.
    blocks: BySpace<Range<i64>>,
    taken_keys: BySpace<Weak<AtomicI64>>,
    process: u32,
}

type BySpace<T> = Mutex<HashMap<i64, T>>;

impl Default for RowIds {
    fn default() -> Self {
        Self { blocks: Mutex::default(), taken_keys: Mutex::default(), process: process::id() }
    }
}

impl RowIds {
    pub(crate) fn forget(&self, space: i64) {
        self.lock(&self.blocks).map(|mut blocks| blocks.remove(&space));
        self.lock(&self.taken_keys).map(|mut keys| keys.remove(&space));
    }

    /// The greatest generated key that the holders of the result have taken.
    pub(crate) fn taken_key(&self, space: i64) -> Arc<AtomicI64> {
        let mut keys = self.lock(&self.taken_keys);
        keys.as_ref().and_then(|keys| keys.get(&space)?.upgrade()).unwrap_or_else(|| {
            let none_yet = Arc::new(AtomicI64::new(i64::MIN));
            keys.as_mut().map(|keys| keys.insert(space, Arc::downgrade(&none_yet)));
            none_yet
        })
    }

    /// `None` in a forked child, if a thread that it does not have holds the lock. A panic leaves at
    /// worst an empty block.
    fn lock<'a, T>(&self, mutex: &'a Mutex<T>) -> Option<MutexGuard<'a, T>> {
        match mutex.try_lock() {
            Ok(guard) => Some(guard),
            Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
            Err(TryLockError::WouldBlock) if self.process != process::id() => None,
            Err(TryLockError::WouldBlock) => {
                Some(mutex.lock().unwrap_or_else(PoisonError::into_inner))
            }
        }
    }
}

/// The next `count` ids, after those that the record at `key` has given out.
fn unused_ids(store: &stepwell::Transaction, key: &[u8], count: i64) -> Result<Range<i64>> {
    let start = store.get_with(key, |mut next| take_integer(&mut next))?.unwrap_or(Some(1));
    start.and_then(|start| Some(start..start.checked_add(count)?)).ok_or_else(damaged_catalog)
}

/// For a table that is not committed. Its space may yet go to another, so no block is kept for it.
pub(crate) fn next_in_transaction(
    catalog: &Catalog,
    journal: &mut Journal,
    table: &TableLayout,
) -> Result<i64> {
    let key = catalog.shared.prefix.next_row_id(table.primary.space.id);
    let ids = unused_ids(&journal.store, &key, 1)?;
    journal.set(&key, Some(&key_of(&ids.end.into(), Direction::Ascending))).map(|()| ids.start)
}

impl Catalog {
    pub(crate) fn next_row_id(&self, table: &TableLayout) -> Result<i64> {
        let Some(mut blocks) = self.shared.row_ids.lock(&self.shared.row_ids.blocks) else {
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
        self.shared.db.transact(|store| {
            let schema = self.schema(&View::lent(store))?;
            let block = unused_ids(store, &key, BLOCK)?;
            // If the table has been dropped, the insert is bound to conflict. Leave no key behind.
            if schema.tables.values().any(|now| now.primary.space.id == space) {
                store.put(&key, key_of(&block.end.into(), Direction::Ascending))?;
            }
            Ok(block)
        })
    }
}
