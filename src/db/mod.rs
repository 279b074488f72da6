//! The handle to an open database.

mod background;
mod bulk_load;
mod checkpoint;
mod cursor;
mod destroy;
mod engine;
mod estimate;
mod exclusive;
mod follow;
mod group_commit;
mod iter;
mod load_tables;
mod log;
mod manual;
mod multi_get;
mod open;
mod pace;
mod range_delete;
mod read;
mod read_api;
mod read_set;
pub(crate) mod replay;
mod schedule;
mod snapshot;
mod stats;
mod survey;
mod tally;
mod transaction;
mod visible;
mod write;

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use crate::events::{self, Event, SetAside};
pub(crate) use crate::options::Options;
pub use bulk_load::Loader;
pub(crate) use checkpoint::Image;
pub use cursor::Cursor;
use engine::Engine;
pub use estimate::Estimate;
pub use iter::{Iter, Keys};
pub use read::Reader;
pub use read_api::Readable;
use schedule::Awaited;
use snapshot::HeldMoment;
pub use snapshot::Snapshot;
pub use stats::{EntryKey, LevelStats, Stats, TableInfo};
pub use transaction::Transaction;
use write::{Durability, Writes};

use crate::error::{Error, Result};
use crate::format::batch::WriteBatch;
use crate::format::range::{Bounds, KeyRange};
use crate::table::Caching;

/// An open database: an ordered map from byte strings to byte strings, kept in a directory.
///
/// Clones share the database, and any number of threads may use them at once. It closes on
/// [`close`](Self::close), or when its last handle, snapshot, iterator and cursor are dropped.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("orders.db");
/// let db = stepwell::Db::open(path)?;
/// db.put("user:1", "Ada")?;
/// assert_eq!(db.get("user:1")?, Some(b"Ada".to_vec()));
/// db.close()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Db {
    reader: Reader,
}

/// What callers hold. Background threads hold the engine itself, so they do not keep it open.
struct Handle(Arc<Engine>);

impl Drop for Handle {
    fn drop(&mut self) {
        if let Err(error) = self.0.close() {
            self.0.events.emit(Event::Failed(&error));
        }
    }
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

    fn new(engine: Arc<Engine>) -> Self {
        let handle = Arc::new(Handle(engine));
        Self { reader: Reader { handle, moment: None, tracker: None, caching: Caching::Fill } }
    }

    #[inline]
    fn engine(&self) -> &Arc<Engine> {
        self.reader.engine()
    }

    /// The directory, as it was given.
    pub fn path(&self) -> &Path {
        self.engine().dir().path()
    }

    /// The files that opening could not use in full and kept in `lost/`. Usually none.
    pub fn recovery_report(&self) -> &[SetAside] {
        &self.engine().set_aside
    }

    /// The database as it is now, for reads that must agree with each other.
    pub fn snapshot(&self) -> Snapshot {
        let moment = Some(Arc::new(HeldMoment::now(self.reader.handle.clone(), None)));
        Snapshot { reader: Reader { moment, ..self.reader.clone() } }
    }

    /// Shows a [read-only](Options::read_only) database what its writer has done since. Snapshots and
    /// cursors stay as they were. For any other database this does nothing.
    ///
    /// # Errors
    ///
    /// As for [`Options::open`]. The database then still reads as before.
    pub fn catch_up(&self) -> Result<()> {
        self.engine().catch_up()
    }

    /// Makes the directory `destination` a database of its own, with the pairs as they are now.
    /// Tables are hard links where they can be, so this is quick, and writers are not stopped.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::AlreadyExists`](crate::ErrorKind::AlreadyExists) unless `destination` is missing
    /// or empty. It is left so after any error.
    pub fn checkpoint(&self, destination: impl AsRef<Path>) -> Result<()> {
        checkpoint::checkpoint(self, &self.engine().dir().elsewhere(destination.as_ref())?)
    }

    /// The levels, the memory in use and the work done so far. Fails if the database is closed.
    pub fn stats(&self) -> Result<Stats> {
        self.engine().stats()
    }

