//! The handle to an open database.

use std::fmt;
use std::path::Path;

use super::keyspace::Keyspace;
use super::reader::Reader;
use super::snapshot::Snapshot;
use super::swap::compare_and_swap;
use super::transact::{TransactOptions, transact};
use super::transaction::Transaction;
use crate::engine::{self, Durability, Engine, Image, Loader, Stats, TableInfo, View, Writes};
#[cfg(doc)]
use crate::error::ErrorKind;
use crate::error::{Error, Result};
use crate::events::SetAside;
use crate::format::batch::{WriteBatch, check_pair};
use crate::format::codec::Compression;
use crate::format::range::{Bounds, KeyRange};
use crate::options::Options;

/// An open database: an ordered map from byte strings to byte strings, kept in a directory.
///
/// Clones share the database, and any number of threads may use them at once. It closes on
/// [`close`](Self::close), or when its last handle, snapshot, iterator, cursor and feed are
/// dropped.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path().join("orders.db");
/// let db = stepwell::Db::open(path)?;
/// db.put("user:1", "Ada")?;
/// assert_eq!(db.get("user:1")?, Some(b"Ada".to_vec()));
/// db.close()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Db {
    pub(super) reader: Reader,
}

impl Db {
    /// Opens the database in the directory `path` with the default [`Options`], and creates it if
    /// the directory is missing or empty.
    ///
    /// # Errors
    ///
    /// See [`Options::open`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(path)
    }

    #[inline]
    pub(crate) fn engine(&self) -> &Engine {
        self.reader.view.engine()
    }

    /// A clone whose reads add nothing to the block cache.
    #[must_use]
    pub fn uncached(&self) -> Self {
        Self { reader: self.reader.with_view(self.reader.view.uncached()) }
    }

    /// The directory, as it was given.
    pub fn path(&self) -> &Path {
        self.engine().path()
    }

    /// The files that opening could not use in full and kept in `lost/`. Usually none.
    pub fn recovery_report(&self) -> &[SetAside] {
        self.engine().recovery_report()
    }

    /// The database as it is now, for reads that must agree with each other.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot { reader: self.reader.with_view(self.reader.view.snapshot()) }
    }

    /// The pairs whose keys begin with `prefix`, as a map of their own. It stores nothing.
    #[must_use]
    pub fn keyspace(&self, prefix: impl AsRef<[u8]>) -> Keyspace {
        Keyspace::new(&self.reader.view, self.engine().scope(prefix.as_ref()))
    }

    /// Shows a [read-only](Options::read_only) database what its writer has done since. Snapshots and
    /// cursors stay as they were. It reads only what is new. For any other database this does nothing.
    ///
    /// # Errors
    ///
    /// As for a paranoid [`Options::open`], and [`ErrorKind::Replaced`] if it would go backwards. The
    /// database then still reads as before.
    pub fn catch_up(&self) -> Result<()> {
        self.engine().catch_up()
    }

    /// Makes the directory `destination` a database of its own, with the pairs as they are now.
    /// Tables are hard links where they can be, so this is quick, and writers are not stopped.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::AlreadyExists`] unless `destination` is missing or empty. It is left so after any
    /// error. A read-only handle that has [reported](Self::recovery_report) damage fails with that.
    pub fn checkpoint(&self, destination: impl AsRef<Path>) -> Result<()> {
        Image::of(self.engine())?.checkpoint(destination.as_ref())
    }

    /// The levels, the memory in use and the work done so far. Fails if the database is closed.
    pub fn stats(&self) -> Result<Stats> {
        self.engine().stats()
    }

    /// The live tables, level by level. Fails if the database is closed.
    pub fn tables(&self) -> Result<Vec<TableInfo>> {
        self.engine().tables()
    }

    /// What LevelDB's `GetProperty` answers, in its layout, or `None` for a name that is not known.
    ///
    /// The names are `leveldb.stats`, `leveldb.sstables`, `leveldb.approximate-memory-usage` and
    /// `leveldb.num-files-at-level<N>`. Ours begin with `stepwell.`: `version`, `prometheus`, `reads`,
    /// `seeks`, `writes`, `conflicts`, `snapshots`, `oldest-snapshot-millis` and `kept-change-bytes`.
    pub fn property(&self, name: &str) -> Result<Option<String>> {
        crate::engine::property(self.engine(), name)
    }

    /// The codec that new tables get, or would get if the handle were not read-only. A copy that is
    /// written with it stays readable by the program that wrote this database.
    pub fn compression(&self) -> Result<Compression> {
        self.engine().compression()
    }

    /// Closes the database for every clone, snapshot and cursor, and releases its lock. Recent
    /// writes stay in the log, and are not synced, unless the database has a
    /// [history](Self::position): then they are flushed. Closing again does nothing.
    ///
    /// # Errors
    ///
    /// What dropping the database could not have reported: a failure to finish the log. The
    /// database is closed all the same.
    pub fn close(&self) -> Result<()> {
        self.engine().close()
    }
}

