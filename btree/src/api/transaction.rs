//! The public transaction.

use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use stepwell::{Error, ErrorKind, Result, TransactOptions};

use super::reader::Reader;
use crate::engine::{Primary, Workspace, Write};
use crate::error;
use crate::sync::has_come;
use crate::undo::Durability;

/// Reads from one snapshot, and writes that are applied together only if those reads still hold.
///
/// Transactions are serializable, and see their own writes. Those wait in memory until the commit, and
/// nothing is locked before it. Dropping a transaction discards it.
///
/// ```
/// # let tree = stepwell_btree::Options::new().file_system(stepwell::MemoryFileSystem::new()).open("t")?;
/// let mut claim = tree.transaction();
/// if !claim.contains_key("seat:12")? {
///     claim.put("seat:12", "Ada")?;
/// }
/// tree.put("seat:12", "Grace")?;
/// assert_eq!(claim.commit().unwrap_err().kind(), stepwell_btree::ErrorKind::Conflict);
/// # Ok::<(), stepwell_btree::Error>(())
/// ```
#[must_use = "a transaction does nothing until it is committed"]
pub struct Transaction {
    /// It has a view and a workspace.
    pub(super) reader: Reader,
}

impl Transaction {
    pub(super) fn begin(tree: &Reader) -> Self {
        Self { reader: tree.frozen(Some(Arc::default())) }
    }

    fn workspace(&self) -> &Arc<Workspace> {
        self.reader.workspace.as_ref().expect("a transaction has a workspace")
    }

    fn push(&mut self, write: Write<'_>) -> Result<()> {
        self.reader.engine.check_open()?;
        self.workspace().push(write)
    }

    /// Sets `key` to `value`. Fails, and changes nothing, if either or the sum of all writes is
    /// [too large](crate::MAX_BATCH_SIZE).
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.push((key.as_ref(), Some(value.as_ref())))
    }

    /// Removes `key`. Fails as [`put`](Self::put) does.
    pub fn delete(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        self.push((key.as_ref(), None))
    }

    /// Applies the writes, as [`Tree::write`](crate::Tree::write) does. A transaction with no writes never
    /// conflicts.
    ///
    /// # Errors
    ///
    /// [`Conflict`](ErrorKind::Conflict), which names the key, if a key that was read or a range that was
    /// scanned has changed since the transaction began. If one of its reads has failed, that error.
    /// Nothing is applied in either case.
    pub fn commit(self) -> Result<()> {
        self.finish(Durability::Logged, None)
    }

    /// Like [`commit`](Self::commit), and waits until the writes would survive a power cut.
    pub fn commit_sync(self) -> Result<()> {
        self.finish(Durability::Synced, None)
    }

    fn finish(mut self, durability: Durability, deadline: Option<Instant>) -> Result<()> {
        let view = self.reader.view.take().unwrap_or_default();
        self.workspace().commit(&self.reader.engine, view, durability, deadline)
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction")
            .field("path", &self.reader.engine.path)
            .finish_non_exhaustive()
    }
}

pub(super) fn transact<T, E: From<Error>>(
    tree: &Reader,
    options: TransactOptions,
    mut work: impl FnMut(&mut Transaction) -> Result<T, E>,
) -> Result<T, E> {
    let deadline = options.get_deadline();
    let durability = if options.get_sync() { Durability::Synced } else { Durability::Logged };
    let mut attempts = Primary::attempts(tree.engine.primary().ok(), deadline);
    while !has_come(deadline) {
        let (began, mut transaction) = (Instant::now(), Transaction::begin(tree));
        let answer = work(&mut transaction)?;
        let worked = began.elapsed();
        match transaction.finish(durability, deadline) {
            Ok(()) => return Ok(answer),
            Err(error) if error.kind() == ErrorKind::Conflict && attempts.another(worked)? => {}
            Err(error) => return Err(error.into()),
        }
    }
    Err(error::timed_out().into())
}
