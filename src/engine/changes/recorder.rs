//! Keeping the changes of a primary: syncing its logs in time, telling feeds how far they may read,
//! and handing retired logs to the archive.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering, fence};
use std::time::Instant;

use super::unnamed_segment::{LogState, UnnamedSegment};
use crate::engine::log::Log;
use crate::error::Result;
use crate::format::file_name::{FileName, FileNumber};
use crate::format::key::SequenceNumber;
use crate::fs::Directory;
use crate::history::{
    Archive, Head, HeadFile, LiveSegment, Position, Segment, Stretch, stage_batches,
};
use crate::process::Reminder;
use crate::sync::{Condvar, Mutex};
use crate::version::FileNumbers;

/// Locks are taken in the order of the fields, after the write lock. No I/O happens under `state`.
pub(in crate::engine) struct Recorder {
    /// Every sync of a log happens under it. A system reports a failure to one caller only, and the
    /// other would take the lost pages for synced.
    syncing: Mutex<()>,
    archive: Mutex<Archive>,
    /// `None` once the directory's lock may be another's.
    head_file: Mutex<Option<HeadFile>>,
    state: Mutex<State>,
    /// Notified when the durable position moves, and at the close.
    news: Condvar,
    sync_soon: Reminder,
    /// Whether a background sync waits for its turn. On a slow disk, they must not pile up.
    is_sync_queued: AtomicBool,
    needs_new_log: AtomicBool,
    has_failed_to_archive: AtomicBool,
    /// The archive's size, for those who must not wait for its lock.
    kept_bytes: AtomicU64,
    limit: u64,
    dir: Directory,
}

struct State {
    /// The segments that have no names yet, oldest first.
    entries: VecDeque<UnnamedSegment>,
    /// The last two that have got theirs: a range delete or a load retires a log too.
    recent: Vec<Segment>,
    durable: Position,
    /// The entries below this number are committed, and in tables.
    first_live_log: FileNumber,
    waiting_feeds: usize,
    is_closed: bool,
}

impl State {
    /// Takes the oldest entry, whose segment has its name now.
    fn note_named(&mut self) -> Option<UnnamedSegment> {
        let entry = self.entries.pop_front()?;
        self.recent.drain(..self.recent.len().saturating_sub(1));
        self.recent.push(entry.live.segment);
        self.recent.sort_by_key(|segment| segment.stretch.previous.writes());
        Some(entry)
    }

    fn log_mut(&mut self, number: FileNumber) -> Option<&mut LogState> {
        self.entries.iter_mut().find(|entry| entry.number == number)?.log.as_mut()
    }
}

impl Recorder {
    /// The database is durable at `position`, and `staged` are committed.
    pub(super) fn new(
        dir: &Directory,
        archive: Archive,
        position: Position,
        staged: Vec<LiveSegment>,
        sync_soon: Reminder,
    ) -> Self {
        let (entries, first_live_log) =
            (staged.into_iter().map(UnnamedSegment::staged).collect(), FileNumber(0));
        Self {
            syncing: Mutex::default(),
            kept_bytes: AtomicU64::new(archive.size()),
            limit: archive.limit(),
            archive: Mutex::new(archive),
            head_file: Mutex::new(Some(HeadFile::new(dir.clone()))),
            state: Mutex::new(State {
                entries,
                recent: Vec::new(),
                durable: position,
                first_live_log,
                waiting_feeds: 0,
                is_closed: false,
            }),
            news: Condvar::default(),
            sync_soon,
            is_sync_queued: AtomicBool::new(false),
            needs_new_log: AtomicBool::new(false),
            has_failed_to_archive: AtomicBool::new(false),
            dir: dir.clone(),
        }
    }

    pub(crate) fn limit(&self) -> u64 {
        self.limit
    }

    pub(crate) fn kept_bytes(&self) -> u64 {
        self.kept_bytes.load(Ordering::Relaxed)
    }
}

/// What the writer calls, with the write lock.
impl Recorder {
    /// A log takes the writes after the sequence number `after`, which continue the empty `origin`.
    pub(crate) fn begin_log(&self, sync_handle: Log, after: SequenceNumber, origin: Stretch) {
        self.state.lock().entries.push_back(UnnamedSegment::of_log(sync_handle, after, origin));
    }

