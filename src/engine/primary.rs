//! The role of an engine that holds the directory's lock and writes.

use std::panic::resume_unwind;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::background::{Awaited, Background, Jobs};
use super::ingest::{self, Loader};
use super::recovery::Recovered;
use super::transaction::{Commit, Priority, timed_out};
use super::tree::Tree;
use super::write::{Durability, WritePath, Writer, Writes};
use crate::compaction::LEVEL0_STOP;
use crate::error::{Error, ErrorKind, Result, catch_panic};
use crate::format::batch::WriteBatch;
use crate::format::key::SequenceNumber;
use crate::format::range::Bounds;
use crate::history::{Body, Change};
use crate::options::Options;
use crate::process::{Pool, Reminder, Visitor};
use crate::scope::Scope;
use crate::sync::Mutex;
use crate::version::Level0Order;

/// C++ LevelDB takes no writes with this many tables in level 0.
const LEVEL0_LIMIT_AT_OPEN: usize = 12;
/// Housekeeping comes this long after its cause, and so no more often.
const HOUSEKEEPING_DELAY: Duration = Duration::from_secs(1);

/// What is held until the close.
struct Holdings {
    _lock: Box<dyn Send + Sync>,
    _pool: Arc<Pool>,
}

pub(crate) struct Primary {
    /// Closing holds the mutex throughout, so a second `close` waits.
    holdings: Mutex<Option<Holdings>>,
    pub(super) priority: Priority,
    pub(super) conflicts: AtomicU64,
    pub(super) write_path: WritePath,
    pub(super) background: Arc<Background>,
    pub(super) tree: Arc<Tree>,
}

impl Primary {
    /// Starts whatever work the database was left with.
    pub(super) fn start(options: &Options, recovered: Recovered) -> Arc<Self> {
        let Recovered { lock, factory, versions, log, memtable, level0_order, history } = recovered;
        let primary = Arc::new_cyclic(|this: &Weak<Self>| {
            let this = this.clone();
            let request_flush = move || match this.upgrade() {
                Some(primary) => primary.write_path.try_start_flush(),
                None => Ok(false),
            };
            let background = Arc::new_cyclic(|background| {
                let visitor = Visitor::new(background);
                let housekeeper = visitor.clone();
                let keep_house = move || housekeeper.visit(Background::start_housekeeping);
                let housekeeping = Reminder::new(HOUSEKEEPING_DELAY, keep_house);
                let tree = Tree::new(
                    factory.dir.clone(),
                    factory.cache.clone(),
                    options.clock.clone(),
                    Some(housekeeping),
                );
                let syncer = visitor.clone();
                let sync = move || syncer.visit(Background::sync_changes);
                let sync = Reminder::new(options.change_sync_delay, sync);
                let (history, recorder) = history.map(|it| it.start(&factory.dir, sync)).unzip();
                let (memtable, recorder) = (memtable.memtable().clone(), recorder.flatten());
                let tree = Arc::new(tree.with_manifest(versions, memtable, history, recorder));
                let jobs = Jobs::new(tree.clone(), factory, options);
                Background::new(tree, jobs, Box::new(request_flush), visitor)
            });
            let tree = background.tree.clone();
            let write_path =
                WritePath::new(Writer::new(log, memtable, background.clone(), tree.clone()));
            Self {
                holdings: Mutex::new(Some(Holdings { _lock: lock, _pool: Pool::shared() })),
                priority: Priority::default(),
                conflicts: AtomicU64::new(0),
                write_path,
                background,
                tree,
            }
        });
        // This names what recovery has staged, and applies the limit.
        if primary.tree.recorder().is_some() {
            primary.tree.remove_obsolete_logs();
        }
        // If this fails, lookups still go by sequence numbers there.
        if let Level0Order::BrokenBelow(_) = level0_order
            && let Err(error) = ingest::empty_level0(&primary.tree, &primary.background)
        {
            log::warn!("level 0 stays out of order: {error}");
        }
        primary.background.check_for_compactions();
        if primary.tree.read_state().version.size() > 0 {
            primary.tree.request_housekeeping();
        }
        // Each open adds a table, and a program may close again before a compaction can end. If
        // this fails, the data is still there to be read, and writers will hear of it.
        let _ = primary.background.wait_for(Awaited::Level0Below(LEVEL0_LIMIT_AT_OPEN));
        primary
    }

