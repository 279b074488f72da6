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
    /// The log has an entry at each of these. They begin after `purged`, though not always right after
    /// it, since the first entry that is appended to an empty log may have any index.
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
        // After a purge the next index is known, so a read notices if that entry is lost.
        let start = first.filter(|_| purged.is_none()).unwrap_or(purged.next_index());
        Ok(Self {
            vote: read_record(db, keys::VOTE)?,
            committed: read_record(db, keys::COMMITTED)?.flatten(),
            indexes: start..last.map_or(start, |last| last.saturating_add(1)),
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

    /// The indexes of the entries that the log has.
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
        if self.indexes.is_empty() {
            self.indexes = index..index;
        }
        self.indexes.start = self.indexes.start.min(index);
        self.indexes.end = self.indexes.end.max(index.saturating_add(1));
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
        let first_kept = self.purged.next_index();
        self.next.purge_below = Some(first_kept);
        self.indexes = self.indexes.start.max(first_kept)..self.indexes.end.max(first_kept);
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