    /// The log takes no more writes. `last` is the last that succeeded.
    pub(crate) fn end_log(&self, last: SequenceNumber) {
        let mut state = self.state.lock();
        let Some(entry) = state.entries.back_mut() else { return };
        entry.live.segment.stretch = entry.stretch_at(last);
        entry.log.iter_mut().for_each(|log| log.has_ended = true);
        if entry.log.is_some() && entry.live.segment.stretch.len == 0 {
            state.entries.pop_back();
        }
    }

    /// An edit has committed `staged`, a range delete or a load.
    pub(crate) fn add_staged(&self, live: LiveSegment) {
        self.state.lock().entries.push_back(UnnamedSegment::staged(live));
    }

    /// Call when a write that was not synced is visible. False if no thread can see to it.
    #[inline]
    pub(crate) fn sync_soon(&self) -> bool {
        // Either this finds the reminder cleared, or the sync that has cleared it finds the write.
        fence(Ordering::SeqCst);
        self.sync_soon.set()
    }

    /// Whether a sync has failed. The writer then leaves the log, and waits for its flush.
    #[inline]
    pub(crate) fn needs_new_log(&self) -> bool {
        self.needs_new_log.load(Ordering::Relaxed)
    }

    pub(crate) fn note_new_log(&self) {
        self.needs_new_log.store(false, Ordering::Relaxed);
    }
}

/// Syncing.
impl Recorder {
    /// Syncs the logs up to the write that `last` gives. Returns the position there, unless that is
    /// known to be durable already.
    pub(crate) fn sync(&self, last: impl FnOnce() -> SequenceNumber) -> Result<Option<Position>> {
        let _syncing = self.syncing.lock();
        self.is_sync_queued.store(false, Ordering::SeqCst);
        fence(Ordering::SeqCst);
        let state = self.state.lock();
        let (last, mut reached) = (last(), None);
        let logs = state.entries.iter().filter(|entry| entry.number >= state.first_live_log);
        let logs: Vec<_> = logs.cloned().collect();
        drop(state);
        for entry in logs.iter().filter(|entry| entry.log.is_some()) {
            let stretch = entry.stretch_at(last);
            self.sync_log(entry, stretch.len)?;
            if stretch.len > 0 {
                reached = Some(stretch.end());
            }
        }
        Ok(reached)
    }

    /// Call with `syncing`, and a copy of the entry that was made under it.
    fn sync_log(&self, entry: &UnnamedSegment, len: u64) -> Result<()> {
        let log = match &entry.log {
            Some(LogState { failure: Some(failure), .. }) => return Err(failure.clone()),
            Some(log) if log.synced < len => log,
            _ => return Ok(()),
        };
        let synced = log.sync_handle.lock().sync_for_other_handle(&self.dir);
        if let Some(log) = self.state.lock().log_mut(entry.number) {
            match &synced {
                Ok(()) => log.synced = len,
                Err(error) => log.failure = Some(error.clone()),
            }
        }
        synced.inspect_err(|_| self.needs_new_log.store(true, Ordering::Relaxed))
    }

    /// Syncs the writes that readers see, which end at `visible`, and tells the feeds.
    pub(crate) fn sync_visible(&self, visible: impl FnOnce() -> SequenceNumber) -> Result<()> {
        self.sync(visible)?.into_iter().for_each(|position| self.announce(position));
        Ok(())
    }

    pub(crate) fn sync_in_background(
        &self,
        visible: impl FnOnce() -> SequenceNumber,
    ) -> Result<()> {
        if self.is_sync_queued.swap(true, Ordering::SeqCst) {
            return Ok(());
        }
        self.sync_visible(visible)?;
        self.publish()
    }

    /// Lets feeds read up to `position`, whose writes are durable and visible.
    pub(crate) fn announce(&self, position: Position) {
        let mut state = self.state.lock();
        if position.writes() <= state.durable.writes() {
            return;
        }
        state.durable = position;
        if state.waiting_feeds > 0 {
            self.news.notify_all();
        }
        drop(state);
        if self.publish().is_err() {
            // That reports the failure, and tries again.
            self.sync_soon.set();
        }
    }

    /// Tells other processes how things stand.
    pub(crate) fn publish(&self) -> Result<()> {
        match &mut *self.head_file.lock() {
            Some(file) => file.publish(self.head()),
            None => Ok(()),
        }
    }
}

/// Retiring logs.
impl Recorder {
    /// A failure stays with its log, for [`secure_logs_below`](Self::secure_logs_below) to get over.
    pub(crate) fn sync_logs_below(&self, next_log: FileNumber) {
        let _syncing = self.syncing.lock();
        for entry in self.entries_below(next_log) {
            let _ = self.sync_log(&entry, entry.live.segment.stretch.len);
        }
    }

