//! The data of an open database: its memtables and tables, and who may still read the old ones.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Instant;

use arc_swap::{ArcSwap, Guard};

use super::changes::Recorder;
use super::dead_spans::DeadSpans;
use super::log::Log;
use super::obsolete::ObsoleteFiles;
use super::read_state::ReadState;
use super::snapshots::{Alteration, HeldSnapshot, SnapshotUse, Snapshots};
use crate::clock::Clock;
use crate::compaction::Expiry;
use crate::comparator::KeyOrder;
use crate::error::{Error, ErrorKind, Result};
use crate::format::file_name::{FileName, FileNumber};
use crate::format::key::SequenceNumber;
use crate::fs::Directory;
use crate::history::{History, HistoryNote};
use crate::memtable::Memtable;
use crate::process::{Process, Reminder};
use crate::sync::{Mutex, Padded};
use crate::table::TableCache;
use crate::version::{Change, Flushed, Pointers, VersionSet, note};

/// One change to a [`Tree`].
pub(super) enum Edit {
    /// The log takes no more writes. It stays open for syncs until a change of tables replaces it.
    CloseLog(Log),
    /// `memtable` takes the writes from now on. The one before becomes immutable, and its flush will
    /// record `flush`.
    SwitchMemtable { memtable: Arc<Memtable>, flush: PendingFlush },
    /// A flush, a compaction, a range delete or a bulk load. It is made durable before it shows.
    Tables {
        change: Change,
        /// The number that a range delete or a load takes in the order of writes.
        sequence: Option<SequenceNumber>,
        alteration: Option<Alteration>,
        /// Given with each change that names a new log, if there is a history.
        history: Option<NewHistory>,
    },
    /// What a read-only engine has found on disk.
    CatchUp { state: ReadState, sequence: SequenceNumber, pointers: Pointers },
}

impl Edit {
    /// A change of the tables that is no write, and names no new log.
    pub(super) fn tables(change: Change, alteration: Option<Alteration>) -> Self {
        Self::Tables { change, sequence: None, alteration, history: None }
    }
}

/// What the flush of an immutable memtable will record.
#[derive(Clone)]
pub(super) struct PendingFlush {
    pub(super) flushed: Flushed,
    /// As it was when the next log began.
    pub(super) history: Option<Arc<History>>,
}

/// The history for readers, and what the MANIFEST is to say of it.
pub(super) struct NewHistory {
    pub(super) history: Arc<History>,
    pub(super) note: HistoryNote,
}

/// [`install`](Self::install) is the only way to change which memtables and tables it has. Locks are
/// taken in the order of the fields.
pub(super) struct Tree {
    /// `None` if the database is read-only or closed.
    versions: Mutex<Option<VersionSet>>,
    /// Held while logs are removed, so that a second caller returns only when they are gone.
    log_removal: Mutex<()>,
    state: Mutex<State>,
    snapshots: Snapshots,
    obsolete: Arc<ObsoleteFiles>,
    dead_spans: Arc<DeadSpans>,
    /// `None` if the database is read-only.
    housekeeping: Option<Reminder>,
    /// `None` unless this is a primary that keeps changes.
    recorder: Option<Arc<Recorder>>,
    expiry: Expiry,
    read_state: ArcSwap<ReadState>,
    /// The last write that readers may see.
    visible: Padded<AtomicU64>,
    is_closed: AtomicBool,
    process: Process,
    dir: Directory,
    order: KeyOrder,
    cache: Arc<TableCache>,
}

#[derive(Default)]
struct State {
    pointers: Arc<Pointers>,
    /// Oldest first.
    flushes: VecDeque<PendingFlush>,
    /// Oldest first. Those below `first_live_log` are obsolete.
    closed_logs: Vec<(FileNumber, Arc<Mutex<Log>>)>,
    first_live_log: FileNumber,
}

