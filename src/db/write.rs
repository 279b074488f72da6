//! The write path: the log, then the memtable, then the sequence number that readers see.

use std::mem;
use std::sync::Arc;

use super::engine::Engine;
use super::log::Log;
use super::pace::Pacer;
use super::read_set::FIRST_OWN;
use super::schedule::{Awaited, Sealed};
use crate::error::{Error, ErrorKind, Result, catch_panic};
use crate::format::batch::{self, WriteBatch};
use crate::format::file_name::FileNumber;
use crate::format::key::SequenceNumber;
use crate::memtable::MemtableWriter;
use crate::sync::Mutex;
use crate::version::Flushed;

/// The writer keeps no larger buffer than this between writes.
const MAX_SPARE_BATCH: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Durability {
    /// Survives a crash of the process.
    Logged,
    /// Survives a power cut.
    Synced,
}

#[derive(Clone, Copy)]
pub(super) enum Writes<'a> {
    One(&'a [u8], Option<&'a [u8]>),
    Batch(&'a WriteBatch),
}

impl Writes<'_> {
    pub(super) fn size(self) -> usize {
        match self {
            Self::One(key, value) => key.len() + value.map_or(0, <[u8]>::len),
            Self::Batch(batch) => batch.size(),
        }
    }

    pub(super) fn add_to(self, batch: &mut WriteBatch) {
        match self {
            Self::One(key, value) => batch.push(key, value),
            Self::Batch(other) => batch.append(other),
        }
    }
}

/// Whoever holds this has the turn in the order of writes.
pub(super) struct Writer {
    log: Log,
    memtable: MemtableWriter,
    last_sequence: SequenceNumber,
    health: Health,
    /// Whether a sealed memtable's log may hold writes that are not synced.
    has_unsynced_logs: bool,
    pacer: Pacer,
    spare: Option<Box<WriteBatch>>,
}

enum Health {
    Sound,
    /// An append or a sync failed. The log may end in half a record, or have lost pages that a
    /// second sync would not bring back, so nothing that follows could be recovered.
    LogFailed,
    /// There is a fresh log, and writes wait until the older ones are in tables.
    AwaitingFlush,
    /// User code panicked in the middle of a write.
    Poisoned(Error),
}

impl Writer {
    pub(super) fn new(log: Log, memtable: MemtableWriter, last_sequence: SequenceNumber) -> Self {
        let (pacer, spare) = Default::default();
        let health = Health::Sound;
        Self { log, memtable, last_sequence, health, has_unsynced_logs: false, pacer, spare }
    }

    /// Leaves room for the largest batch below the numbers that transactions use.
    #[inline]
    pub(super) fn next_sequence(&self) -> Result<SequenceNumber> {
        if self.last_sequence.plus(u32::MAX.into()) < FIRST_OWN {
            return Ok(self.last_sequence.plus(1));
        }
        Err(Error::new(ErrorKind::TooLarge, "the sequence numbers are used up"))
    }

    /// For writes up to `last_sequence` that went into tables while the memtable was empty.
    pub(super) fn flushed_through(&self, last_sequence: SequenceNumber) -> Flushed {
        Flushed { next_log: self.log.number(), last_sequence }
    }

    pub(super) fn skip_to(&mut self, last_sequence: SequenceNumber) {
        self.last_sequence = last_sequence;
    }

    /// After a step whose failed edit may have reached the disk. A flush replaces that MANIFEST, so
    /// the step cannot turn up behind writes that were made without it.
    pub(super) fn settle_before_next_write(&mut self) {
        self.health = Health::LogFailed;
    }

    fn seal(log: Log, memtable: &MemtableWriter, flushed: Flushed) -> Sealed {
        let (memtable, log_number) = (memtable.memtable().clone(), log.number());
        Sealed { memtable, log_number, log: Mutex::new(Some(log)), flushed }
    }
}

impl Engine {
    #[inline]
    pub(super) fn write(
        self: &Arc<Self>,
        writes: Writes<'_>,
        durability: Durability,
    ) -> Result<()> {
        self.check_writable()?;
        match writes {
            Writes::One(key, value) => batch::check_pair(key, value)?,
            Writes::Batch(batch) => batch.check()?,
        }
        let mut writer = match self.queue.try_alone(&self.writer.0, writes, durability) {
            Some(writer) => writer,
            None => {
                return self.queue.join(
                    &self.writer.0,
                    writes,
                    durability,
                    |writer, group, sync| {
                        self.step(writer, |writer| self.apply(writer, group, sync))
                    },
                );
            }
        };
        self.step(&mut writer, |writer| match writes {
            Writes::Batch(batch) => self.apply(writer, batch, durability),
            Writes::One(..) => {
                let mut batch = writer.spare.take().unwrap_or_default();
                batch.clear();
                writes.add_to(&mut batch);
                let applied = self.apply(writer, &batch, durability);
                if batch.size() <= MAX_SPARE_BATCH {
                    writer.spare = Some(batch);
                }
                applied
            }
        })
    }

    /// Runs one step in the order of writes, with a log that can be trusted.
    #[inline]
    pub(super) fn step<R>(
        self: &Arc<Self>,
        writer: &mut Option<Writer>,
        work: impl FnOnce(&mut Writer) -> Result<R>,
    ) -> Result<R> {
        let writer = writer.as_mut().ok_or_else(Error::closed)?;
        let result = catch_panic(|| {
            if !matches!(writer.health, Health::Sound) {
                self.restore(writer)?;
            }
            work(writer)
        });
        result.inspect_err(|error| {
            if error.kind() == ErrorKind::Panicked {
                writer.health = Health::Poisoned(error.clone());
            }
        })
    }

