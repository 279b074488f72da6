//! The public transaction.

use std::fmt;

use super::reader::Reader;
use crate::engine::{Durability, PendingWrites};
use crate::error::Result;

/// Reads from one snapshot, and writes that are applied together only if those reads still hold.
///
/// Transactions are serializable: the committed ones have the same effect as if each had run alone.
/// Reads see the transaction's own writes. Nothing is locked, and dropping a transaction discards
/// it. [`Db::transact`](crate::Db::transact) tries again after a conflict.
///
/// ```
/// # let db = stepwell::Options::new().file_system(stepwell::MemoryFileSystem::new()).open("db")?;
/// let mut claim = db.transaction();
/// if !claim.contains_key("seat:12")? {
///     claim.put("seat:12", "Ada")?;
/// }
/// db.put("seat:12", "Grace")?;
/// assert_eq!(claim.commit().unwrap_err().kind(), stepwell::ErrorKind::Conflict);
/// # Ok::<(), stepwell::Error>(())
/// ```
#[must_use = "a transaction does nothing until it is committed"]
pub struct Transaction {
    pub(super) reader: Reader,
    pub(super) writes: PendingWrites,
}

impl Transaction {
    /// A transaction over the keys that `reader` has.
    pub(super) fn begin(reader: &Reader) -> Self {
        let (view, writes) = reader.view.begin_transaction();
        Self { reader: reader.with_view(view), writes }
    }

    /// Sets `key` to `value`. Fails, and changes nothing, if either or the sum of all writes is
    /// [too large](crate::MAX_BATCH_SIZE).
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        push(&self.reader, &mut self.writes, key.as_ref(), Some(value.as_ref()))
    }

    /// Removes `key`. Fails as [`put`](Self::put) does.
    pub fn delete(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        push(&self.reader, &mut self.writes, key.as_ref(), None)
    }

    /// Applies the writes, as [`Db::write`](crate::Db::write) does. A transaction with no writes
    /// never conflicts.
    ///
    /// # Errors
    ///
    /// [`Conflict`](crate::ErrorKind::Conflict), which names the key, if a key that was read or a range
    /// that was scanned has changed since the transaction began, by any kind of write. If one of its
    /// reads has failed, that error. Nothing is applied in either case.
    pub fn commit(self) -> Result<()> {
        self.reader.view.commit(self.writes, Durability::Logged, None)
    }

    /// Like [`commit`](Self::commit), and waits until the writes would survive a power cut.
    pub fn commit_sync(self) -> Result<()> {
        self.reader.view.commit(self.writes, Durability::Synced, None)
    }
}

pub(super) fn push(
    reader: &Reader,
    writes: &mut PendingWrites,
    key: &[u8],
    value: Option<&[u8]>,
) -> Result<()> {
    reader.view.check_open()?;
    match &reader.scope {
        Some(scope) => scope.translate(key, value, |key, value| writes.push(key, value)),
        None => writes.push(key, value),
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction")
            .field("writes", &self.writes.batch.len())
            .finish_non_exhaustive()
    }
}
