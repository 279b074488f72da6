//! What the write lock guards: the log, the memtable and the next sequence number.

use std::mem;
use std::sync::Arc;
use std::time::Instant;

use super::stall::{WriteCounters, WriteStall};
use crate::compaction::NewTables;
use crate::engine::background::{Awaited, Background};
use crate::engine::log::Log;
use crate::engine::snapshots::Alteration;
use crate::engine::transaction::FIRST_OWN_SEQUENCE;
use crate::engine::tree::{Edit, Tree};
use crate::error::{Error, ErrorKind, Result, catch_panic};
use crate::format::batch::WriteBatch;
use crate::format::file_name::{FileName, FileNumber};
use crate::format::key::SequenceNumber;
use crate::memtable::MemtableWriter;
use crate::version::{Change, Flushed, Placed};

/// The writer keeps no larger buffer than this between writes.
const MAX_SPARE_BATCH: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Durability {
    /// Survives a crash of the process.
    Logged,
    /// Survives a power cut.
    Synced,
}

/// A write that changes the tables directly: a range delete or a bulk load.
pub(in crate::engine) struct TableEdit<'a> {
    pub(crate) sequence: SequenceNumber,
    pub(crate) removed: Vec<Placed>,
    pub(crate) added: NewTables<'a>,
    /// The level of each added table.
    pub(crate) levels: Vec<usize>,
    pub(crate) alteration: Option<Alteration>,
    /// The size of the keys and values that the caller gave.
    pub(crate) bytes: u64,
}

pub(in crate::engine) struct Writer {
    log: Log,
    memtable: MemtableWriter,
    /// A write that fails uses up its numbers too, since another process may have seen it.
    last_sequence: SequenceNumber,
    /// Every write up to this one would survive a power cut.
    last_synced: SequenceNumber,
    health: Health,
    stall: WriteStall,
    spare: Option<Box<WriteBatch>>,
    write_buffer_size: usize,
    counters: Arc<WriteCounters>,
    background: Arc<Background>,
    tree: Arc<Tree>,
}

enum Health {
    Sound,
    /// An append or a sync failed. The log may end in half a record, or have lost pages that a
    /// second sync would not bring back, so nothing that follows could be recovered.
    ///
    /// Or the edit of a [`TableEdit`] failed, and may have reached the disk all the same. It must
    /// not turn up before writes that were made without it. A flush ends both dangers.
    Failed,
    /// There is a fresh log, and writes wait until the older ones are in tables.
    AwaitingFlush,
    /// User code panicked in the middle of a write.
    Poisoned(Error),
}

impl Writer {
    /// `log` and `memtable` are empty, and every write so far is in the tree's tables.
    pub(crate) fn new(
        log: Log,
        memtable: MemtableWriter,
        background: Arc<Background>,
        tree: Arc<Tree>,
    ) -> Self {
        Self {
            log,
            memtable,
            last_sequence: tree.visible(),
            last_synced: tree.visible(),
            health: Health::Sound,
            stall: WriteStall::default(),
            spare: None,
            write_buffer_size: background.jobs.tuning.write_buffer_size as usize,
            counters: Arc::default(),
            background,
            tree,
        }
    }

    pub(crate) fn tree(&self) -> &Arc<Tree> {
        &self.tree
    }

    pub(super) fn counters(&self) -> &Arc<WriteCounters> {
        &self.counters
    }

    pub(super) fn appends_in_memory(&mut self) -> bool {
        self.log.appends_in_memory()
    }

    /// Runs one step in the order of writes, with a log that can be trusted.
    #[inline]
    pub(super) fn step<R>(&mut self, work: impl FnOnce(&mut Self) -> Result<R>) -> Result<R> {
        let result = catch_panic(|| {
            if !matches!(self.health, Health::Sound) {
                self.recover_from_failure()?;
            }
            work(self)
        });
        result.inspect_err(|error| {
            if error.kind() == ErrorKind::Panicked {
                self.health = Health::Poisoned(error.clone());
            }
        })
    }

    /// Leaves room for the largest batch below the numbers that transactions use.
    #[inline]
    pub(crate) fn next_sequence(&self) -> Result<SequenceNumber> {
        if self.last_sequence.plus(u32::MAX.into()) < FIRST_OWN_SEQUENCE {
            return Ok(self.last_sequence.plus(1));
        }
        Err(Error::new(ErrorKind::TooLarge, "the sequence numbers are used up"))
    }

    #[inline]
    pub(super) fn write_one(
        &mut self,
        key: &[u8],
        value: Option<&[u8]>,
        durability: Durability,
    ) -> Result<()> {
        let mut batch = self.spare.take().unwrap_or_default();
        batch.clear();
        batch.push(key, value);
        let written = self.write(&batch, durability);
        if batch.size() <= MAX_SPARE_BATCH {
            self.spare = Some(batch);
        }
        written
    }

    #[inline]
    pub(super) fn write(&mut self, batch: &WriteBatch, durability: Durability) -> Result<()> {
        let record = batch.as_record(self.next_sequence()?);
        if !batch.is_empty() {
            let memtable = self.memtable.memtable();
            let fullness = || memtable.memory() as f32 / self.write_buffer_size as f32;
            self.stall.admit(batch.size(), &self.tree, &self.counters, fullness);
            if memtable.memory() >= self.write_buffer_size {
                self.make_room()?;
            }
            self.last_sequence = record.last_sequence();
            self.log.append(record).inspect_err(|_| self.health = Health::Failed)?;
        }
        if durability == Durability::Synced {
            self.sync_logs().inspect_err(|_| self.health = Health::Failed)?;
        }
        self.memtable.insert(record);
        self.tree.dead_spans().note_writes(record, self.tree.order());
        self.tree.publish(self.last_sequence);
        self.counters.count_bytes(batch.size() as u64);
        if self.memtable.memtable().deletions() > 0 {
            self.background.housekeeper.note_write_beside_deletions();
        }
        Ok(())
    }

