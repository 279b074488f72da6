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
    /// One past the last index, purged or not.
    end: u64,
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
        let last = db.range(..=keys::entry(u64::MAX)).keys().next_back().transpose()?;
        let end = last.and_then(|key| keys::index_of(&key)).map_or(0, |it| it.saturating_add(1));
        Ok(Self {
            vote: read_record(db, keys::VOTE)?,
            committed: read_record(db, keys::COMMITTED)?.flatten(),
            end: end.max(purged.next_index()),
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

    /// Of the entries that the log has.
    pub(super) fn indexes(&self) -> Range<u64> {
        self.purged.next_index()..self.end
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
        self.next.batch.put(keys::entry(index), &entry);
        self.next.first_index = Some(self.next.first_index.map_or(index, |first| first.min(index)));
        self.tail.insert(index, entry);
        self.end = self.end.max(index.saturating_add(1));
    }

    /// Only entries that were never committed are truncated, so they are few.
    pub(super) fn truncate_from(&mut self, index: u64) {
        let index = index.max(self.indexes().start);
        for index in index..self.end {
            self.next.batch.delete(keys::entry(index));
        }
        self.tail.remove_from(index);
        self.end = self.end.min(index);
    }

    /// Only moves the log's start. The entries before it go later, in the background.
    pub(super) fn purge(&mut self, last: LogIdOf<C>) -> io::Result<()> {
        self.next.batch.put(keys::PURGED, encode(&last)?);
        self.purged = Some(last);
        self.next.purge_below = Some(self.purged.next_index());
        self.end = self.end.max(self.purged.next_index());
        Ok(())
    }

    pub(super) fn set_vote(&mut self, vote: &VoteOf<C>) -> io::Result<()> {
        self.next.batch.put(keys::VOTE, encode(vote)?);
        self.vote = Some(vote.clone());
        Ok(())
    }

    /// It is worth no sync of its own, and goes with the next group.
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
