//! The public key space, and its parts in batches and transactions.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::reader::Reader;
use super::snapshot::Snapshot;
use super::swap::compare_and_swap;
use super::transact::{TransactOptions, transact};
use super::transaction::{Transaction, push};
use crate::engine::{self, Durability, Loader, PendingWrites, View, Writes};
use crate::error::{Error, Result, ShownKey};
use crate::format::batch::WriteBatch;
use crate::format::range::{Bounds, KeyRange};
use crate::scope::Scope;

/// The pairs of a database under one prefix, as a map of their own.
///
/// It has the reads and writes of a [`Db`](crate::Db). Keys get the prefix on the way in and lose it
/// on the way out, and nothing else is stored. So end each prefix in a separator: `"order"` also has
/// the pairs of `"orders"`. Under a custom comparator a prefix is no range, and every call fails with
/// [`InvalidArgument`](crate::ErrorKind::InvalidArgument).
///
/// ```
/// # let db = stepwell::Options::new().file_system(stepwell::MemoryFileSystem::new()).open("db")?;
/// let (orders, stock) = (db.keyspace("order/"), db.keyspace("stock/"));
/// stock.put("tea", "1")?;
///
/// let mut batch = stepwell::WriteBatch::new();
/// orders.in_batch(&mut batch).put("7", "tea");
/// stock.in_batch(&mut batch).delete("tea");
/// db.write(&batch)?;
///
/// assert_eq!(orders.get("7")?, db.get("order/7")?);
/// # Ok::<(), stepwell::Error>(())
/// ```
pub struct Keyspace {
    pub(super) reader: Reader,
    scope: Arc<Scope>,
}

impl Keyspace {
    pub(super) fn new(view: &View, scope: Scope) -> Self {
        let scope = Arc::new(scope);
        Self { reader: Reader { view: view.clone(), scope: Some(scope.clone()) }, scope }
    }

    /// A key space inside this one. It expires as this one does.
    #[must_use]
    pub fn keyspace(&self, prefix: impl AsRef<[u8]>) -> Self {
        Self::new(&self.reader.view, self.scope.nested(prefix.as_ref()))
    }

    /// The same keys, where each put lasts for `lifetime`.
    ///
    /// The deadline is stored with the value, in a frame of 16 bytes that reads through any other
    /// handle show. Reads through this one never show a pair whose deadline has come, even in a
    /// snapshot. A value that has no frame is shown as it is, and stays.
    ///
    /// From now until the database is closed, background work removes the expired pairs under this
    /// prefix. So call this after each open.
    #[must_use]
    pub fn expiring(&self, lifetime: Duration) -> Self {
        if self.scope.check().is_ok() {
            self.reader.view.engine().declare_expiry(&self.scope.prefix);
        }
        Self::new(&self.reader.view, self.scope.expiring(lifetime))
    }

    /// What its keys begin with in the database.
    pub fn key_prefix(&self) -> &[u8] {
        &self.scope.prefix
    }

    /// Its pairs as they are now.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot { reader: self.reader.with_view(self.reader.view.snapshot()) }
    }

    /// Those writes of a database's batch, as from a [`Change`](crate::Change), that lie in this key
    /// space, as it would show them. A put that has expired comes as a delete.
    pub fn writes_in<'a>(
        &'a self,
        batch: &'a WriteBatch,
    ) -> impl Iterator<Item = (&'a [u8], Option<&'a [u8]>)> {
        batch.iter().filter_map(|(key, stored)| {
            let own_key = key.strip_prefix(self.key_prefix())?;
            Some((own_key, stored.and_then(|stored| self.scope.shown(key, stored))))
        })
    }
}

/// # Writing
///
/// Each is [that of `Db`](crate::Db#writing), and fails as that does.
impl Keyspace {
    /// Sets `key` to `value`.
    pub fn put(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.write_one(&self.scope, key.as_ref(), Some(value.as_ref()))
    }