    fn sync_logs(&mut self) -> Result<()> {
        if self.last_synced < self.last_sequence {
            for log in self.tree.live_closed_logs() {
                log.lock().sync(self.tree.dir())?;
            }
            self.log.sync(self.tree.dir())?;
            self.last_synced = self.last_sequence;
        }
        Ok(())
    }

    /// Has the memtable flushed, unless it is empty. Returns what to wait for, until every write so
    /// far is in a table.
    pub(crate) fn start_flush(&mut self) -> Result<Awaited> {
        if self.memtable.memtable().entries() > 0 {
            self.make_room()?;
        }
        Ok(Awaited::FlushOfLogsBelow(self.log.number()))
    }

    /// Like [`start_flush`](Self::start_flush), but only if that needs no waiting. False after a
    /// failure, which only the next write gets over.
    pub(super) fn try_start_flush(&mut self) -> Result<bool> {
        let is_sound = matches!(self.health, Health::Sound);
        if is_sound && self.background.has_room() {
            self.step(Self::start_flush)?;
        }
        Ok(is_sound)
    }

    /// The one step by which a range delete or a load takes its place in the order of writes. Every
    /// earlier write must be in a table, or a power cut could keep this one and lose those.
    ///
    /// The edit names a new log. A reader that has missed the edit then finds that this log does
    /// not continue the one before, and so never shows a later write without this one.
    pub(crate) fn commit_edit(&mut self, edit: TableEdit<'_>) -> Result<()> {
        let TableEdit { sequence, removed, added, levels, alteration, bytes } = edit;
        let log = Log::create(self.tree.dir(), self.next_file_number())?;
        let flushed = Flushed { next_log: log.number(), last_sequence: sequence };
        self.tree.install(Edit::CloseLog(mem::replace(&mut self.log, log)))?;
        (self.last_sequence, self.health) = (sequence, Health::Failed);

        // This also syncs the name of the log, whose absence will then prove that it was replaced.
        let added = levels.into_iter().zip(added.finish()?).collect();
        let change = Change { removed, added, flushed: Some(flushed), pointer: None };
        self.tree.install(Edit::Tables { change, sequence: Some(sequence), alteration })?;
        self.last_synced = sequence;
        self.counters.count_bytes(bytes);

        // The write is durable, so from here on a failure concerns only later ones.
        if self.log.start(sequence.plus(1)).is_ok() {
            self.health = Health::Sound;
        }
        self.tree.remove_obsolete_logs();
        Ok(())
    }

    fn next_file_number(&self) -> FileNumber {
        self.background.jobs.factory.numbers.take()
    }

    #[cold]
    fn make_room(&mut self) -> Result<()> {
        let start = Instant::now();
        let waited = self.background.wait_for(Awaited::Room);
        if !matches!(waited, Ok(false)) {
            self.counters.count_stall(start);
        }
        waited?;
        self.switch_memtable()?;
        self.background.check_for_flushes();
        Ok(())
    }

    /// Makes the memtable immutable, and starts a new one with a new log.
    fn switch_memtable(&mut self) -> Result<()> {
        let flushed =
            Flushed { next_log: self.next_file_number(), last_sequence: self.last_sequence };
        let mut log = Log::create(self.tree.dir(), flushed.next_log)?;
        if let Err(error) = log.start(self.last_sequence.plus(1)) {
            drop(log);
            self.tree.dir().discard(FileName::Log(flushed.next_log));
            return Err(error);
        }
        self.memtable = self.memtable.successor(self.write_buffer_size);
        self.tree.install(Edit::CloseLog(mem::replace(&mut self.log, log)))?;
        self.tree
            .install(Edit::SwitchMemtable { memtable: self.memtable.memtable().clone(), flushed })
    }

    #[cold]
    fn recover_from_failure(&mut self) -> Result<()> {
        match &self.health {
            Health::Poisoned(error) => return Err(error.clone()),
            Health::Failed => self.make_room()?,
            Health::Sound | Health::AwaitingFlush => {}
        }
        self.health = Health::AwaitingFlush;
        self.background.wait_for(Awaited::FlushOfLogsBelow(self.log.number()))?;
        self.health = Health::Sound;
        Ok(())
    }

    /// The last step of closing, when no other thread is left. Memtables stay in their logs, unless
    /// one of those has failed.
    pub(crate) fn close(mut self) -> Result<()> {
        if matches!(self.health, Health::Failed) {
            self.switch_memtable()?;
        }
        if matches!(self.health, Health::Failed | Health::AwaitingFlush) {
            while self.tree.read_state().immutable_memtables() > 0 {
                self.background.jobs.flush()?;
            }
        }
        if self.tree.read_state().immutable_memtables() > 0 {
            self.record_file_numbers();
        }
        let mut trimmed = Ok(());
        for log in self.tree.live_closed_logs() {
            trimmed = trimmed.and(log.lock().trim());
        }
        trimmed.and(self.log.trim())
    }

    /// Java's iq80 port numbers its log by the MANIFEST alone. A log of ours with a higher number
    /// would stay live, and be replayed over newer writes. An empty edit records the counter.
    fn record_file_numbers(&self) {
        let edit = Edit::Tables { change: Change::default(), sequence: None, alteration: None };
        // No write depends on it, so a full disk must not make it fail the close.
        if let Err(error) = self.tree.install(edit) {
            log::warn!("{error}");
        }
    }
}
