//! Read views: which writers' changes a reader sees, and the commits that decide it.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use stepwell::{ErrorKind, Result};

use crate::error;
use crate::fs::Lsn;
use crate::page::record::{MAX_WRITER_ID, WriterId};
use crate::storage::MiniTransaction;
use crate::sync::Mutex;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Durability {
    /// It survives a crash of the process.
    Logged,
    /// It survives a power cut.
    Synced,
}

/// The writers that had ended at one moment. While it lives, nothing that it could need is purged.
#[derive(Default)]
pub(crate) struct ReadView {
    /// Every writer before this one had ended, and none from `next` on had begun.
    oldest_active: WriterId,
    next: WriterId,
    active: Vec<WriterId>,
}

impl ReadView {
    /// How many writers had ended.
    pub(crate) fn number(&self) -> u64 {
        self.next.saturating_sub(self.active.len() as u64)
    }
    #[inline]
    pub(crate) fn sees(&self, writer: WriterId) -> bool {
        writer < self.oldest_active || writer < self.next && !self.active.contains(&writer)
    }
}

pub(crate) struct Views {
    state: Mutex<State>,
    oldest_active: AtomicU64,
}

struct State {
    next: WriterId,
    /// In order.
    active: Vec<WriterId>,
    /// The writers whose commits are in the log and not yet visible, in the log's order.
    committing: VecDeque<WriterId>,
    /// Where the last commit ends that asked for a sync.
    must_sync: Lsn,
    /// All readers share one view until a writer ends.
    current: Option<Arc<ReadView>>,
    /// From the oldest on.
    given: Vec<Weak<ReadView>>,
}

impl State {
    fn oldest_active(&self) -> WriterId {
        self.active.first().copied().unwrap_or(self.next)
    }
}

impl Views {
    /// `active` are the writers that a crash has cut off.
    pub(crate) fn new(last: WriterId, mut active: Vec<WriterId>) -> Self {
        active.sort_unstable();
        let (committing, must_sync, current, given) = Default::default();
        let state = State { next: last + 1, active, committing, must_sync, current, given };
        Self { oldest_active: state.oldest_active().into(), state: Mutex::new(state) }
    }

    /// Whatever a page has of an earlier writer, if it is fetched after this call, is committed.
    #[inline]
    pub(crate) fn oldest_active(&self) -> WriterId {
        self.oldest_active.load(Ordering::Acquire)
    }

    pub(crate) fn current(&self) -> Arc<ReadView> {
        let state = &mut *self.state.lock();
        if let Some(view) = &state.current {
            return view.clone();
        }
        let (oldest_active, next) = (state.oldest_active(), state.next);
        let view = Arc::new(ReadView { oldest_active, next, active: state.active.clone() });
        if state.given.len() == state.given.capacity() {
            state.given.retain(|view| view.strong_count() > 0);
            state.given.reserve(state.given.len());
        }
        state.given.push(Arc::downgrade(&view));
        state.current.insert(view).clone()
    }

    /// Whether no writer has ended since `view` was made.
    pub(crate) fn is_current(&self, view: &Arc<ReadView>) -> bool {
        self.state.lock().current.as_ref().is_some_and(|current| Arc::ptr_eq(current, view))
    }

    /// Every view, now and later, sees the writers before this one.
    pub(crate) fn horizon(&self) -> WriterId {
        let mut state = self.state.lock();
        let dead = state.given.iter().take_while(|view| view.strong_count() == 0).count();
        state.given.drain(..dead);
        let oldest = state.given.iter().find_map(Weak::upgrade);
        oldest.map_or(state.oldest_active(), |view| view.oldest_active)
    }

    pub(crate) fn begin(&self) -> Result<WriterId> {
        let mut state = self.state.lock();
        let writer = state.next;
        if writer > MAX_WRITER_ID {
            let message =
                "the tree has had the most writes that it can number: copy it to a new one";
            return Err(error::plain(ErrorKind::TooLarge, message));
        }
        state.next += 1;
        state.active.push(writer);
        Ok(writer)
    }

    /// Logs `commit`, writes or syncs the log, and then ends the writer. After an error it is still active.
    ///
    /// Commits become visible in the log's order. Otherwise a power cut could leave a state that
    /// contradicts the order that readers have seen. So each does for the earlier ones whatever they
    /// still need, and ends them too. Waiting for their threads would make a convoy of all writers.
    pub(crate) fn commit(
        &self,
        writer: WriterId,
        commit: MiniTransaction<'_>,
        durability: Durability,
    ) -> Result<()> {
        let log = &commit.storage.log;
        let (lsn, must_sync) = {
            let mut state = self.state.lock();
            state.committing.push_back(writer);
            let lsn = commit.commit();
            if durability == Durability::Synced {
                state.must_sync = lsn;
            }
            (lsn, state.must_sync)
        };
        let persisted = log.sync(must_sync).and_then(|()| log.write(lsn));
        let mut state = self.state.lock();
        // If a later commit has ended this one, that has succeeded where this may have failed.
        let Some(index) = state.committing.iter().position(|&other| other == writer) else {
            return Ok(());
        };
        if persisted.is_err() {
            state.committing.remove(index);
            return persisted;
        }
        for _ in 0..=index {
            if let Some(ended) = state.committing.pop_front() {
                self.remove(&mut state, ended);
            }
        }
        Ok(())
    }

    /// For a writer that has changed nothing, or has been rolled back.
    pub(crate) fn end(&self, writer: WriterId) {
        self.remove(&mut self.state.lock(), writer);
    }

    fn remove(&self, state: &mut State, writer: WriterId) {
        state.active.retain(|&other| other != writer);
        state.current = None;
        self.oldest_active.store(state.oldest_active(), Ordering::Release);
    }
}