    /// Sets `key` to `value` for a lifetime of its own. Fails with
    /// [`InvalidArgument`](crate::ErrorKind::InvalidArgument) unless the key space is
    /// [expiring](Self::expiring).
    pub fn put_for(
        &self,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        lifetime: Duration,
    ) -> Result<()> {
        let scope = match self.scope.lifetime {
            Some(_) => self.scope.expiring(lifetime),
            None => self.scope.refusing("only an expiring key space takes a put with a lifetime"),
        };
        self.write_one(&scope, key.as_ref(), Some(value.as_ref()))
    }

    /// Removes `key`, if it is there.
    pub fn delete(&self, key: impl AsRef<[u8]>) -> Result<()> {
        self.write_one(&self.scope, key.as_ref(), None)
    }

    /// Applies all of `batch` at once. Its keys are this key space's, and get the prefix here.
    pub fn write(&self, batch: &WriteBatch) -> Result<()> {
        self.write_batch(batch, Durability::Logged)
    }

    /// Like [`write`](Self::write), and waits until that would survive a power cut.
    pub fn write_sync(&self, batch: &WriteBatch) -> Result<()> {
        self.write_batch(batch, Durability::Synced)
    }

    /// Replaces the value of `key` with what `change` makes of it, as
    /// [`Db::update`](crate::Db::update) does. An expired pair is absent, and the new value gets a
    /// new deadline.
    pub fn update(
        &self,
        key: impl AsRef<[u8]>,
        change: impl FnOnce(Option<&[u8]>) -> Option<Vec<u8>>,
    ) -> Result<Option<Vec<u8>>> {
        self.try_update(key, |old| Ok(change(old)))
    }

    /// The same with a closure that may decline, as in [`Db::try_update`](crate::Db::try_update).
    pub fn try_update<E: From<Error>>(
        &self,
        key: impl AsRef<[u8]>,
        change: impl FnOnce(Option<&[u8]>) -> Result<Option<Vec<u8>>, E>,
    ) -> Result<Option<Vec<u8>>, E> {
        let (key, mut new) = (self.scope.key(key.as_ref())?, None);
        engine::update::<E>(&self.reader.view, &key, |stored| {
            new = change(stored.and_then(|stored| self.scope.shown(&key, stored)))?;
            let stored = new.as_deref().map(|value| self.scope.stored(&key, value)).transpose()?;
            Ok(stored.map(Cow::into_owned))
        })?;
        Ok(new)
    }

    /// Sets `key` to `new` if it has the value `expected`, as
    /// [`Db::compare_and_swap`](crate::Db::compare_and_swap) does. An expired pair is absent.
    pub fn compare_and_swap(
        &self,
        key: impl AsRef<[u8]>,
        expected: Option<&[u8]>,
        new: Option<&[u8]>,
    ) -> Result<bool> {
        compare_and_swap(expected, new, |change| self.try_update(key, change))
    }

    /// Removes every key in `range` at once, as [`Db::delete_range`](crate::Db::delete_range) does.
    pub fn delete_range(&self, range: impl KeyRange) -> Result<()> {
        self.reader.view.delete_range(&self.bounds(&range)?)
    }

    /// Removes all of its pairs at once, with a [range delete](Self::delete_range).
    pub fn clear(&self) -> Result<()> {
        self.delete_range(..)
    }