    #[inline]
    pub(super) fn apply(
        self: &Arc<Self>,
        writer: &mut Writer,
        batch: &WriteBatch,
        durability: Durability,
    ) -> Result<()> {
        let record = batch.as_record(writer.next_sequence()?);
        if !batch.is_empty() {
            let memtable = writer.memtable.memtable();
            let fullness = || memtable.memory() as f32 / self.tuning.write_buffer_size as f32;
            writer.pacer.admit(batch.size(), &self.scheduler.backlog, fullness);
            if memtable.memory() as u64 >= self.tuning.write_buffer_size {
                self.switch_memtable(writer)?;
            }
            writer.log.append(record).inspect_err(|_| writer.health = Health::LogFailed)?;
        }
        if durability == Durability::Synced {
            self.sync_logs(writer).inspect_err(|_| writer.health = Health::LogFailed)?;
        }
        let had_deletions = writer.memtable.memtable().deletions() > 0;
        writer.memtable.insert(record);
        writer.last_sequence = writer.last_sequence.plus(record.count.into());
        self.make_visible(writer.last_sequence);
        self.count_written(batch.size() as u64);
        if !had_deletions && writer.memtable.memtable().deletions() > 0 {
            self.start_flusher(&mut self.scheduler.lock());
        }
        Ok(())
    }

    fn sync_logs(&self, writer: &mut Writer) -> Result<()> {
        if writer.has_unsynced_logs {
            let sealed = self.scheduler.lock().sealed.clone();
            for sealed in sealed {
                sealed.log.lock().as_mut().map_or(Ok(()), |log| log.sync(self.dir()))?;
            }
            writer.has_unsynced_logs = false;
        }
        writer.log.sync(self.dir())
    }

    /// Seals the memtable for flushing, and starts a new one with a new log.
    #[cold]
    fn switch_memtable(self: &Arc<Self>, writer: &mut Writer) -> Result<()> {
        self.wait_for(Awaited::Room)?;
        let (next_log, last_sequence) = (self.factory.numbers.take(), writer.last_sequence);
        let log = Log::create(self.dir(), next_log, last_sequence.plus(1))?;
        let memtable = writer.memtable.successor(self.tuning.write_buffer_size as usize);
        let (log, full) =
            (mem::replace(&mut writer.log, log), mem::replace(&mut writer.memtable, memtable));
        writer.has_unsynced_logs = true;
        let sealed = Writer::seal(log, &full, Flushed { next_log, last_sequence });
        self.hand_over(sealed, writer.memtable.memtable().clone());
        Ok(())
    }

    /// Seals the memtable unless it is empty. Every write so far is in a log below the one returned.
    pub(super) fn seal_memtable(self: &Arc<Self>, writer: &mut Writer) -> Result<FileNumber> {
        if writer.memtable.memtable().entries() > 0 {
            self.switch_memtable(writer)?;
        }
        Ok(writer.log.number())
    }

    pub(super) fn flush(self: &Arc<Self>) -> Result<()> {
        self.check_writable()?;
        let log = self.step(&mut self.writer.0.lock(), |writer| self.seal_memtable(writer))?;
        self.wait_for(Awaited::FlushOfLogsBelow(log))
    }

    /// Seals the memtable if that needs no waiting, so that the flush thread itself may ask.
    pub(super) fn try_seal_memtable(self: &Arc<Self>) -> Result<()> {
        let Some(mut writer) = self.writer.0.try_lock() else { return Ok(()) };
        let is_sound = writer.as_ref().is_some_and(|writer| matches!(writer.health, Health::Sound));
        if is_sound && self.scheduler.lock().has_room() {
            self.step(&mut writer, |writer| self.seal_memtable(writer))?;
        }
        Ok(())
    }

    #[cold]
    fn restore(self: &Arc<Self>, writer: &mut Writer) -> Result<()> {
        match &writer.health {
            Health::Poisoned(error) => return Err(error.clone()),
            Health::LogFailed => self.switch_memtable(writer)?,
            Health::Sound | Health::AwaitingFlush => {}
        }
        writer.health = Health::AwaitingFlush;
        self.wait_for(Awaited::FlushOfLogsBelow(writer.log.number()))?;
        writer.health = Health::Sound;
        Ok(())
    }

    /// The last step of closing, when no other thread is left. Memtables stay in their logs, unless
    /// one of those has failed.
    pub(super) fn finish_logs(self: &Arc<Self>, writer: Writer) -> Result<()> {
        let flushed =
            Flushed { next_log: self.factory.numbers.take(), last_sequence: writer.last_sequence };
        let last = Arc::new(Writer::seal(writer.log, &writer.memtable, flushed));
        self.scheduler.lock().sealed.push_back(last);
        let sealed = self.scheduler.lock().sealed.clone();
        match writer.health {
            Health::LogFailed | Health::AwaitingFlush => {
                sealed.iter().try_for_each(|sealed| self.flush_sealed(sealed))
            }
            Health::Sound | Health::Poisoned(_) => {
                let logs = sealed.iter().filter_map(|sealed| sealed.log.lock().take());
                logs.map(Log::finish).fold(Ok(()), Result::and)
            }
        }
    }
}
