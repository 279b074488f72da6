//! Flushes and compactions of one tree, with their I/O, on whichever thread calls it.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use crate::compaction::{
    self, Action, Claim, Compaction, Keep, Picker, Plan, TableFactory, Tuning, UserFilter,
};
use crate::engine::snapshots::Alteration;
use crate::engine::stats::LevelStats;
use crate::engine::tree::{Edit, NewHistory, PendingFlush, Tree};
use crate::error::Result;
use crate::events::{Event, EventSink};
use crate::format::file_name::FileNumber;
use crate::format::key::SequenceNumber;
use crate::history::{History, HistoryNote};
use crate::options::Options;
use crate::process::{Purpose, Task};
use crate::sync::Mutex;
use crate::version::{Change, Flushed, LEVELS, size_of_tables};

pub(crate) struct Jobs {
    tree: Arc<Tree>,
    pub(crate) factory: Arc<TableFactory>,
    pub(crate) tuning: Tuning,
    pub(super) events: EventSink,
    filter: Option<UserFilter>,
    pub(crate) keeps_old_versions: bool,
    /// What has been read and written for each level.
    work: Mutex<[LevelStats; LEVELS]>,
}

impl Jobs {
    pub(in crate::engine) fn new(
        tree: Arc<Tree>,
        factory: TableFactory,
        options: &Options,
    ) -> Self {
        Self {
            tree,
            factory: Arc::new(factory),
            tuning: options.tuning(),
            events: options.events.clone(),
            filter: options.compaction_filter.clone(),
            keeps_old_versions: options.keep_old_versions,
            work: Mutex::default(),
        }
    }

    fn keep(&self) -> Keep {
        match self.keeps_old_versions {
            true => Keep::All,
            false => Keep::Visible(self.tree.snapshot_sequences()),
        }
    }

    /// No version that was replaced after this may be dropped.
    fn oldest_snapshot(&self) -> SequenceNumber {
        if self.keeps_old_versions { SequenceNumber(0) } else { self.tree.oldest_snapshot() }
    }

    /// Flushes the oldest immutable memtable. Only one flush may run at a time, since level 0 is
    /// ordered by file number.
    pub(crate) fn flush(&self) -> Result<()> {
        let Some((memtable, pending)) = self.tree.oldest_immutable() else { return Ok(()) };
        let PendingFlush { flushed, history } = pending;
        let start = Instant::now();
        self.tree.roll_failed_manifest()?;
        let log_sync = self.start_syncing_logs_below(flushed.next_log);
        let tables = compaction::flush(&self.factory, &memtable, &self.keep())?;
        log_sync.into_iter().for_each(Task::join);
        let history = history.map(|history| self.prepare_history(history, flushed)).transpose()?;
        let tables = tables.finish()?;
        let bytes_written = size_of_tables(&tables);
        let added = tables.into_iter().map(|file| (0, file)).collect();
        let change = Change { added, flushed: Some(flushed), ..Change::default() };
        self.tree.install(Edit::Tables { change, sequence: None, alteration: None, history })?;
        self.tree.announce_flushed(flushed.last_sequence);
        let duration = start.elapsed();
        self.count(0, 0, bytes_written, duration);
        self.events.emit(Event::Flushed { bytes_written, duration });
        Ok(())
    }

    /// Logs that are kept must be synced before their flush ends, so that is done beside it.
    fn start_syncing_logs_below(&self, next_log: FileNumber) -> Option<Task<()>> {
        let (recorder, tree) = (self.tree.recorder()?.clone(), self.tree.clone());
        Some(Task::start(Purpose::Other, move || {
            tree.trim_logs_below(next_log);
            recorder.sync_logs_below(next_log);
        }))
    }

    /// Gets the changes in the logs that an edit is about to retire ready to outlive them. The
    /// directory must be synced between this and the edit.
    pub(in crate::engine) fn prepare_history(
        &self,
        history: Arc<History>,
        flushed: Flushed,
    ) -> Result<NewHistory> {
        let mut note = HistoryNote::open(&history, flushed);
        if let Some(recorder) = self.tree.recorder() {
            note.unnamed = recorder.secure_logs_below(flushed.next_log, &self.factory.numbers)?;
            note.limit = recorder.limit();
        }
        Ok(NewHistory { history, note })
    }

    pub(super) fn pick(&self, claims: &[Claim], expects_flush: bool) -> Option<Plan> {
        let picker = Picker {
            version: &self.tree.read_state().version.clone(),
            order: self.tree.order(),
            tuning: &self.tuning,
            pointers: &self.tree.compact_pointers(),
            claims,
            oldest_snapshot: self.oldest_snapshot(),
            expects_flush,
        };
        picker.pick()
    }

    /// The caller must hold a claim that covers the plan's.
    pub(crate) fn compact(&self, plan: &Plan) -> Result<()> {
        let start = Instant::now();
        self.tree.roll_failed_manifest()?;
        let (mut bytes_read, mut outputs, mut alteration) = (0, Vec::new(), None);
        if plan.action == Action::Merge {
            let expiry = self.tree.expiry();
            let compaction = Compaction {
                plan,
                factory: &self.factory,
                tuning: &self.tuning,
                keep: self.keep(),
                is_closing: self.tree.closed_flag(),
                filter: self.filter.as_ref(),
                expiry: expiry.is_in_use().then(|| (expiry, expiry.clock.now())),
                altered: Mutex::default(),
                has_removed_expired: AtomicBool::new(false),
            };
            outputs = compaction.merge()?;
            bytes_read = plan.inputs.size();
            let altered = compaction.altered.into_inner();
            // Snapshots must keep the inputs then too. But no transaction conflicts for a pair that
            // has expired, which it could not tell from one that is removed after its commit.
            let is_altered = !altered.is_empty() || compaction.has_removed_expired.into_inner();
            alteration = is_altered.then(|| Alteration::Filter(Arc::new(altered)));
        } else {
            plan.inputs.tables().for_each(|(_, file)| file.forgive_waste());
        }
        let (level, bytes_written) = (plan.output_level(), size_of_tables(&outputs));
        self.tree.install(Edit::tables(plan.change(outputs), alteration))?;
        let duration = start.elapsed();
        self.count(level, bytes_read, bytes_written, duration);
        self.events.emit(Event::Compacted { level, bytes_read, bytes_written, duration });
        Ok(())
    }

    pub(crate) fn count(&self, level: usize, bytes_read: u64, bytes_written: u64, time: Duration) {
        let work = &mut self.work.lock()[level];
        work.bytes_read += bytes_read;
        work.bytes_written += bytes_written;
        work.time += time;
    }

    pub(crate) fn work(&self) -> [LevelStats; LEVELS] {
        *self.work.lock()
    }
}
