//! Letting writers that arrive together share one append and one sync.

use std::mem;
use std::sync::{Arc, OnceLock};

use super::log::Log;
use super::write::{Durability, Writes};
use crate::error::Result;
use crate::format::batch::WriteBatch;
use crate::sync::{Mutex, MutexGuard};

/// A larger write gains nothing from company, and is not worth copying.
const LARGEST_MEMBER: usize = 128 << 10;

#[derive(Default)]
pub(super) struct WriteQueue {
    /// The group that is forming while its leader waits for the turn.
    forming: Mutex<Option<Group>>,
    appends_in_memory: bool,
}

struct Group {
    batch: WriteBatch,
    durability: Durability,
    outcome: Arc<OnceLock<Result<()>>>,
}

impl WriteQueue {
    pub(super) fn new(log: &mut Log) -> Self {
        Self { forming: Mutex::new(None), appends_in_memory: log.appends_in_memory() }
    }

    /// The turn, if this write is better off alone: it is free, or a group would save nothing.
    #[inline]
    pub(super) fn try_alone<'a, W>(
        &self,
        turn: &'a Mutex<W>,
        writes: Writes<'_>,
        durability: Durability,
    ) -> Option<MutexGuard<'a, W>> {
        match durability {
            Durability::Logged if self.appends_in_memory => Some(turn.lock()),
            _ if writes.size() > LARGEST_MEMBER => Some(turn.lock()),
            Durability::Logged => turn.try_lock(),
            Durability::Synced => None,
        }
    }

    /// Adds `writes` to the forming group. Its first member waits for the turn and calls `commit`
    /// for all who have joined by then.
    pub(super) fn join<W>(
        &self,
        turn: &Mutex<W>,
        writes: Writes<'_>,
        durability: Durability,
        commit: impl FnOnce(&mut W, &WriteBatch, Durability) -> Result<()>,
    ) -> Result<()> {
        let mut forming = self.forming.lock();
        let is_leader = forming.is_none();
        let group = forming.get_or_insert_with(|| Group {
            batch: WriteBatch::new(),
            durability,
            outcome: Arc::default(),
        });
        writes.add_to(&mut group.batch);
        group.durability = group.durability.max(durability);
        let outcome = group.outcome.clone();
        drop(forming);
        if is_leader {
            let mut turn = turn.lock();
            let group = mem::take(&mut *self.forming.lock());
            let result = group.map_or(Ok(()), |group| {
                group.batch.check().and_then(|()| commit(&mut turn, &group.batch, group.durability))
            });
            outcome.get_or_init(|| result);
        }
        outcome.wait().clone()
    }
}
