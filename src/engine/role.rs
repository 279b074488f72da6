//! An engine: a tree, and the role that changes it.

use std::mem;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::primary::Primary;
use super::read_only::ReadOnly;
use super::stats::{Stats, TableInfo};
use super::transaction::{Attempts, ReadSet};
use super::tree::Tree;
use crate::compaction::Tuning;
use crate::error::{Error, ErrorKind, Result};
use crate::events::{Event, EventSink, SetAside};
use crate::format::codec::Compression;
use crate::memtable::Memtable;
use crate::options::Options;
use crate::scope::Scope;
use crate::sync::Counters;
use crate::table::TableFile;

#[derive(Clone)]
pub(super) enum Role {
    Primary(Arc<Primary>),
    ReadOnly(Arc<ReadOnly>),
}

/// What every handle holds. Background threads do not, so the last handle's drop closes it.
pub(crate) struct Engine {
    pub(super) tree: Arc<Tree>,
    pub(super) role: Role,
    /// How often lookups found their key in a table, were turned away by its filter, and read a
    /// block in vain.
    pub(super) probes: Counters<3>,
    /// How many keys were looked up, and how often cursors have sought.
    pub(super) reads: Counters<2>,
    /// For feeds, which outlive a read-only engine that is only dropped.
    pub(super) is_closed_by_caller: Arc<AtomicBool>,
    tuning: Tuning,
    events: EventSink,
    set_aside: Vec<SetAside>,
}

impl Engine {
    pub(super) fn new(
        options: &Options,
        tree: Arc<Tree>,
        role: Role,
        set_aside: Vec<SetAside>,
    ) -> Self {
        let (tuning, events) = (options.tuning(), options.events.clone());
        Self {
            tree,
            role,
            probes: Counters::default(),
            reads: Counters::default(),
            is_closed_by_caller: Arc::default(),
            tuning,
            events,
            set_aside,
        }
    }

    pub(crate) fn path(&self) -> &Path {
        self.tree.dir().path()
    }

    pub(crate) fn recovery_report(&self) -> &[SetAside] {
        &self.set_aside
    }

    /// Fails unless this process can write to the database.
    #[inline]
    pub(crate) fn primary(&self) -> Result<&Primary> {
        self.tree.check_owner()?;
        match &self.role {
            Role::Primary(primary) => Ok(primary),
            Role::ReadOnly(_) => {
                Err(Error::new(ErrorKind::ReadOnly, "the database is open read-only")
                    .in_file(self.path()))
            }
        }
    }

    pub(crate) fn attempts(&self, deadline: Option<Instant>) -> Attempts<'_> {
        let priority = match &self.role {
            Role::Primary(primary) => Some(&primary.priority),
            Role::ReadOnly(_) => None,
        };
        Attempts::first(priority, deadline)
    }

    pub(crate) fn scope(&self, prefix: &[u8]) -> Scope {
        Scope::new(prefix, self.tree.order(), self.tree.expiry().clock.clone())
    }

    /// Has the expired pairs under `prefix` removed from now on, if this process may erase any.
    pub(crate) fn declare_expiry(&self, prefix: &[u8]) {
        let may_erase = self.primary().is_ok_and(|it| !it.background.jobs.keeps_old_versions);
        if may_erase && self.tree.expiry().declare(prefix) {
            self.tree.request_housekeeping();
        }
    }

    pub(crate) fn catch_up(&self) -> Result<()> {
        self.tree.check_owner()?;
        match &self.role {
            Role::Primary(_) => Ok(()),
            Role::ReadOnly(read_only) => read_only.catch_up(),
        }
    }

    pub(crate) fn wait_for_background(&self) -> Result<()> {
        self.tree.check_owner()?;
        match &self.role {
            Role::Primary(primary) => primary.wait_for_background(),
            Role::ReadOnly(_) => Ok(()),
        }
    }

    /// Reads have [wasted](TableFile::waste) work on `file`. Enough of it makes a compaction due.
    pub(super) fn charge(&self, file: &TableFile, waste: u64) {
        if self.tuning.compacts_for_reads
            && file.charge(waste)
            && let Ok(primary) = self.primary()
        {
            primary.background.check_for_compactions();
        }
    }

    /// Cursors have stepped over tombstones in `memtable`. Enough of them make a flush due.
    pub(super) fn charge_memtable(&self, memtable: &Memtable, tombstones: u32) {
        if self.tuning.compacts_for_reads && self.primary().is_ok() {
            memtable.count_skipped(tombstones);
            if memtable.slows_cursors() {
                self.tree.request_housekeeping();
            }
        }
    }

    /// The error to return for a failed read, which also dooms the transaction that made it.
    pub(super) fn failed_read(&self, reads: Option<&ReadSet>, error: Error) -> Error {
        // A close during the read may have removed the file, and so may the parent of this process.
        let error = match error.kind() {
            ErrorKind::MissingFile => self.tree.check_owner().err().unwrap_or(error),
            _ => self.tree.check_open().err().unwrap_or(error),
        };
        if let Some(reads) = reads {
            reads.note_failure(&error);
        }
        error
    }

    pub(crate) fn stats(&self) -> Result<Stats> {
        self.tree.check_owner()?;
        let mut stats = Stats::of_tree(&self.tree.read_state(), self.tree.cache(), &self.tuning);
        [stats.table_hits, stats.filter_hits, stats.filter_misses] = self.probes.totals();
        [stats.reads, stats.seeks] = self.reads.totals();
        let (snapshots, oldest) = self.tree.count_snapshots();
        (stats.snapshots, stats.oldest_snapshot_age) = (snapshots, oldest.map(|it| it.elapsed()));
        stats.kept_change_bytes = self.tree.recorder().map_or(0, |recorder| recorder.kept_bytes());
        if let Role::Primary(primary) = &self.role {
            let counters = &primary.write_path.counters;
            stats.add_writes(counters.bytes.load(Relaxed), &primary.background.jobs.work());
            stats.writes = counters.writes.load(Relaxed);
            stats.conflicts = primary.conflicts.load(Relaxed);
            stats.stalls = counters.stalls.load(Relaxed);
            stats.stall_time = Duration::from_nanos(counters.stall_nanoseconds.load(Relaxed));
            stats.last_background_error = primary.background.last_error();
        }
        Ok(stats)
    }

    pub(crate) fn compression(&self) -> Result<Compression> {
        self.tree.check_owner()?;
        self.tree.check_open()?;
        match &self.role {
            Role::Primary(primary) => Ok(primary.background.jobs.factory.options.compression),
            Role::ReadOnly(read_only) => read_only.compression(),
        }
    }

    pub(crate) fn tables(&self) -> Result<Vec<TableInfo>> {
        let state = self.tree.read_state();
        self.tree.check_open()?;
        Ok(state.version.tables().map(|(level, file)| TableInfo::new(level, &file.meta)).collect())
    }

    pub(crate) fn close(&self) -> Result<()> {
        self.is_closed_by_caller.store(true, Relaxed);
        self.shut_down()
    }

    fn shut_down(&self) -> Result<()> {
        if self.tree.is_inherited() {
            // Even dropping the files would act on the parent's lock and log.
            mem::forget(self.role.clone());
            self.tree.begin_closing();
            return Ok(());
        }
        let closed = match &self.role {
            Role::Primary(primary) => primary.close(),
            Role::ReadOnly(read_only) => {
                read_only.close();
                Ok(())
            }
        };
        crate::memtable::release_spare_memory();
        closed
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        if let Err(error) = self.shut_down() {
            self.events.emit(Event::Failed(&error));
        }
    }
}
