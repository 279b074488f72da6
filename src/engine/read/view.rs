//! What a handle reads: the latest writes, a snapshot, or a transaction.

use std::sync::Arc;

use super::estimate::{Estimate, estimate};
use super::multi_get::multi_get;
use super::scan::{Scan, Source};
use super::search::TableSearch;
use crate::comparator::KeyOrder;
use crate::engine::read_state::ReadState;
use crate::engine::role::Engine;
use crate::engine::snapshots::{HeldSnapshot, SnapshotUse};
use crate::engine::transaction::{Commit, PendingWrites, ReadSet};
use crate::engine::write::Durability;
use crate::error::{Error, Result};
use crate::format::key::{Lookup, SequenceNumber, Tag};
use crate::format::range::Bounds;
use crate::table::Caching;

#[derive(Clone)]
pub(crate) struct View {
    /// `None` for the latest writes.
    snapshot: Option<Arc<HeldSnapshot>>,
    /// Set in a transaction.
    reads: Option<Arc<ReadSet>>,
    caching: Caching,
    /// Last, so that the files are let go before the last handle closes the database.
    engine: Arc<Engine>,
}

impl View {
    pub(crate) fn new(engine: Engine) -> Self {
        Self { snapshot: None, reads: None, caching: Caching::Fill, engine: Arc::new(engine) }
    }

    #[inline]
    pub(crate) fn engine(&self) -> &Engine {
        &self.engine
    }

    pub(crate) fn order(&self) -> &KeyOrder {
        self.engine.tree.order()
    }

    pub(crate) fn check_open(&self) -> Result<()> {
        self.engine.tree.check_open()
    }

    pub(crate) fn uncached(&self) -> Self {
        Self { caching: Caching::Peek, ..self.clone() }
    }

    pub(crate) fn snapshot(&self) -> Self {
        let snapshot = Arc::new(self.engine.tree.snapshot(SnapshotUse::Reads));
        Self { snapshot: Some(snapshot), ..self.clone() }
    }

    pub(crate) fn begin_transaction(&self) -> (Self, PendingWrites) {
        let writes = PendingWrites::new(self.order().clone());
        let snapshot = Some(Arc::new(self.engine.tree.snapshot(SnapshotUse::Transaction)));
        (Self { snapshot, reads: Some(Arc::new(ReadSet::new(&writes))), ..self.clone() }, writes)
    }

    /// Ends a transaction.
    pub(crate) fn commit(self, writes: PendingWrites, durability: Durability) -> Result<()> {
        let (Some(reads), Some(snapshot)) = (self.reads, self.snapshot) else { return Ok(()) };
        reads.check_reads_succeeded()?;
        match (writes.batch.is_empty(), durability) {
            (true, Durability::Logged) => self.engine.tree.check_open(),
            (true, Durability::Synced) => self.engine.primary()?.sync_writes(),
            (false, _) => {
                let commit = Commit::new(writes.batch, &reads, snapshot);
                self.engine.primary()?.commit(commit, durability)
            }
        }
    }

    pub(crate) fn sequence(&self) -> SequenceNumber {
        match &self.snapshot {
            Some(snapshot) => snapshot.state.sequence,
            None => self.engine.tree.visible(),
        }
    }

    /// For reads of several keys.
    fn state(&self) -> (Arc<ReadState>, SequenceNumber) {
        // Loaded first: a snapshot is pinned before the state that it must not read is published.
        let (state, visible) = self.engine.tree.latest();
        match self.snapshot.as_ref().map(|snapshot| &snapshot.state) {
            Some(snapshot) => (snapshot.pinned.get().cloned().unwrap_or(state), snapshot.sequence),
            None => (state, visible),
        }
    }

    /// The error to return for a failed read.
    #[cold]
    pub(crate) fn failed(&self, error: Error) -> Error {
        self.engine.failed_read(self.reads.as_deref(), error)
    }

    /// The newest visible write to `key`. The value of a put goes to `lend`.
    #[inline]
    pub(crate) fn get(&self, key: &[u8], lend: &mut dyn FnMut(&[u8])) -> Result<Option<Tag>> {
        let tree = &*self.engine.tree;
        let latest = tree.read_state();
        let (state, sequence) = match self.snapshot.as_ref().map(|snapshot| &snapshot.state) {
            Some(snapshot) => (snapshot.pinned.get().unwrap_or(&latest), snapshot.sequence),
            None => (&*latest, tree.visible()),
        };
        // After the state is loaded, since closing empties it.
        tree.check_open()?;
        let lookup = Lookup::new(key, sequence, tree.order());
        let own = self.reads.as_ref().and_then(|reads| reads.get_own(lookup, lend));
        if let Some(tag) = own.or_else(|| state.get_from_memtables(lookup, lend)) {
            return Ok(Some(tag));
        }
        let found =
            TableSearch::new(&self.engine, &state.version).find(lookup, self.caching, |file| {
                tree.cache().with(file, |table| table.get(lookup, self.caching, lend))
            });
        found.map_err(|error| self.failed(error))
    }

    pub(crate) fn multi_get(&self, keys: &[&[u8]]) -> Result<Vec<Option<Vec<u8>>>> {
        let (state, sequence) = self.state();
        self.check_open()?;
        multi_get(&self.engine, &state, sequence, self.reads.as_deref(), self.caching, keys)
            .map_err(|error| self.failed(error))
    }

    pub(crate) fn scan(&self, bounds: Bounds) -> Scan {
        let (mut state, sequence) = self.state();
        if bounds != Bounds::ALL && self.check_open().is_ok() {
            let version = Arc::new(state.version.narrowed(&bounds, self.order()));
            Arc::make_mut(&mut state).version = version;
        }
        let snapshot_spans = self.snapshot.as_ref().map(|snapshot| snapshot.dead_spans.clone());
        let (reads, caching, engine) = (self.reads.clone(), self.caching, self.engine.clone());
        Scan::new(
            Source { state, sequence: sequence.into(), reads, snapshot_spans, caching, engine },
            bounds,
        )
    }

    pub(crate) fn estimate(&self, keys: &Bounds) -> Result<Estimate> {
        let (state, _) = self.state();
        self.check_open()?;
        estimate(&state, self.engine.tree.cache(), keys)
    }
}