    /// The live tables, level by level. Fails if the database is closed.
    pub fn tables(&self) -> Result<Vec<TableInfo>> {
        self.engine().tables()
    }

    /// Closes the database for every clone, snapshot and cursor, and releases its lock. Recent
    /// writes stay in the log, and are not synced. Closing again does nothing.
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
/// Each can fail with [`Closed`](crate::ErrorKind::Closed), [`ReadOnly`](crate::ErrorKind::ReadOnly),
/// [`Panicked`](crate::ErrorKind::Panicked) or [`Io`](crate::ErrorKind::Io). Writes work again once the
/// cause of an I/O error is gone. A key, value or batch over its [limit](crate::MAX_VALUE_LEN) fails with
/// [`TooLarge`](crate::ErrorKind::TooLarge) before anything is written.
impl Db {
    /// Sets `key` to `value`.
    pub fn put(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.apply(Writes::One(key.as_ref(), Some(value.as_ref())), Durability::Logged)
    }

    /// Removes `key`, if it is there.
    pub fn delete(&self, key: impl AsRef<[u8]>) -> Result<()> {
        self.apply(Writes::One(key.as_ref(), None), Durability::Logged)
    }

    /// Applies all of `batch` at once.
    pub fn write(&self, batch: &WriteBatch) -> Result<()> {
        self.apply(Writes::Batch(batch), Durability::Logged)
    }

    /// Applies all of `batch` at once, and waits until it and every earlier write would survive a
    /// power cut. Threads that do this at the same time share one sync.
    pub fn write_sync(&self, batch: &WriteBatch) -> Result<()> {
        self.apply(Writes::Batch(batch), Durability::Synced)
    }

    /// Waits until every write so far would survive a power cut.
    pub fn sync(&self) -> Result<()> {
        self.write_sync(&WriteBatch::new())
    }

    /// Removes every key in `range` at once, by dropping the tables inside it. When this returns, it
    /// would survive a power cut. Open snapshots and cursors still see the old pairs.
    ///
    /// Other writes wait meanwhile, for a flush and for running compactions. For a few thousand keys
    /// a batch of deletes is cheaper.
    pub fn delete_range(&self, range: impl KeyRange) -> Result<()> {
        self.engine().delete_range(&Bounds::of(&range))
    }

    /// Writes the sorted pairs that `fill` gives its [`Loader`] straight into tables. They appear at
    /// once when it returns `Ok`, and would survive a power cut. After an error nothing is left.
    ///
    /// Reads go on meanwhile, and other writes wait: so `fill` must not write to this database in
    /// any other way, or close it.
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
        self.engine().bulk_load(fill)
    }

    // Not generic, so that the write path is compiled once, here.
    fn apply(&self, writes: Writes<'_>, durability: Durability) -> Result<()> {
        self.engine().write(writes, durability)
    }
}

/// # Maintenance
///
/// None of these is needed in ordinary use. Each blocks until its work is done, and fails if that
/// does.
impl Db {
    /// Writes the memtables to tables.
    pub fn flush(&self) -> Result<()> {
        self.engine().flush()
    }

    /// Rewrites `range` into one level, without the versions that no snapshot needs.
    /// `db.compact(..)` does it for everything.
    pub fn compact(&self, range: impl KeyRange) -> Result<()> {
        self.engine().compact_range(Bounds::of(&range))
    }

    /// Waits until no flush or compaction is running or due.
    pub fn wait_for_background(&self) -> Result<()> {
        self.engine().check_owner()?;
        self.engine().wait_for(Awaited::Rest)?;
        self.engine().remove_unused_tables();
        Ok(())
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
        self.check()?;
        open::open(self, self.directory(path.as_ref())?)
    }

    /// Removes the database at `path`, and the directory if nothing else is in it. Files that are not
    /// the database's stay, and so does `lost/`. It is no error if there is nothing at `path`.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Locked`], [`ErrorKind::OtherEngine`] and [`ErrorKind::NotADatabase`] leave the
    /// directory as it was.
    pub fn destroy(&self, path: impl AsRef<Path>) -> Result<()> {
        destroy::destroy(&self.directory(path.as_ref())?)
    }
}
