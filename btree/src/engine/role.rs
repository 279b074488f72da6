//! The engine: the pages and the views that all handles share, and a primary unless it is read-only.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use stepwell::{ErrorKind, Result, SetAside};

use super::check::{self, Shape};
use super::primary::Primary;
use crate::error;
use crate::fork::Process;
use crate::page::PAGE_SIZE;
use crate::storage::Pool;
use crate::undo::{ReadView, Views};

/// What a tree has in memory, and what it has done since it was opened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// How much of the buffer pool is in use.
    pub cache_bytes: usize,
    /// The pages that were not in the pool when they were needed.
    pub page_reads: u64,
    /// The pages that have been written.
    pub page_writes: u64,
    /// The checkpoints that have been made.
    pub checkpoints: u64,
    /// The redo log since the last checkpoint, which a recovery would have to read.
    pub log_bytes: u64,
}

/// Dropping it closes the tree.
pub(crate) struct Engine {
    pub(crate) path: PathBuf,
    pub(crate) recovery_report: Vec<SetAside>,
    pub(crate) pool: Arc<Pool>,
    pub(super) views: Arc<Views>,
    /// `None` if it is read-only.
    primary: Option<Primary>,
    process: Process,
    is_closed: AtomicBool,
}

impl Engine {
    /// One that can only read, until it is [promoted](Self::promote).
    pub(super) fn new(
        path: PathBuf,
        recovery_report: Vec<SetAside>,
        pool: Arc<Pool>,
        views: Views,
    ) -> Self {
        let (views, process) = (Arc::new(views), Process::current());
        Self { path, recovery_report, pool, views, primary: None, process, is_closed: false.into() }
    }

    pub(super) fn promote(&mut self, primary: Primary) {
        self.primary = Some(primary);
    }

    #[inline]
    pub(crate) fn check_open(&self) -> Result<()> {
        if self.is_closed.load(Ordering::Relaxed) || !self.process.is_current() {
            return Err(error::closed());
        }
        Ok(())
    }

    pub(crate) fn primary(&self) -> Result<&Primary> {
        self.check_open()?;
        let read_only =
            || error::in_file(ErrorKind::ReadOnly, "the database is open read-only", &self.path);
        self.primary.as_ref().ok_or_else(read_only)
    }

    /// Once the tree is closed this sees nothing, and no read gets as far as asking it.
    pub(crate) fn view(&self) -> Arc<ReadView> {
        if self.check_open().is_ok() { self.views.current() } else { Arc::default() }
    }

    pub(crate) fn check(&self) -> Result<Shape> {
        self.check_open()?;
        let check =
            || check::check(&self.pool, &self.views).map_err(|error| self.pool.locate(error));
        match &self.primary {
            Some(primary) => primary.while_unchanged(check),
            None => check(),
        }
    }

    pub(crate) fn stats(&self) -> Result<Stats> {
        self.check_open()?;
        let (checkpoints, log_bytes) = self.primary.as_ref().map_or((0, 0), |it| it.log_stats());
        Ok(Stats {
            cache_bytes: self.pool.frames_in_use() * PAGE_SIZE,
            page_reads: self.pool.reads(),
            page_writes: self.pool.writes(),
            checkpoints,
            log_bytes,
        })
    }

    pub(crate) fn close(&self) -> Result<()> {
        if !self.process.is_current() {
            return Ok(());
        }
        let mark_closed = || self.is_closed.store(true, Ordering::Relaxed);
        match &self.primary {
            Some(primary) => primary.close(mark_closed),
            None => {
                mark_closed();
                self.pool.close();
                Ok(())
            }
        }
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        if self.process.is_current() {
            let _ = self.close();
        } else {
            // A thread that is gone may have left them half changed, and the files are the parent's.
            std::mem::forget((self.pool.clone(), self.views.clone(), self.primary.take()));
        }
    }
}
