//! What the write lock guards: the log, the memtable and the next sequence number.

use std::mem;
use std::sync::Arc;
use std::time::Instant;

use super::lineage::Lineage;
use super::stall::{WriteCounters, WriteStall};
use super::table_edit::{Step, TableEdit};
use crate::engine::background::{Awaited, Background};
use crate::engine::log::Log;
use crate::engine::transaction::FIRST_OWN_SEQUENCE;
use crate::engine::tree::{Edit, PendingFlush, Tree};
use crate::error::{Error, ErrorKind, Result, catch_panic};
use crate::format::batch::{BatchRecord, Mark, WriteBatch};
use crate::format::file_name::{FileName, FileNumber};
use crate::format::key::{Lookup, SequenceNumber, Tag};
use crate::history::{Branch, Position, Stretch};
use crate::memtable::MemtableWriter;
use crate::version::{Change, Flushed};

/// The writer keeps no larger buffer than this between writes.
const MAX_SPARE_BATCH: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Durability {
    /// Survives a crash of the process.
    Logged,
    /// Survives a power cut.
    Synced,
}

pub(in crate::engine) struct Writer {
    log: Log,
    memtable: MemtableWriter,
    /// A write that fails uses up its numbers too, since another process may have seen it.
    last_sequence: SequenceNumber,
    /// Every write up to this one would survive a power cut.
    last_synced: SequenceNumber,
    health: Health,
    pub(crate) lineage: Lineage,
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
        mut log: Log,
        memtable: MemtableWriter,
        background: Arc<Background>,
        tree: Arc<Tree>,
    ) -> Self {
        let lineage = Lineage::new(&tree);
        lineage.begin_log(&mut log, tree.visible());
        Self {
            log,
            memtable,
            lineage,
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

    /// The newest write to a key that is written next, if the memtable that takes writes has one.
    #[inline]
    pub(crate) fn get_before_write(
        &mut self,
        lookup: Lookup<'_>,
        lend: &mut dyn FnMut(&[u8]),
    ) -> Option<Tag> {
        self.memtable.get_before_insert(lookup, lend)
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
            self.get_over_failure()?;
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
    pub(crate) fn write_one(
        &mut self,
        key: &[u8],
        value: Option<&[u8]>,
        durability: Durability,
    ) -> Result<SequenceNumber> {
        let mut batch = self.spare.take().unwrap_or_default();
        batch.clear();
        batch.push(key, value);
        let written = self.write(&batch, &[], durability);
        if batch.size() <= MAX_SPARE_BATCH {
            self.spare = Some(batch);
        }
        written
    }

    /// Returns the last sequence number. If `batch` is a group's, `ends` has the end of each member.
    #[inline]
    pub(super) fn write(
        &mut self,
        batch: &WriteBatch,
        ends: &[Mark],
        durability: Durability,
    ) -> Result<SequenceNumber> {
        if !batch.is_empty() {
            self.take_own_branch()?;
        }
        self.write_in_branch(batch, ends, durability)
    }

    /// The same in the current branch, whosever it is.
    #[inline]
    pub(crate) fn write_in_branch(
        &mut self,
        batch: &WriteBatch,
        ends: &[Mark],
        durability: Durability,
    ) -> Result<SequenceNumber> {
        let record = batch.as_record(self.next_sequence()?);
        if !batch.is_empty() {
            let memtable = self.memtable.memtable();
            let fullness = || memtable.memory() as f32 / self.write_buffer_size as f32;
            self.stall.admit(batch.size(), &self.tree, &self.counters, fullness);
            if memtable.memory() >= self.write_buffer_size {
                self.make_room()?;
            }
            self.last_sequence = record.last_sequence();
            self.append(record, ends).inspect_err(|_| self.health = Health::Failed)?;
        }
        let mut durable = None;
        if durability == Durability::Synced {
            durable = self.sync_logs().inspect_err(|_| self.health = Health::Failed)?;
        }
        self.memtable.insert(record);
        self.tree.dead_spans().note_writes(record, self.tree.order());
        self.tree.publish(self.last_sequence);
        self.counters.count(batch.len() as u64, batch.size() as u64);
        self.lineage.note_write(self.last_sequence, durable);
        if self.memtable.memtable().deletions() > 0 || self.tree.expiry().is_in_use() {
            self.background.housekeeper.note_write_beside_garbage();
        }
        Ok(self.last_sequence)
    }

    /// A record is a change, so where changes are kept each member of a group gets its own.
    #[inline]
    fn append(&mut self, record: BatchRecord<'_>, ends: &[Mark]) -> Result<()> {
        if ends.len() < 2 || self.lineage.recorder().is_none() {
            return self.log.append(record);
        }
        let mut start = Mark::default();
        for &end in ends {
            if end.count > start.count {
                self.log.append(record.between(start, end))?;
            }
            start = end;
        }
        Ok(())
    }

    /// Returns the position to announce, if changes are kept.
    fn sync_logs(&mut self) -> Result<Option<Position>> {
        let mut durable = None;
        if self.last_synced < self.last_sequence {
            if let Some(recorder) = self.lineage.recorder() {
                durable = recorder.sync(|| self.last_sequence)?;
            } else {
                for log in self.tree.live_closed_logs() {
                    log.lock().sync(self.tree.dir())?;
                }
                self.log.sync(self.tree.dir())?;
            }
            self.last_synced = self.last_sequence;
        }
        Ok(durable)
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
    /// failure, which only the next write gets over. But a log that feeds are waiting for is left
    /// at once.
    pub(super) fn try_start_flush(&mut self) -> Result<bool> {
        if self.lineage.has_unsyncable_log() && !matches!(self.health, Health::Poisoned(_)) {
            if self.background.has_room() {
                self.leave_failed_log()?;
            }
            return Ok(true);
        }
        let is_sound = matches!(self.health, Health::Sound);
        if is_sound && self.background.has_room() {
            self.step(Self::start_flush)?;
        }
        Ok(is_sound)
    }

    /// The one step by which a range delete, a load or a branch takes its place in the order of
    /// writes. Every earlier write must be in a table, or a power cut could keep this one and lose
    /// those. Returns the sequence number that it takes.
    ///
    /// The edit names a new log. A reader that has missed the edit then finds that this log does
    /// not continue the one before, and so never shows a later write without this one.
    pub(crate) fn commit_edit(&mut self, edit: TableEdit<'_>) -> Result<SequenceNumber> {
        let TableEdit { step, removed, added, levels, alteration } = edit;
        let (sequence, jobs) = (self.next_sequence()?, &self.background.jobs);
        let staged = step.stage(&self.tree, self.lineage.history(), sequence, &added, jobs)?;
        let log = Log::create(self.tree.dir(), self.next_file_number())
            .inspect_err(|_| staged.iter().for_each(|staged| staged.discard(self.tree.dir())))?;
        let flushed = Flushed { next_log: log.number(), last_sequence: sequence };
        let history = step.history_after(self.lineage.history(), sequence);
        self.replace_log(log)?;
        (self.last_sequence, self.health) = (sequence, Health::Failed);

        self.lineage.begin_edit(staged);
        let new_history =
            history.clone().map(|it| self.background.jobs.prepare_history(it, flushed));
        let mut new_history = new_history.transpose()?;
        new_history.iter_mut().for_each(|new| step.complete_note(&mut new.note, staged));
        // This also syncs the name of the log, whose absence will then prove that it was replaced.
        let added = levels.into_iter().zip(added.finish()?).collect();
        let change = Change { removed, added, flushed: Some(flushed), pointer: None };
        let edit =
            Edit::Tables { change, sequence: Some(sequence), alteration, history: new_history };
        self.tree.install(edit)?;
        self.last_synced = sequence;
        self.lineage.finish_edit(history);
        step.count(&self.counters);
        self.tree.announce_flushed(sequence);

        // The write is durable, so from here on a failure concerns only later ones.
        if let Step::Close = step {
            // The log stays empty. goleveldb would count its first batch as a write of its own.
            self.health = Health::Sound;
        } else if self.log.start(sequence.plus(1)).is_ok() {
            self.lineage.begin_log(&mut self.log, sequence);
            self.health = Health::Sound;
        }
        self.tree.remove_obsolete_logs();
        Ok(sequence)
    }

    /// `None` if the database has writes and no history.
    pub(crate) fn position(&self) -> Option<Position> {
        match self.lineage.history() {
            Some(history) => Some(history.position_at(self.last_sequence)),
            None => self.tree.read_state().position_at(self.last_sequence),
        }
    }

    /// Makes the next writes those of `stretch`, which another database made.
    pub(crate) fn follow(&mut self, stretch: Stretch) -> Result<()> {
        if !self.lineage.is_in(stretch.branch) {
            self.begin_branch(stretch)?;
        }
        self.lineage.set_following(true);
        Ok(())
    }

    /// Call before any write that is the database's own. The first promotes a standby.
    #[inline]
    pub(crate) fn take_own_branch(&mut self) -> Result<()> {
        if self.lineage.is_following()
            && let Some(previous) = self.position()
        {
            self.begin_branch(Stretch { previous, branch: Branch::new(previous), len: 0 })?;
            self.lineage.set_following(false);
        }
        Ok(())
    }

    #[cold]
    fn begin_branch(&mut self, origin: Stretch) -> Result<()> {
        self.lineage.partial_load = None;
        let background = self.background.clone();
        background.wait_for(self.start_flush()?)?;
        self.commit_edit(TableEdit::empty(Step::Branch(origin), &background.jobs))?;
        // The commit leaves a failure to start the log for the next write to get over.
        self.get_over_failure()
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
        self.replace_log(log)?;
        self.lineage.skip_failed_writes(self.tree.visible(), self.last_sequence);
        self.lineage.begin_log(&mut self.log, self.last_sequence);
        let flush = PendingFlush { flushed, history: self.lineage.history().cloned() };
        self.tree
            .install(Edit::SwitchMemtable { memtable: self.memtable.memtable().clone(), flush })
    }

    fn replace_log(&mut self, log: Log) -> Result<()> {
        self.lineage.recorder().iter().for_each(|recorder| recorder.end_log(self.tree.visible()));
        self.tree.install(Edit::CloseLog(mem::replace(&mut self.log, log)))
    }

    #[inline]
    pub(crate) fn get_over_failure(&mut self) -> Result<()> {
        if matches!(self.health, Health::Sound) && !self.lineage.has_unsyncable_log() {
            return Ok(());
        }
        self.recover_from_failure()
    }

    fn leave_failed_log(&mut self) -> Result<()> {
        // A load's tables would be older than the flush, and its sequence number may be used up.
        (self.health, self.lineage.partial_load) = (Health::Failed, None);
        self.make_room()?;
        self.lineage.recorder().iter().for_each(|recorder| recorder.note_new_log());
        self.health = Health::AwaitingFlush;
        Ok(())
    }

    #[cold]
    fn recover_from_failure(&mut self) -> Result<()> {
        match &self.health {
            Health::Poisoned(error) => return Err(error.clone()),
            Health::AwaitingFlush if !self.lineage.has_unsyncable_log() => {}
            _ => self.leave_failed_log()?,
        }
        self.background.wait_for(Awaited::FlushOfLogsBelow(self.log.number()))?;
        self.lineage.discard_failed_edit(self.tree.dir());
        self.health = Health::Sound;
        Ok(())
    }

    /// The last step of closing, when no other thread is left. Memtables stay in their logs, unless
    /// one of those has failed, or the database has a history.
    pub(crate) fn close(mut self) -> Result<()> {
        self.lineage.partial_load = None;
        if self.lineage.history().is_some() && !matches!(self.health, Health::Poisoned(_)) {
            // The next open recovers the history as after a crash.
            if let Err(error) = self.close_history() {
                log::warn!("{error}");
                self.lineage
                    .recorder()
                    .iter()
                    .for_each(|it| _ = it.sync_visible(|| self.tree.visible()));
            }
        }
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

    /// Leaves no write in a log, which another engine would remove, and notes that any later one is
    /// not the history's.
    fn close_history(&mut self) -> Result<()> {
        let background = self.background.clone();
        if self.memtable.memtable().entries() > 0 || matches!(self.health, Health::Failed) {
            self.switch_memtable()?;
            if matches!(self.health, Health::Failed) {
                self.health = Health::AwaitingFlush;
            }
        }
        while self.tree.read_state().immutable_memtables() > 0 {
            background.jobs.flush()?;
        }
        self.commit_edit(TableEdit::empty(Step::Close, &background.jobs)).map(drop)
    }

    /// Java's iq80 port numbers its log by the MANIFEST alone. A log of ours with a higher number
    /// would stay live, and be replayed over newer writes. An empty edit records the counter.
    fn record_file_numbers(&self) {
        let edit = Edit::tables(Change::default(), None);
        // No write depends on it, so a full disk must not make it fail the close.
        if let Err(error) = self.tree.install(edit) {
            log::warn!("{error}");
        }
    }
}