    fn entries_below(&self, next_log: FileNumber) -> Vec<UnnamedSegment> {
        self.state.lock().entries.iter().filter(|it| it.number < next_log).cloned().collect()
    }

    /// Makes the changes of the logs below `next_log` durable, so that the tables never get ahead of
    /// the history. Returns every segment below it that has no name yet.
    pub(crate) fn secure_logs_below(
        &self,
        next_log: FileNumber,
        numbers: &FileNumbers,
    ) -> Result<Vec<LiveSegment>> {
        let entries = self.entries_below(next_log);
        // The flush does not wait for a sync of later logs that it has no need of.
        if entries.iter().all(UnnamedSegment::is_synced) {
            return Ok(entries.iter().map(|entry| entry.live).collect());
        }
        let _syncing = self.syncing.lock();
        let mut segments = Vec::new();
        for mut entry in self.entries_below(next_log) {
            let stretch = entry.live.segment.stretch;
            if let (FileName::Log(_), Some(log)) = (entry.live.file, &entry.log)
                && self.sync_log(&entry, stretch.len).is_err()
            {
                // A second sync would not bring back lost pages, but they can still be read.
                let file = self.dir.open(entry.live.file)?;
                entry.live = stage_batches(&self.dir, numbers.take(), [file], log.after, stretch)?;
                self.replace_failed_log(entry.number, entry.live);
            }
            segments.push(entry.live);
        }
        Ok(segments)
    }

    /// The log keeps its failure, so that no sync counts before the flush has ended.
    fn replace_failed_log(&self, number: FileNumber, copy: LiveSegment) {
        let mut state = self.state.lock();
        let entry = state.entries.iter_mut().find(|entry| entry.number == number);
        entry.into_iter().for_each(|entry| entry.live = copy);
    }

    /// An edit has put every write before `next_log` into tables, so those logs need no more syncs.
    pub(crate) fn note_flush(&self, next_log: FileNumber) {
        self.state.lock().first_live_log = next_log;
    }

    pub(crate) fn keeps_log(&self, number: FileNumber) -> bool {
        self.state.lock().entries.iter().any(|entry| entry.live.file == FileName::Log(number))
    }

    /// Gives the segments below `first_live_log` their names, and removes those beyond the limit.
    pub(crate) fn archive(&self, first_live_log: FileNumber) -> Result<()> {
        let mut archive = self.archive.lock();
        self.has_failed_to_archive.store(true, Ordering::Relaxed);
        let next = || {
            let state = self.state.lock();
            let oldest = state.entries.front();
            oldest.filter(|it| it.number < first_live_log).map(|it| it.live)
        };
        while let Some(live) = next() {
            archive.add(&live)?;
            let _closed_without_the_lock = self.state.lock().note_named();
        }
        // On a full disk, only the removals can make room for the head.
        let published = self.publish();
        let trimmed = archive.trim();
        self.kept_bytes.store(archive.size(), Ordering::Relaxed);
        trimmed.and(published)?;
        self.has_failed_to_archive.store(false, Ordering::Relaxed);
        Ok(())
    }

    pub(crate) fn has_failed_to_archive(&self) -> bool {
        self.has_failed_to_archive.load(Ordering::Relaxed)
    }

    /// Closes every file, once nothing is written any more.
    pub(crate) fn release(&self) {
        *self.head_file.lock() = None;
        let _closed_without_the_lock = std::mem::take(&mut self.state.lock().entries);
    }
}

/// What feeds in this process call.
impl Recorder {
    pub(crate) fn head(&self) -> Head {
        let State { entries, recent, durable, .. } = &*self.state.lock();
        let live = entries.iter().filter_map(|entry| entry.durable_part(*durable));
        Head { durable: *durable, recent: recent.clone(), live: live.collect() }
    }

    /// Returns when the durable position is no longer `known`, at the deadline, or at the close.
    pub(crate) fn wait_beyond(&self, known: Position, deadline: Instant) {
        let mut state = self.state.lock();
        while state.durable.writes() <= known.writes()
            && !state.is_closed
            && Instant::now() < deadline
        {
            state.waiting_feeds += 1;
            state = self.news.wait_until(state, deadline);
            state.waiting_feeds -= 1;
        }
    }

    pub(crate) fn wake_feeds_for_good(&self) {
        self.state.lock().is_closed = true;
        self.news.notify_all();
    }
}
