//! The log as Raft sees it, and the changes that its database still lacks.

use std::ops::Range;
use std::sync::Arc;
use std::{io, mem};

use openraft::storage::IOFlushed;
use openraft::type_config::alias::{LogIdOf, VoteOf};
use openraft::{LogIdOptionExt, RaftTypeConfig};
use stepwell::{Db, WriteBatch};

use super::keys;
use super::tail::Tail;
use crate::encoding::encode;
use crate::storage::format::read_record;

pub(super) struct Queue<C: RaftTypeConfig> {
    vote: Option<VoteOf<C>>,
    committed: Option<LogIdOf<C>>,
    purged: Option<LogIdOf<C>>,
    /// The log must have an entry at each of these.
    indexes: Range<u64>,
    tail: Tail,
    next: Group<C>,
    /// Once a write has failed, a later one would leave a hole.
    failure: Option<stepwell::Error>,
    is_closed: bool,
}

/// The changes that share one sync, in the order in which Raft made them.
pub(super) struct Group<C: RaftTypeConfig> {
    pub(super) batch: WriteBatch,
    pub(super) callbacks: Vec<IOFlushed<C>>,
    /// The first index that stays, if the group purges.
    pub(super) purge_below: Option<u64>,
    first_index: Option<u64>,
    committed: Option<Vec<u8>>,
}

impl<C: RaftTypeConfig> Default for Group<C> {
    fn default() -> Self {
        let (batch, callbacks, purge_below, first_index, committed) = Default::default();
        Self { batch, callbacks, purge_below, first_index, committed }
    }
}

impl<C: RaftTypeConfig> Queue<C> {
    pub(super) fn load(db: &Db) -> io::Result<Self> {
        let purged: Option<LogIdOf<C>> = read_record(db, keys::PURGED)?;
        let stored = || db.range(keys::entry(purged.next_index())..=keys::entry(u64::MAX)).keys();
        let first = stored().next().transpose()?.and_then(|key| keys::index_of(&key));
        let last = stored().next_back().transpose()?.and_then(|key| keys::index_of(&key));
        let stored = first.zip(last).map_or(0..0, |(first, last)| first..last.saturating_add(1));
        Ok(Self {
            vote: read_record(db, keys::VOTE)?,
            committed: read_record(db, keys::COMMITTED)?.flatten(),
            indexes: expected_indexes(purged.index(), stored),
            purged,
            tail: Tail::default(),
            next: Group::default(),
            failure: None,
            is_closed: false,
        })
    }

    pub(super) fn vote(&self) -> Option<VoteOf<C>> {
        self.vote.clone()
    }

    pub(super) fn committed(&self) -> Option<LogIdOf<C>> {
        self.committed.clone()
    }

    pub(super) fn purged(&self) -> Option<LogIdOf<C>> {
        self.purged.clone()
    }

    /// The indexes of the entries that the log must have.
    pub(super) fn indexes(&self) -> Range<u64> {
        self.indexes.clone()
    }

    pub(super) fn tail(&self) -> &Tail {
        &self.tail
    }

    /// The bytes that wait for the next sync.
    pub(super) fn backlog(&self) -> usize {
        self.next.batch.size()
    }

    pub(super) fn check(&self) -> io::Result<()> {
        match &self.failure {
            Some(error) => Err(error.clone().into()),
            None if self.is_closed => Err(io::Error::other("the Raft log is closed")),
            None => Ok(()),
        }
    }

    pub(super) fn append(&mut self, index: u64, entry: Arc<[u8]>) {
        // No read would ever show it.
        if index < self.purged.next_index() {
            return;
        }
        self.next.batch.put(keys::entry(index), &entry);
        self.next.first_index = Some(self.next.first_index.map_or(index, |first| first.min(index)));
        self.tail.insert(index, entry);
        let before = if self.indexes.is_empty() { index..index } else { self.indexes() };
        let stored = before.start.min(index)..before.end.max(index.saturating_add(1));
        self.indexes = expected_indexes(self.purged.index(), stored);
    }

    /// Only entries that were never committed are truncated, so they are few.
    pub(super) fn truncate_from(&mut self, index: u64) {
        let index = index.max(self.indexes.start);
        for index in index..self.indexes.end {
            self.next.batch.delete(keys::entry(index));
        }
        self.tail.remove_from(index);
        self.indexes.end = self.indexes.end.min(index);
    }

    /// Only moves the log's start. The entries before it go later, in the background.
    pub(super) fn purge(&mut self, last: LogIdOf<C>) -> io::Result<()> {
        // The start never moves back, since the entries before it may be gone.
        if Some(last.index) <= self.purged.index() {
            return Ok(());
        }
        self.next.batch.put(keys::PURGED, encode(&last)?);
        self.purged = Some(last);
        self.next.purge_below = Some(self.purged.next_index());
        self.indexes = expected_indexes(self.purged.index(), self.indexes());
        Ok(())
    }

    pub(super) fn set_vote(&mut self, vote: &VoteOf<C>) -> io::Result<()> {
        self.next.batch.put(keys::VOTE, encode(vote)?);
        self.vote = Some(vote.clone());
        Ok(())
    }

    /// The committed log id gets no sync of its own, and is written with the next group.
    pub(super) fn set_committed(&mut self, committed: Option<LogIdOf<C>>) -> io::Result<()> {
        self.next.committed = Some(encode(&committed)?);
        self.committed = committed;
        Ok(())
    }

    /// Calls back once every change so far is durable.
    pub(super) fn when_synced(&mut self, callback: IOFlushed<C>) {
        self.next.callbacks.push(callback);
    }

    pub(super) fn close(&mut self) {
        self.is_closed = true;
    }

    pub(super) fn is_closed(&self) -> bool {
        self.is_closed
    }

    pub(super) fn has_work(&self) -> bool {
        self.is_closed || !self.next.callbacks.is_empty()
    }

    pub(super) fn take_group(&mut self) -> Group<C> {
        let mut group = mem::take(&mut self.next);
        if let Some(committed) = group.committed.take() {
            group.batch.put(keys::COMMITTED, committed);
        }
        group
    }

    pub(super) fn group_written(&mut self) {
        self.tail.evict(self.next.first_index);
    }

    /// Returns the callbacks of the changes that will now never be written.
    pub(super) fn group_failed(&mut self, error: stepwell::Error) -> Vec<IOFlushed<C>> {
        self.failure = Some(error);
        mem::take(&mut self.next).callbacks
    }
}

/// A log that was never purged begins with its first stored entry, whatever its index. A purged one
/// begins right after the purge, so that a read notices if that entry is missing.
fn expected_indexes(purged: Option<u64>, stored: Range<u64>) -> Range<u64> {
    let start = purged.map_or(stored.start, |purged| purged.saturating_add(1));
    start..if stored.is_empty() { start } else { stored.end.max(start) }
}