impl Tree {
    /// An empty tree. It sets `housekeeping` when a reader lets go of something that takes up space.
    pub(super) fn new(
        dir: Directory,
        cache: Arc<TableCache>,
        clock: Clock,
        housekeeping: Option<Reminder>,
    ) -> Self {
        Self {
            versions: Mutex::default(),
            log_removal: Mutex::default(),
            state: Mutex::default(),
            snapshots: Snapshots::new(housekeeping.clone()),
            obsolete: ObsoleteFiles::new(dir.clone(), housekeeping.clone()),
            dead_spans: Arc::default(),
            housekeeping,
            recorder: None,
            expiry: Expiry::new(clock),
            read_state: ArcSwap::default(),
            visible: Padded::default(),
            is_closed: AtomicBool::new(false),
            process: Process::current(),
            order: cache.options().order.clone(),
            dir,
            cache,
        }
    }

    /// A tree that records its changes in `versions`, whose tables hold every write so far.
    pub(super) fn with_manifest(
        mut self,
        versions: VersionSet,
        memtable: Arc<Memtable>,
        history: Option<Arc<History>>,
        recorder: Option<Arc<Recorder>>,
    ) -> Self {
        let (version, flushed) = (versions.current().clone(), versions.flushed().last_sequence);
        self.read_state.store(Arc::new(ReadState {
            memtables: vec![memtable],
            version,
            flushed,
            generation: 0,
            history,
        }));
        self.publish(flushed);
        self.state.get_mut().first_live_log = versions.flushed().next_log;
        self.state.get_mut().pointers = Arc::new(versions.pointers().clone());
        Self { versions: Mutex::new(Some(versions)), recorder, ..self }
    }

    pub(super) fn recorder(&self) -> Option<&Arc<Recorder>> {
        self.recorder.as_ref()
    }

    #[inline]
    pub(super) fn expiry(&self) -> &Expiry {
        &self.expiry
    }

    pub(super) fn dir(&self) -> &Directory {
        &self.dir
    }

    #[inline]
    pub(super) fn order(&self) -> &KeyOrder {
        &self.order
    }

    #[inline]
    pub(super) fn cache(&self) -> &Arc<TableCache> {
        &self.cache
    }

    #[inline]
    pub(super) fn dead_spans(&self) -> &Arc<DeadSpans> {
        &self.dead_spans
    }

    /// Load this before the [sequence number](Self::visible) to read at. In a later state, a
    /// compaction could have dropped a version that an earlier number needs.
    #[inline]
    pub(super) fn read_state(&self) -> Guard<Arc<ReadState>> {
        self.read_state.load()
    }

    #[inline]
    pub(super) fn visible(&self) -> SequenceNumber {
        SequenceNumber(self.visible.0.load(Ordering::Acquire))
    }

    /// The state and the sequence number for a read of several keys. A range delete or a load is in
    /// the state alone, so a state from before one must not be read with a later write's number.
    pub(super) fn latest(&self) -> (Arc<ReadState>, SequenceNumber) {
        loop {
            let (state, sequence) = (self.read_state.load_full(), self.visible());
            if Arc::ptr_eq(&state, &self.read_state.load()) {
                return (state, sequence);
            }
        }
    }

    /// Like [`latest`](Self::latest), and never in the middle of an edit: a read that begins later
    /// sees all that the sequence number stands for.
    pub(super) fn settled(&self) -> (Arc<ReadState>, SequenceNumber) {
        let _snapshots = self.snapshots.lock();
        self.latest()
    }

    /// Shows readers the writes up to `sequence`, which are in the memtables.
    #[inline]
    pub(super) fn publish(&self, sequence: SequenceNumber) {
        self.visible.0.store(sequence.0, Ordering::Release);
    }

    pub(super) fn snapshot(&self, purpose: SnapshotUse) -> HeldSnapshot {
        self.snapshots.take(|| self.visible(), purpose)
    }

    /// In rising order.
    pub(super) fn snapshot_sequences(&self) -> Vec<SequenceNumber> {
        self.snapshots.lock().sequences()
    }

    /// How many snapshots are open, and when the oldest was taken.
    pub(super) fn count_snapshots(&self) -> (usize, Option<Instant>) {
        self.snapshots.lock().count_and_oldest()
    }

    pub(super) fn oldest_snapshot(&self) -> SequenceNumber {
        self.snapshots.lock().oldest()
    }