/// # Writing
///
/// A write that has returned survives a crash of the process. One that fails is not visible, but may
/// appear, whole, after a reopen.
///
/// Each can fail with [`Closed`](ErrorKind::Closed), [`ReadOnly`](ErrorKind::ReadOnly),
/// [`Panicked`](ErrorKind::Panicked) or [`Io`](ErrorKind::Io). Writes work again once the
/// cause of an I/O error is gone. A key, value or batch over its [limit](crate::MAX_VALUE_LEN) fails with
/// [`TooLarge`](ErrorKind::TooLarge) before anything is written.
impl Db {
    /// Sets `key` to `value`.
    pub fn put(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.reader.view.write(Writes::One(key.as_ref(), Some(value.as_ref())), Durability::Logged)
    }

    /// Removes `key`, if it is there.
    pub fn delete(&self, key: impl AsRef<[u8]>) -> Result<()> {
        self.reader.view.write(Writes::One(key.as_ref(), None), Durability::Logged)
    }

    /// Applies all of `batch` at once.
    pub fn write(&self, batch: &WriteBatch) -> Result<()> {
        self.reader.view.write(Writes::Batch(batch), Durability::Logged)
    }

    /// Applies all of `batch` at once, and waits until it and every earlier write would survive a
    /// power cut. Threads that do this at the same time share one sync.
    pub fn write_sync(&self, batch: &WriteBatch) -> Result<()> {
        self.reader.view.write(Writes::Batch(batch), Durability::Synced)
    }

    /// Waits until every write so far would survive a power cut.
    pub fn sync(&self) -> Result<()> {
        self.engine().primary()?.sync_writes().map(drop)
    }

    /// Removes every key in `range` at once, by dropping the tables inside it. When this returns, it
    /// would survive a power cut. Open snapshots and cursors still see the old pairs.
    ///
    /// Other writes wait meanwhile, for a flush and for the compaction steps that are running. So for
    /// a small range, a batch of deletes is cheaper.
    pub fn delete_range(&self, range: impl KeyRange) -> Result<()> {
        self.reader.view.delete_range(&Bounds::of(&range))
    }

    /// Writes the sorted pairs that `fill` gives its [`Loader`] straight into tables. They appear at
    /// once when it returns `Ok`, and would survive a power cut. After an error nothing is left.
    ///
    /// Reads go on meanwhile, and other writes wait: so if `fill` writes to this database in any
    /// other way, or closes it, that fails with [`ErrorKind::InvalidArgument`].
    ///
    /// ```
    /// # let db = stepwell::Options::new().file_system(stepwell::MemoryFileSystem::new()).open("db")?;
    /// db.bulk_load(|loader| (0..10_000u32).try_for_each(|n| loader.put(n.to_be_bytes(), "row")))?;
    /// # Ok::<(), stepwell::Error>(())
    /// ```
    pub fn bulk_load<T, E: From<Error>>(
        &self,
        fill: impl FnOnce(&mut Loader<'_>) -> Result<T, E>,
    ) -> Result<T, E> {
        self.reader.view.bulk_load(None, fill)
    }

    /// Replaces the value of `key` with what `change` makes of it, and returns the new one. `None`
    /// stands for no value, so returning it deletes the key.
    ///
    /// No write of any kind gets in between, so `change` runs once and nothing can conflict. Other
    /// writes wait meanwhile: keep it short. It may read the database, but a write there fails with
    /// [`ErrorKind::InvalidArgument`].
    ///
    /// ```
    /// # let db = stepwell::Options::new().file_system(stepwell::MemoryFileSystem::new()).open("db")?;
    /// let count = |old: Option<&[u8]>| Some(vec![old.map_or(0, |count| count[0]) + 1]);
    /// db.update("hits", count)?;
    /// assert_eq!(db.update("hits", count)?, Some(vec![2]));
    /// # Ok::<(), stepwell::Error>(())
    /// ```
    pub fn update(
        &self,
        key: impl AsRef<[u8]>,
        change: impl FnOnce(Option<&[u8]>) -> Option<Vec<u8>>,
    ) -> Result<Option<Vec<u8>>> {
        self.try_update(key, |old| Ok(change(old)))
    }

    /// Like [`update`](Self::update), with a closure that may decline. If it returns an error, nothing
    /// is written.
    pub fn try_update<E: From<Error>>(
        &self,
        key: impl AsRef<[u8]>,
        change: impl FnOnce(Option<&[u8]>) -> Result<Option<Vec<u8>>, E>,
    ) -> Result<Option<Vec<u8>>, E> {
        engine::update(&self.reader.view, key.as_ref(), change)
    }

    /// Sets `key` to `new` if its value is `expected`, and says whether it was. `None` stands for no
    /// value. It is atomic as an [`update`](Self::update) is.
    pub fn compare_and_swap(
        &self,
        key: impl AsRef<[u8]>,
        expected: Option<&[u8]>,
        new: Option<&[u8]>,
    ) -> Result<bool> {
        check_pair(key.as_ref(), new)?;
        compare_and_swap(expected, new, |change| self.try_update(key, change))
    }
}

/// # Transactions
impl Db {
    /// Begins a transaction that reads the database as it is now.
    pub fn transaction(&self) -> Transaction {
        Transaction::begin(&self.reader)
    }