    /// Writes sorted pairs straight into tables, as [`Db::bulk_load`](crate::Db::bulk_load) does.
    pub fn bulk_load<T, E: From<Error>>(
        &self,
        fill: impl FnOnce(&mut Loader<'_>) -> Result<T, E>,
    ) -> Result<T, E> {
        self.scope.check()?;
        self.reader.view.bulk_load(Some(&self.scope), fill)
    }

    /// Compacts `range` now, as [`Db::compact`](crate::Db::compact) does.
    pub fn compact(&self, range: impl KeyRange) -> Result<()> {
        self.reader.view.engine().primary()?.compact(self.bounds(&range)?)
    }

    /// Begins a transaction whose keys are this key space's.
    pub fn transaction(&self) -> Transaction {
        Transaction::begin(&self.reader)
    }

    /// Runs `work` in such a transaction, as [`Db::transact`](crate::Db::transact) does.
    pub fn transact<T, E: From<Error>>(
        &self,
        work: impl FnMut(&mut Transaction) -> Result<T, E>,
    ) -> Result<T, E> {
        self.transact_with(TransactOptions::new(), work)
    }

    /// The same with a deadline, or a synced commit.
    pub fn transact_with<T, E: From<Error>>(
        &self,
        options: TransactOptions,
        work: impl FnMut(&mut Transaction) -> Result<T, E>,
    ) -> Result<T, E> {
        transact(&self.reader, options, work)
    }

    fn write_one(&self, scope: &Scope, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        let view = &self.reader.view;
        scope.translate(key, value, |key, value| {
            view.write(Writes::One(key, value), Durability::Logged)
        })
    }

    fn write_batch(&self, batch: &WriteBatch, durability: Durability) -> Result<()> {
        self.scope.check().and(batch.check())?;
        let mut stored = WriteBatch::new();
        batch.iter().for_each(|(key, value)| self.scope.push(&mut stored, key, value));
        self.reader.view.write(Writes::Batch(&stored), durability)
    }

    fn bounds(&self, range: &impl KeyRange) -> Result<Bounds> {
        self.scope.check().map(|()| self.scope.bounds(&Bounds::of(range)))
    }
}

/// # Several key spaces at once
impl Keyspace {
    /// Adds writes in this key space to a batch, for [`Db::write`](crate::Db::write). A lifetime runs
    /// from the put into the batch.
    pub fn in_batch<'a>(&'a self, batch: &'a mut WriteBatch) -> KeyspaceBatch<'a> {
        KeyspaceBatch { scope: &self.scope, batch }
    }

    /// This key space at the moment of `snapshot`, which must be of the same database.
    pub fn in_snapshot(&self, snapshot: &Snapshot) -> Snapshot {
        Snapshot { reader: self.reader_in(&snapshot.reader.view) }
    }

    /// This key space inside `transaction`, which must be of the same database.
    pub fn in_transaction<'a>(&self, transaction: &'a mut Transaction) -> KeyspaceTransaction<'a> {
        let reader = self.reader_in(&transaction.reader.view);
        KeyspaceTransaction { reader, writes: &mut transaction.writes }
    }

    fn reader_in(&self, view: &View) -> Reader {
        let scope = if std::ptr::eq(view.engine(), self.reader.view.engine()) {
            self.scope.clone()
        } else {
            Arc::new(self.scope.refusing("the key space belongs to another database"))
        };
        Reader { view: view.clone(), scope: Some(scope) }
    }
}

impl Clone for Keyspace {
    fn clone(&self) -> Self {
        Self { reader: self.reader.duplicate(), scope: self.scope.clone() }
    }
}

impl fmt::Debug for Keyspace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Keyspace")
            .field("prefix", &format_args!("{}", ShownKey(&self.scope.prefix)))
            .field("lifetime", &self.scope.lifetime)
            .finish_non_exhaustive()
    }
}

/// A [key space's part](Keyspace::in_batch) of a batch.
pub struct KeyspaceBatch<'a> {
    scope: &'a Scope,
    batch: &'a mut WriteBatch,
}

impl KeyspaceBatch<'_> {
    /// Adds a write that sets `key` to `value`.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
        self.scope.push(self.batch, key.as_ref(), Some(value.as_ref()));
    }

    /// Adds a write that removes `key`.
    pub fn delete(&mut self, key: impl AsRef<[u8]>) {
        self.scope.push(self.batch, key.as_ref(), None);
    }
}

impl fmt::Debug for KeyspaceBatch<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyspaceBatch").field("batch", &self.batch).finish_non_exhaustive()
    }
}

/// A [key space's part](Keyspace::in_transaction) of a transaction.
pub struct KeyspaceTransaction<'a> {
    pub(super) reader: Reader,
    writes: &'a mut PendingWrites,
}

impl KeyspaceTransaction<'_> {
    /// Sets `key` to `value`. Fails as [`Transaction::put`] does.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        push(&self.reader, self.writes, key.as_ref(), Some(value.as_ref()))
    }

    /// Removes `key`.
    pub fn delete(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        push(&self.reader, self.writes, key.as_ref(), None)
    }
}

impl fmt::Debug for KeyspaceTransaction<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyspaceTransaction").finish_non_exhaustive()
    }
}