    pub(super) fn compact_pointers(&self) -> Arc<Pointers> {
        self.state.lock().pointers.clone()
    }

    /// The memtable to flush next, and what that flush must record.
    pub(super) fn oldest_immutable(&self) -> Option<(Arc<Memtable>, PendingFlush)> {
        let state = self.state.lock();
        let flush = state.flushes.front()?.clone();
        Some((self.read_state().memtables.last()?.clone(), flush))
    }

    /// The closed logs whose writes are not in tables yet, oldest first.
    pub(super) fn live_closed_logs(&self) -> Vec<Arc<Mutex<Log>>> {
        let state = self.state.lock();
        let live = state.closed_logs.iter().filter(|(number, _)| *number >= state.first_live_log);
        live.map(|(_, log)| log.clone()).collect()
    }

    /// For logs that are about to be synced and kept. Their reserved space would be written too, and
    /// count against the limit, but it does no other harm.
    pub(super) fn trim_logs_below(&self, next_log: FileNumber) {
        for log in self.live_closed_logs() {
            let mut log = log.lock();
            if log.number() < next_log {
                let _ = log.trim();
            }
        }
    }

    /// Only a change of tables can fail, and nothing has then changed in memory.
    pub(super) fn install(&self, edit: Edit) -> Result<()> {
        match edit {
            Edit::CloseLog(log) => {
                self.state.lock().closed_logs.push((log.number(), Arc::new(Mutex::new(log))));
            }
            Edit::SwitchMemtable { memtable, flush } => {
                let mut state = self.state.lock();
                state.flushes.push_back(flush);
                let mut next = ReadState::clone(&self.read_state());
                next.memtables.insert(0, memtable);
                self.read_state.store(Arc::new(next));
            }
            Edit::Tables { change, sequence, alteration, history } => {
                // Housekeeping measures what those hide, and what will expire.
                let has_deletions = change.added.iter().any(|(_, file)| file.has_deletions());
                self.change_tables(change, sequence, alteration, history)?;
                if has_deletions || self.expiry.is_in_use() {
                    self.request_housekeeping();
                }
            }
            Edit::CatchUp { state: mut next, sequence, pointers } => {
                let mut state = self.state.lock();
                let old = self.read_state.load_full();
                next.generation = old.generation + u64::from(!old.has_same_parts_as(&next));
                state.pointers = Arc::new(pointers);
                let snapshots = self.snapshots.lock();
                snapshots.pin(&old, None);
                self.publish(sequence);
                self.read_state.store(Arc::new(next));
            }
        }
        Ok(())
    }

    fn change_tables(
        &self,
        mut change: Change,
        sequence: Option<SequenceNumber>,
        alteration: Option<Alteration>,
        history: Option<NewHistory>,
    ) -> Result<()> {
        let mut versions = self.versions.lock();
        let versions = versions.as_mut().ok_or_else(Error::closed)?;
        if let Some(new) = &history {
            change.pointer = note::with_history(versions.pointers(), &new.note.to_text());
        }
        versions.commit(&change)?;

        let mut state = self.state.lock();
        let old = self.read_state.load_full();
        let mut next = ReadState { version: versions.current().clone(), ..ReadState::clone(&old) };
        if let Some(flushed) = change.flushed {
            while state.flushes.front().is_some_and(|it| it.flushed.next_log <= flushed.next_log) {
                state.flushes.pop_front();
                next.memtables.pop();
            }
            state.first_live_log = flushed.next_log;
            self.recorder.iter().for_each(|recorder| recorder.note_flush(flushed.next_log));
            next.flushed = flushed.last_sequence;
        }
        if let Some(new) = history {
            next.history = Some(new.history);
        }
        next.generation += u64::from(sequence.is_some() || alteration.is_some());
        state.pointers = Arc::new(versions.pointers().clone());
        change.into_dropped_tables().for_each(|file| self.obsolete.add_table(file));

        // No snapshot may get the new sequence number without the new tables, or the altered tables
        // without having been pinned to the old ones.
        let snapshots = self.snapshots.lock();
        if let Some(alteration) = &alteration {
            snapshots.pin(&old, Some(alteration));
        }
        if let Some(sequence) = sequence {
            self.publish(sequence);
        }
        self.read_state.store(Arc::new(next));
        Ok(())
    }