    /// Runs `work` in a transaction and commits it. After a conflict, runs it again in a new one,
    /// so `work` should have no other effects.
    ///
    /// After three conflicts an attempt has priority: the commits of other transactions wait for it,
    /// for a little more than twice as long as `work` has taken so far, and at most a minute.
    /// Plain writes never wait.
    ///
    /// # Errors
    ///
    /// An error from `work` discards the transaction. [`ErrorKind::Conflict`] is returned only after
    /// 500 attempts.
    ///
    /// ```
    /// # let db = stepwell::Options::new().file_system(stepwell::MemoryFileSystem::new()).open("db")?;
    /// let visits = db.transact(|transaction| {
    ///     let visits = transaction.get("visits")?.map_or(0, |count| count[0]) + 1;
    ///     transaction.put("visits", [visits])?;
    ///     Ok::<_, stepwell::Error>(visits)
    /// })?;
    /// assert_eq!(visits, 1);
    /// # Ok::<(), stepwell::Error>(())
    /// ```
    pub fn transact<T, E: From<Error>>(
        &self,
        work: impl FnMut(&mut Transaction) -> Result<T, E>,
    ) -> Result<T, E> {
        self.transact_with(TransactOptions::new(), work)
    }

    /// Like [`transact`](Self::transact), with a deadline, a synced commit, or both.
    ///
    /// ```
    /// use std::time::{Duration, Instant};
    /// # let db = stepwell::Options::new().file_system(stepwell::MemoryFileSystem::new()).open("db")?;
    ///
    /// let deadline = Instant::now() + Duration::from_secs(60);
    /// let options = stepwell::TransactOptions::new().deadline(deadline).sync(true);
    /// db.transact_with(options, |transaction| transaction.put("order:1", "paid"))?;
    /// # Ok::<(), stepwell::Error>(())
    /// ```
    pub fn transact_with<T, E: From<Error>>(
        &self,
        options: TransactOptions,
        work: impl FnMut(&mut Transaction) -> Result<T, E>,
    ) -> Result<T, E> {
        transact(&self.reader, options, work)
    }
}

/// # Maintenance
///
/// None of these is needed in ordinary use. Each blocks until its work is done, and fails if that
/// does.
impl Db {
    /// Writes the memtables to tables.
    pub fn flush(&self) -> Result<()> {
        self.engine().primary()?.flush()
    }

    /// Rewrites `range` into one level, without the versions that no snapshot needs.
    /// `db.compact(..)` does it for everything. It works in steps, in turn with other background work,
    /// and ends however much is written meanwhile.
    pub fn compact(&self, range: impl KeyRange) -> Result<()> {
        self.engine().primary()?.compact(Bounds::of(&range))
    }

    /// Waits until no flush or compaction is running or due. Another thread's writes may never let
    /// that happen. It then returns after a bounded number of flushes, when the work that was running
    /// at the call has ended.
    pub fn wait_for_background(&self) -> Result<()> {
        self.engine().wait_for_background()
    }
}

impl Clone for Db {
    fn clone(&self) -> Self {
        Self { reader: self.reader.duplicate() }
    }
}

impl fmt::Debug for Db {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Db").field("path", &self.path()).finish_non_exhaustive()
    }
}

impl Options {
    /// Opens the database in the directory `path`, and recovers it if it was not closed.
    ///
    /// # Errors
    ///
    /// Each reason to refuse has its own [`ErrorKind`], and a refused directory is left as it was.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Db> {
        let engine = engine::open(self, &self.directory(path.as_ref())?)?;
        Ok(Db { reader: Reader { view: View::new(engine), scope: None } })
    }

    /// Removes the database at `path`, and the directory if nothing else is in it. Files that are not
    /// the database's stay, and so does `lost/`. It is no error if there is nothing at `path`.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Locked`], [`ErrorKind::OtherEngine`] and [`ErrorKind::NotADatabase`] leave the
    /// directory as it was.
    pub fn destroy(&self, path: impl AsRef<Path>) -> Result<()> {
        engine::destroy(&self.directory(path.as_ref())?)
    }
}
