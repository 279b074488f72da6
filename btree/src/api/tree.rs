//! The handle to an open tree.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

#[cfg(doc)]
use stepwell::ErrorKind;
use stepwell::{Error, KeyRange, Result, SetAside, TransactOptions, WriteBatch};

use super::reader::{Reader, Snapshot};
use super::transaction::{Transaction, transact};
use crate::engine::{self, Claim, Engine, KeySet, Loader, Shape, Stats, Write, check_write};
use crate::options::Options;
use crate::span::Span;
use crate::undo::Durability;

/// An open B+ tree: an ordered map from byte strings to byte strings, kept in a directory.
///
/// Clones share the tree, and any number of threads may use them at once. It closes on
/// [`close`](Self::close), or when its last handle, snapshot, iterator and cursor are dropped. Its methods
/// mean what those of [`stepwell::Db`] do.
pub struct Tree {
    pub(super) reader: Reader,
}

impl Tree {
    fn of(engine: Arc<Engine>) -> Self {
        Self { reader: Reader { engine, view: None, workspace: None } }
    }

    fn engine(&self) -> &Engine {
        &self.reader.engine
    }

    /// Opens the tree in the directory `path` with the default [`Options`], and creates it if the directory
    /// is missing or empty.
    ///
    /// # Errors
    ///
    /// See [`Options::open`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(path)
    }

    /// The directory, as it was given.
    pub fn path(&self) -> &Path {
        &self.engine().path
    }

    /// The parts of the redo log that opening could not replay and kept in `lost/`. Usually none.
    pub fn recovery_report(&self) -> &[SetAside] {
        &self.engine().recovery_report
    }

    /// The tree as it is now, for reads that must agree with each other.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot { reader: self.reader.frozen(None) }
    }

    /// The memory in use and the work done so far. Fails if the tree is closed.
    pub fn stats(&self) -> Result<Stats> {
        self.engine().stats()
    }

    /// Reads every page that is in use, from the disk unless the pool has a newer one. It checks their
    /// checksums, the order of the keys, every link, and that no page is lost or used twice. Reads go on
    /// meanwhile, and writes wait.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Corruption`] for the first fault, with its file and offset.
    pub fn check(&self) -> Result<Shape> {
        self.engine().check()
    }

    /// Waits for the writes that have begun, makes a checkpoint, and closes the tree for every clone,
    /// snapshot and cursor. Closing again does nothing.
    ///
    /// # Errors
    ///
    /// A failure of the checkpoint. The tree is closed all the same, and the next open recovers it.
    pub fn close(&self) -> Result<()> {
        self.engine().close()
    }
}

