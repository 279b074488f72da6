//! The state behind every handle to one open database, and closing it.
//!
//! Locks are taken in the order of the fields of [`Engine`]. Only `writer` and `versions` are held
//! across I/O, and reads take neither.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use arc_swap::ArcSwap;

use super::Options;
use super::events::{EventSink, SetAside};
use super::follow::Follower;
use super::group_commit::WriteQueue;
use super::log::Log;
use super::read::ReadState;
use super::schedule::Scheduler;
use super::snapshot::Snapshots;
use super::tally::ProbeCounts;
use super::write::Writer;
use crate::compaction::{TableFactory, Tuning, UserFilter};
use crate::comparator::KeyOrder;
use crate::error::{Error, ErrorKind, Result, catch_panic};
use crate::format::key::SequenceNumber;
use crate::fs::{Directory, Process};
use crate::memtable::Memtable;
use crate::sync::Mutex;
use crate::version::VersionSet;

/// What recovery hands over.
pub(super) struct Opened {
    pub(super) lock: Box<dyn Send + Sync>,
    pub(super) factory: TableFactory,
    pub(super) versions: VersionSet,
    pub(super) role: Role,
    pub(super) last_sequence: SequenceNumber,
    pub(super) set_aside: Vec<SetAside>,
}

pub(super) enum Role {
    Writer(Log),
    /// With what it has read of the logs.
    Follower(Box<Mutex<Follower>>, Arc<Memtable>),
}

pub(super) struct Engine {
    /// The directory's lock. Closing holds the mutex throughout, so a second `close` waits.
    lock: Mutex<Option<Box<dyn Send + Sync>>>,
    /// Set if the database is read-only.
    pub(super) follower: Option<Box<Mutex<Follower>>>,
    /// `None` if it is read-only or closed.
    pub(super) writer: Padded<Mutex<Option<Writer>>>,
    pub(super) queue: WriteQueue,
    pub(super) versions: Mutex<VersionSet>,
    pub(super) scheduler: Scheduler,
    pub(super) snapshots: Snapshots,

    pub(super) read_state: ArcSwap<ReadState>,
    /// The last write that readers may see.
    visible: Padded<AtomicU64>,
    /// The keys and values that callers have written.
    pub(super) bytes_written: Padded<AtomicU64>,
    pub(super) probes: ProbeCounts,
    pub(super) is_closed: AtomicBool,
    pub(super) process: Process,
    pub(super) factory: TableFactory,
    pub(super) tuning: Tuning,
    pub(super) compaction_filter: Option<UserFilter>,
    pub(super) events: EventSink,
    pub(super) set_aside: Vec<SetAside>,
}

pub(super) use crate::sync::Padded;

impl Engine {
    pub(super) fn new(options: &Options, opened: Opened) -> Arc<Self> {
        let (memtable, queue, writer, follower) = match opened.role {
            Role::Follower(follower, memtable) => {
                (memtable, WriteQueue::default(), None, Some(follower))
            }
            Role::Writer(mut log) => {
                let memtable = options.new_memtable();
                let (shared, queue) = (memtable.memtable().clone(), WriteQueue::new(&mut log));
                (shared, queue, Some(Writer::new(log, memtable, opened.last_sequence)), None)
            }
        };
        let scheduler = Scheduler::new(memtable, &opened.versions);
        let read_state = ArcSwap::from_pointee(scheduler.lock().read_state());
        Arc::new(Self {
            lock: Mutex::new(Some(opened.lock)),
            follower,
            queue,
            writer: Padded(Mutex::new(writer)),
            bytes_written: Padded(AtomicU64::new(0)),
            probes: ProbeCounts::new(),
            compaction_filter: options.compaction_filter.clone(),
            versions: Mutex::new(opened.versions),
            scheduler,
            snapshots: Snapshots::default(),
            read_state,
            visible: Padded(AtomicU64::new(opened.last_sequence.0)),
            is_closed: AtomicBool::new(false),
            process: Process::current(),
            factory: opened.factory,
            tuning: options.tuning(),
            events: options.events.clone(),
            set_aside: opened.set_aside,
        })
    }

    #[inline]
    pub(super) fn dir(&self) -> &Directory {
        &self.factory.dir
    }

    #[inline]
    pub(super) fn order(&self) -> &KeyOrder {
        &self.factory.options.order
    }

    #[inline]
    pub(super) fn visible(&self) -> SequenceNumber {
        SequenceNumber(self.visible.0.load(Ordering::Acquire))
    }

    #[inline]
    pub(super) fn make_visible(&self, sequence: SequenceNumber) {
        self.visible.0.store(sequence.0, Ordering::Release);
    }

    #[inline]
    pub(super) fn check_open(&self) -> Result<()> {
        if self.is_closed.load(Ordering::Acquire) { Err(Error::closed()) } else { Ok(()) }
    }

    /// For calls that change files or wait for threads, which a forked child does not have.
    #[inline]
    pub(super) fn check_owner(&self) -> Result<()> {
        if self.process.is_current() {
            return self.check_open();
        }
        Err(Error::new(ErrorKind::Closed, "the database belongs to the parent of this process"))
    }

    #[inline]
    pub(super) fn check_writable(&self) -> Result<()> {
        self.check_owner()?;
        if self.follower.is_none() {
            return Ok(());
        }
        Err(Error::new(ErrorKind::ReadOnly, "the database is open read-only")
            .in_file(self.dir().path()))
    }

    /// Call with the turn to write.
    #[inline]
    pub(super) fn count_written(&self, bytes: u64) {
        let total = &self.bytes_written.0;
        total.store(total.load(Ordering::Relaxed) + bytes, Ordering::Relaxed);
    }

    pub(super) fn close(self: &Arc<Self>) -> Result<()> {
        if !self.process.is_current() {
            // Even dropping the files would act on the parent's lock and log.
            mem::forget(self.clone());
            self.is_closed.store(true, Ordering::Release);
            return Ok(());
        }
        let mut lock = self.lock.lock();
        if lock.is_none() {
            return Ok(());
        }
        self.is_closed.store(true, Ordering::Release);
        self.scheduler.wake_everyone();
        self.follower.iter().for_each(|follower| follower.lock().close());
        let writer = self.writer.0.lock().take();
        self.scheduler.wait_for_threads();
        let finished = catch_panic(|| writer.map_or(Ok(()), |writer| self.finish_logs(writer)));
        self.release_tables();
        crate::memtable::release_spare_memory();
        *lock = None;
        finished
    }

    /// Cursors that outlive the database keep no file open, and none on disk.
    fn release_tables(&self) {
        let (version, retired) = self.scheduler.lock().clear();
        self.read_state.store(Arc::default());
        self.versions.lock().close();
        version.tables().for_each(|(_, file)| self.factory.cache.close(file));
        for file in retired {
            self.factory.cache.close(&file);
            self.dir().discard(file.name);
        }
    }
}