    #[inline]
    pub(crate) fn write(
        &self,
        writes: Writes<'_>,
        durability: Durability,
    ) -> Result<SequenceNumber> {
        self.write_path.write(writes, durability)
    }

    pub(crate) fn sync_writes(&self) -> Result<SequenceNumber> {
        self.write(Writes::Batch(&WriteBatch::new()), Durability::Synced)
    }

    /// A copy that had writes which a power cut then took back could not follow the changes. This
    /// does not wait for the write lock, which a bulk load may hold for long.
    pub(super) fn sync_for_copy(&self) -> Result<()> {
        match self.tree.recorder().map(|it| it.sync_visible(|| self.tree.visible())) {
            // The writer gets over a log that has failed.
            Some(Err(_)) => self.sync_writes().map(drop),
            Some(Ok(())) | None => Ok(()),
        }
    }

    pub(crate) fn apply_change(&self, change: &Change) -> Result<SequenceNumber> {
        let applied =
            self.write_path.exclusively(|writer| ingest::apply(writer, &self.background, change));
        if !matches!(change.body, Body::Batch(_)) {
            self.background.remove_obsolete_files_soon();
        }
        applied
    }

    pub(super) fn commit(&self, commit: Commit, durability: Durability) -> Result<SequenceNumber> {
        self.write_path.check_not_reentered()?;
        let _running = self.priority.begin_commit(commit.deadline).ok_or_else(timed_out)?;
        self.write_path.commit(commit, durability).inspect_err(|error| {
            self.conflicts.fetch_add((error.kind() == ErrorKind::Conflict).into(), Relaxed);
        })
    }

    pub(crate) fn delete_range(&self, keys: &Bounds) -> Result<SequenceNumber> {
        if self.is_empty(keys)? {
            return self.sync_writes();
        }
        let deleted = self.write_path.for_long(|writer| {
            writer.take_own_branch()?;
            ingest::delete_range(writer, &self.background, keys)
        });
        self.background.remove_obsolete_files_soon();
        deleted
    }

    pub(crate) fn bulk_load<T, E: From<Error>>(
        &self,
        scope: Option<&Scope>,
        fill: impl FnOnce(&mut Loader<'_>) -> Result<T, E>,
    ) -> Result<(T, SequenceNumber), E> {
        let loaded = self
            .write_path
            .for_long(|writer| ingest::bulk_load(writer, &self.background, scope, fill));
        if !self.tree.is_inherited() {
            self.background.remove_obsolete_files_soon();
        }
        loaded?.unwrap_or_else(|panic| resume_unwind(panic))
    }

    pub(crate) fn flush(&self) -> Result<()> {
        self.background.wait_for(self.write_path.exclusively(Writer::start_flush)?)?;
        self.tree.remove_obsolete_logs();
        Ok(())
    }

    pub(crate) fn compact(&self, keys: Bounds) -> Result<()> {
        if self.is_empty(&keys)? {
            return Ok(());
        }
        self.flush()?;
        self.background.compact_range(keys)
    }

    fn is_empty(&self, keys: &Bounds) -> Result<bool> {
        catch_panic(|| Ok(keys.is_empty(self.tree.order())))
    }

    pub(super) fn wait_for_background(&self) -> Result<()> {
        // A busy writer may never let the work end. So the wait is also over after enough flushes
        // to fill level 0 and to write the whole database again.
        let size = self.tree.read_state().version.size();
        let buffers = size / self.background.jobs.tuning.write_buffer_size;
        self.background.wait_for(Awaited::Rest { most_flushes: LEVEL0_STOP as u64 + buffers })?;
        // Even then, no compaction that was running at the call is left.
        drop(self.background.claim_whole_tree()?);
        self.tree.remove_obsolete_tables();
        Ok(())
    }

    pub(super) fn close(&self) -> Result<()> {
        self.write_path.check_not_reentered()?;
        let mut holdings = self.holdings.lock();
        if holdings.is_none() {
            return Ok(());
        }
        self.tree.begin_closing();
        self.background.wake_everyone();
        self.tree.recorder().iter().for_each(|recorder| recorder.wake_feeds_for_good());
        let writer = self.write_path.take_writer();
        self.background.join();
        let closed = catch_panic(|| writer.map_or(Ok(()), Writer::close));
        self.tree.release();
        *holdings = None;
        closed
    }
}