/// # Writing
///
/// A write that has returned survives a crash of the process. One that fails is not visible, but may
/// appear, whole, after a reopen. Writes of different keys run side by side.
///
/// Each can fail with [`Closed`](ErrorKind::Closed), [`ReadOnly`](ErrorKind::ReadOnly),
/// [`Corruption`](ErrorKind::Corruption) or [`Io`](ErrorKind::Io). Writes work again once the cause of an
/// I/O error is gone. A [key](crate::MAX_KEY_LEN), value or batch over its limit fails with
/// [`TooLarge`](ErrorKind::TooLarge) before anything is written.
impl Tree {
    /// The keys strictly rise, or strictly fall.
    fn apply(&self, writes: &[Write<'_>], durability: Durability) -> Result<()> {
        let primary = self.engine().primary()?;
        writes.iter().copied().try_for_each(check_write)?;
        let keys = writes.iter().map(|(key, _)| *key);
        let is_falling = keys.clone().next() > keys.clone().next_back();
        let claim = Claim::to_write(if is_falling {
            KeySet::of_keys(keys.rev())
        } else {
            KeySet::of_keys(keys)
        });
        primary.write(claim, durability, None, |mut writer, _| {
            writes.iter().try_for_each(|&write| writer.apply(write))?;
            Ok((writer, ()))
        })
    }

    fn apply_batch(&self, batch: &WriteBatch, durability: Durability) -> Result<()> {
        batch.check()?;
        if batch.is_empty() {
            let primary = self.engine().primary()?;
            return if durability == Durability::Synced { primary.sync() } else { Ok(()) };
        }
        self.apply(&in_key_order(batch), durability)
    }

    /// Sets `key` to `value`.
    pub fn put(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.apply(&[(key.as_ref(), Some(value.as_ref()))], Durability::Logged)
    }

    /// Removes `key`, if it is there.
    pub fn delete(&self, key: impl AsRef<[u8]>) -> Result<()> {
        self.apply(&[(key.as_ref(), None)], Durability::Logged)
    }

    /// Applies all of `batch` at once. It may be larger than the buffer pool.
    pub fn write(&self, batch: &WriteBatch) -> Result<()> {
        self.apply_batch(batch, Durability::Logged)
    }

    /// Applies all of `batch` at once, and waits until it and every earlier write would survive a power
    /// cut. Threads that do this at the same time, to different keys, share one sync.
    pub fn write_sync(&self, batch: &WriteBatch) -> Result<()> {
        self.apply_batch(batch, Durability::Synced)
    }

    /// Waits until every write so far would survive a power cut.
    pub fn sync(&self) -> Result<()> {
        self.engine().primary()?.sync()
    }

    /// Removes every key in `range` at once. When this returns, it would survive a power cut.
    ///
    /// It marks each record, so it takes time in proportion to their number. Writes to the range wait, and so does any later write that shares a key with one of those.
    pub fn delete_range(&self, range: impl KeyRange) -> Result<()> {
        let span = Span::of(&range);
        if span.is_empty() {
            return self.sync();
        }
        let claim = Claim::to_write(KeySet::of_span(span.clone()));
        self.engine().primary()?.write(claim, Durability::Synced, None, |mut writer, _| {
            writer.delete_span(&span)?;
            Ok((writer, ()))
        })
    }

    /// Writes the sorted pairs that `fill` gives its [`Loader`]. They appear at once when it returns `Ok`,
    /// and would survive a power cut. After an error none is left. From the tree's last key on, it is built
    /// from the bottom with full leaves. The load may be larger than memory.
    ///
    /// Reads go on meanwhile, and other writes wait: so if `fill` writes to this tree in any other way, or
    /// closes it, that fails with [`ErrorKind::InvalidArgument`].
    ///
    /// ```
    /// # let tree = stepwell_btree::Options::new().file_system(stepwell::MemoryFileSystem::new()).open("t")?;
    /// tree.bulk_load(|loader| (0..10_000u32).try_for_each(|n| loader.put(n.to_be_bytes(), "row")))?;
    /// assert!(tree.check()?.leaf_fill > 0.9);
    /// # Ok::<(), stepwell_btree::Error>(())
    /// ```
    pub fn bulk_load<T, E: From<Error>>(
        &self,
        fill: impl FnOnce(&mut Loader<'_>) -> Result<T, E>,
    ) -> Result<T, E> {
        self.engine().primary()?.bulk_load(fill)
    }

    /// Replaces the value of `key` with what `change` makes of it, and returns the new one. `None` stands
    /// for no value, so returning it deletes the key.
    ///
    /// Other writes to the key wait, so `change` runs once and nothing can conflict. It may read the tree,
    /// but a write there fails with [`ErrorKind::InvalidArgument`].
    pub fn update(
        &self,
        key: impl AsRef<[u8]>,
        change: impl FnOnce(Option<&[u8]>) -> Option<Vec<u8>>,
    ) -> Result<Option<Vec<u8>>> {
        self.try_update(key, |old| Ok(change(old)))
    }

    /// Like [`update`](Self::update), with a closure that may decline. If it returns an error, nothing is
    /// written.
    pub fn try_update<E: From<Error>>(
        &self,
        key: impl AsRef<[u8]>,
        change: impl FnOnce(Option<&[u8]>) -> Result<Option<Vec<u8>>, E>,
    ) -> Result<Option<Vec<u8>>, E> {
        let (key, primary) = (key.as_ref(), self.engine().primary()?);
        check_write((key, None))?;
        primary.write(
            Claim::to_write(KeySet::of_keys([key])),
            Durability::Logged,
            None,
            |mut writer, _| {
                let new = change(self.get(key)?.as_deref())?;
                // The closure may have forked.
                self.engine().check_open()?;
                check_write((key, new.as_deref()))?;
                writer.apply((key, new.as_deref()))?;
                Ok((writer, new))
            },
        )
    }

    /// Sets `key` to `new` if its value is `expected`, and says whether it was. `None` stands for no value.
    /// It is atomic as an [`update`](Self::update) is.
    pub fn compare_and_swap(
        &self,
        key: impl AsRef<[u8]>,
        expected: Option<&[u8]>,
        new: Option<&[u8]>,
    ) -> Result<bool> {
        let (key, primary) = (key.as_ref(), self.engine().primary()?);
        check_write((key, new))?;
        primary.write(
            Claim::to_write(KeySet::of_keys([key])),
            Durability::Logged,
            None,
            |mut writer, _| {
                let is_expected = self.get(key)?.as_deref() == expected;
                if is_expected {
                    writer.apply((key, new))?;
                }
                Ok((writer, is_expected))
            },
        )
    }
}

/// # Transactions
impl Tree {
    /// Begins a transaction that reads the tree as it is now.
    pub fn transaction(&self) -> Transaction {
        Transaction::begin(&self.reader)
    }

    /// Runs `work` in a transaction and commits it. After a conflict, runs it again in a new one, so `work`
    /// should have no other effects.
    ///
    /// After three conflicts an attempt has priority: the commits of other transactions wait for it, for a
    /// little more than twice as long as `work` has taken so far, and at most a minute.
    ///
    /// # Errors
    ///
    /// An error from `work` discards the transaction. [`ErrorKind::Conflict`] is returned only after 500
    /// attempts.
    pub fn transact<T, E: From<Error>>(
        &self,
        work: impl FnMut(&mut Transaction) -> Result<T, E>,
    ) -> Result<T, E> {
        self.transact_with(TransactOptions::new(), work)
    }

    /// Like [`transact`](Self::transact), with a deadline, a synced commit, or both.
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
/// Neither is needed in ordinary use.
impl Tree {
    /// Makes a checkpoint: writes every changed page, and removes the redo log up to here.
    pub fn flush(&self) -> Result<()> {
        self.engine().primary()?.checkpoint()
    }

    /// Purges what no snapshot needs, and makes a checkpoint if one is due. What other threads write
    /// meanwhile may be left.
    pub fn wait_for_background(&self) -> Result<()> {
        match self.engine().primary() {
            Ok(primary) => primary.wait_for_background(),
            Err(_) => self.engine().check_open(),
        }
    }
}

/// The last write of each key, in an order in which neighbours follow each other. A falling order is
/// kept, since that is how its splits leave full pages behind.
fn in_key_order(batch: &WriteBatch) -> Vec<Write<'_>> {
    let mut writes: Vec<_> = batch.iter().collect();
    if !writes.is_sorted_by(|a, b| a.0 > b.0) {
        writes.sort_by_key(|(key, _)| *key);
        writes.dedup_by(|later, kept| {
            let is_same_key = later.0 == kept.0;
            if is_same_key {
                kept.1 = later.1;
            }
            is_same_key
        });
    }
    writes
}

impl Clone for Tree {
    fn clone(&self) -> Self {
        Self::of(self.reader.engine.clone())
    }
}

impl fmt::Debug for Tree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tree").field("path", &self.path()).finish_non_exhaustive()
    }
}

impl Options {
    /// Opens the tree in the directory `path`, and recovers it if it was not closed.
    ///
    /// # Errors
    ///
    /// Each reason to refuse has its own [`ErrorKind`]. A directory of LevelDB's is
    /// [`OtherEngine`](ErrorKind::OtherEngine), and is left as it was.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Tree> {
        Ok(Tree::of(Arc::new(engine::open(self, path.as_ref())?)))
    }

    /// Whether `path` is the directory of a B+ tree, even of one that is damaged or was never finished.
    pub fn exists(&self, path: impl AsRef<Path>) -> Result<bool> {
        engine::exists(&self.directory(path.as_ref()))
    }

    /// Removes the tree at `path`, and the directory if nothing else is in it. Files that are not the
    /// tree's stay, and so does `lost/`. It is no error if there is nothing at `path`.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Locked`], [`ErrorKind::OtherEngine`] and [`ErrorKind::NotADatabase`] leave the
    /// directory as it was.
    pub fn destroy(&self, path: impl AsRef<Path>) -> Result<()> {
        engine::destroy(&self.directory(path.as_ref()))
    }
}