    /// Lets feeds read the writes up to `sequence`, which an edit has put into tables.
    pub(super) fn announce_flushed(&self, sequence: SequenceNumber) {
        if let Some(recorder) = &self.recorder
            && let Some(position) = self.read_state.load_full().position_at(sequence)
        {
            recorder.announce(position);
        }
    }

    /// Replaces a MANIFEST whose last write failed, which frees the tables that it may have named.
    pub(super) fn roll_failed_manifest(&self) -> Result<()> {
        match &mut *self.versions.lock() {
            Some(versions) => versions.roll_if_failed(),
            None => Ok(()),
        }
    }

    /// The one place where logs are retired.
    pub(super) fn remove_obsolete_logs(&self) {
        let _removal = self.log_removal.lock();
        let mut state = self.state.lock();
        let count = state.closed_logs.partition_point(|(number, _)| *number < state.first_live_log);
        let obsolete: Vec<_> = state.closed_logs.drain(..count).collect();
        let first_live_log = state.first_live_log;
        drop(state);
        let recorder = self.recorder.as_deref();
        for (number, log) in obsolete {
            drop(log);
            if !recorder.is_some_and(|recorder| recorder.keeps_log(number)) {
                self.obsolete.remove(FileName::Log(number));
            }
        }
        if let Some(Err(error)) = recorder.map(|recorder| recorder.archive(first_live_log)) {
            log::warn!("{error}");
            self.request_housekeeping();
        }
    }

    /// Removes the obsolete tables that no reader holds any more.
    pub(super) fn remove_obsolete_tables(&self) {
        if self.obsolete.remove_unused_tables() {
            self.cache.forget_dropped();
        }
    }

    pub(super) fn retry_failed_removals(&self) -> Result<()> {
        if let Some(recorder) = self.recorder.as_ref().filter(|it| it.has_failed_to_archive()) {
            let _removal = self.log_removal.lock();
            let first_live_log = self.state.lock().first_live_log;
            recorder.archive(first_live_log)?;
        }
        self.obsolete.retry_failed_removals()
    }

    /// Has housekeeping done in a while. Nothing else makes an idle database wake a thread. False
    /// if there is no thread to be had.
    pub(super) fn request_housekeeping(&self) -> bool {
        self.housekeeping.as_ref().is_some_and(Reminder::set)
    }

    #[inline]
    pub(super) fn check_open(&self) -> Result<()> {
        if self.is_closed.load(Ordering::Acquire) { Err(Error::closed()) } else { Ok(()) }
    }

    /// Whether this process is a forked child of the one that opened the database.
    #[inline]
    pub(super) fn is_inherited(&self) -> bool {
        !self.process.is_current()
    }

    /// For calls that change files or wait for threads, which a forked child does not have.
    #[inline]
    pub(super) fn check_owner(&self) -> Result<()> {
        if self.is_inherited() {
            let message = "the database belongs to the parent of this process";
            return Err(Error::new(ErrorKind::Closed, message));
        }
        self.check_open()
    }

    /// For long work, which looks at it now and then.
    pub(super) fn closed_flag(&self) -> &AtomicBool {
        &self.is_closed
    }

    /// From now on reads and new work fail.
    pub(super) fn begin_closing(&self) {
        self.is_closed.store(true, Ordering::Release);
    }

    /// Lets go of all data, once nothing changes it any more. Cursors that outlive the database
    /// keep no file open, and none on disk.
    pub(super) fn release(&self) {
        *self.versions.lock() = None;
        self.remove_obsolete_logs();
        self.recorder.iter().for_each(|recorder| recorder.release());
        let _state = mem::take(&mut *self.state.lock());
        for (_, file) in self.read_state.swap(Arc::default()).version.tables() {
            self.cache.close(file);
        }
        self.obsolete.remove_all(&self.cache);
    }
}
