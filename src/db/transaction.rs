//! Optimistic transactions.

use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use super::Db;
use super::read::Reader;
use super::read_set::{FIRST_OWN, Tracker};
use super::snapshot::HeldMoment;
use super::write::Durability;
use crate::error::{Error, ErrorKind, Result};
use crate::format::batch::WriteBatch;
use crate::memtable::MemtableWriter;

/// How often [`Db::transact`] tries, and the longest that it waits in between.
const ATTEMPTS: u32 = 500;
const LONGEST_PAUSE: Duration = Duration::from_millis(10);

/// Reads from one snapshot, and writes that are applied together only if those reads still hold.
///
/// Transactions are serializable: the committed ones have the same effect as if each had run alone.
/// Reads see the transaction's own writes. Nothing is locked, and dropping a transaction discards
/// it. [`Db::transact`] tries again after a conflict.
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
    /// The writes in order, and the same sorted for reading.
    batch: WriteBatch,
    sorted: MemtableWriter,
}

impl Transaction {
    /// Sets `key` to `value`. Fails, and changes nothing, if either or the sum of all writes is
    /// [too large](crate::MAX_BATCH_SIZE).
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.push(key.as_ref(), Some(value.as_ref()))
    }

    /// Removes `key`. Fails as [`put`](Self::put) does.
    pub fn delete(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        self.push(key.as_ref(), None)
    }

    fn push(&mut self, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        self.reader.engine().check_open()?;
        let sequence = FIRST_OWN.plus(self.batch.len() as u64);
        self.sorted.insert(self.batch.push_as_record(key, value, sequence)?);
        Ok(())
    }

    /// Applies the writes, as [`Db::write`] does. A transaction with no writes always succeeds.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Conflict`], with nothing applied, if a key that was read or a stretch that was
    /// scanned has changed since the transaction began, by any kind of write.
    pub fn commit(self) -> Result<()> {
        self.finish(Durability::Logged)
    }

    /// Like [`commit`](Self::commit), and waits until the writes would survive a power cut.
    pub fn commit_sync(self) -> Result<()> {
        self.finish(Durability::Synced)
    }

    fn finish(self, durability: Durability) -> Result<()> {
        let engine = self.reader.engine();
        if self.batch.is_empty() && durability == Durability::Logged {
            return engine.check_open();
        }
        engine.check_writable()?;
        engine.step(&mut engine.writer.0.lock(), |writer| {
            if let (Some(tracker), Some(held)) = (&self.reader.tracker, &self.reader.moment)
                && !self.batch.is_empty()
            {
                tracker.validate(engine, &held.moment)?;
            }
            engine.apply(writer, &self.batch, durability)
        })
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").field("writes", &self.batch.len()).finish_non_exhaustive()
    }
}

/// # Transactions
impl Db {
    /// Begins a transaction that reads the database as it is now.
    pub fn transaction(&self) -> Transaction {
        let sorted = MemtableWriter::unfiltered(self.engine().order().clone());
        let tracker = Some(Arc::new(Tracker::new(sorted.memtable().clone())));
        let moment =
            Some(Arc::new(HeldMoment::now(self.reader.handle.clone(), Some(Default::default()))));
        let reader = Reader { tracker, moment, ..self.reader.clone() };
        Transaction { reader, batch: WriteBatch::new(), sorted }
    }

    /// Runs `work` in a transaction and commits it. After a conflict, runs it again in a new one,
    /// so `work` should have no other effects.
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
        mut work: impl FnMut(&mut Transaction) -> Result<T, E>,
    ) -> Result<T, E> {
        let mut attempt = 1;
        loop {
            let mut transaction = self.transaction();
            let answer = work(&mut transaction)?;
            match transaction.commit() {
                Err(error) if error.kind() == ErrorKind::Conflict && attempt < ATTEMPTS => {}
                committed => return Ok(committed.map(|()| answer)?),
            }
            if attempt > 2 {
                // A random pause keeps rivals from meeting again and again.
                let longest =
                    (Duration::from_micros(4) * (1 << attempt.min(16))).min(LONGEST_PAUSE);
                std::thread::sleep(
                    longest * (RandomState::new().hash_one(attempt) % 64) as u32 / 64,
                );
            }
            attempt += 1;
        }
    }
}
