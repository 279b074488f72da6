//! What a handle reads: the latest writes, a snapshot, or a transaction.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::estimate::{Estimate, estimate};
use super::multi_get::multi_get;
use super::scan::{Scan, Source};
use super::search::TableSearch;
use crate::comparator::KeyOrder;
use crate::engine::feed::Feed;
use crate::engine::ingest::Loader;
use crate::engine::read_state::ReadState;
use crate::engine::role::Engine;
use crate::engine::snapshots::{HeldSnapshot, SnapshotUse};
use crate::engine::transaction::{Commit, PendingWrites, ReadSet};
use crate::engine::write::{Durability, Writes};
use crate::error::{Error, ErrorKind, Result};
use crate::format::key::{Lookup, SequenceNumber, Tag};
use crate::format::range::Bounds;
use crate::history::{Change, Position};
use crate::scope::Scope;
use crate::table::Caching;

#[derive(Clone)]
pub(crate) struct View {
    /// `None` for the latest writes.
    snapshot: Option<Arc<HeldSnapshot>>,
    /// Set in a transaction.
    reads: Option<Arc<ReadSet>>,
    caching: Caching,
    /// If the handle is tracked, the highest sequence number that a write through it has had.
    last_write: Option<Arc<AtomicU64>>,
    /// Last, so that the files are let go before the last handle closes the database.
    engine: Arc<Engine>,
}

impl View {
    pub(crate) fn new(engine: Engine) -> Self {
        let (snapshot, reads, last_write) = Default::default();
        Self { snapshot, reads, caching: Caching::Fill, last_write, engine: Arc::new(engine) }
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

    pub(crate) fn tracked(&self) -> Self {
        let last_write = AtomicU64::new(self.engine.tree.settled().1.0);
        Self { last_write: Some(Arc::new(last_write)), ..self.clone() }
    }

    /// Call with the last sequence number of each write through this handle.
    #[inline]
    pub(in crate::engine) fn note_write(&self, sequence: SequenceNumber) {
        if let Some(last_write) = &self.last_write {
            last_write.fetch_max(sequence.0, Relaxed);
        }
    }

    pub(crate) fn last_write(&self) -> Result<Position> {
        let Some(last_write) = &self.last_write else {
            let message = "only a handle from `tracked` knows the position of its last write";
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        };
        self.engine.primary()?;
        let sequence = SequenceNumber(last_write.load(Relaxed));
        self.position_in(&self.engine.tree.settled().0, sequence)
    }

    pub(crate) fn position(&self) -> Result<Position> {
        let (state, sequence) = match &self.snapshot {
            Some(_) => self.state(),
            None => self.engine.tree.settled(),
        };
        self.position_in(&state, sequence)
    }

    fn position_in(&self, state: &ReadState, sequence: SequenceNumber) -> Result<Position> {
        self.check_open()?;
        state.position_at(sequence).ok_or_else(|| {
            let message = "the database has no position: it was never opened with `keep_changes`, \
                           or another engine has written since Stepwell last opened it for writing";
            Error::new(ErrorKind::Unrecorded, message).in_file(self.engine.path())
        })
    }

    pub(crate) fn changes_since(&self, position: Position) -> Result<Feed> {
        Feed::new(&self.engine, position)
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

    // Not generic, so that the write path is compiled once, here.
    pub(crate) fn write(&self, writes: Writes<'_>, durability: Durability) -> Result<()> {
        self.engine.primary()?.write(writes, durability).map(|last| self.note_write(last))
    }

    pub(crate) fn delete_range(&self, keys: &Bounds) -> Result<()> {
        self.engine.primary()?.delete_range(keys).map(|last| self.note_write(last))
    }

    pub(crate) fn bulk_load<T, E: From<Error>>(
        &self,
        scope: Option<&Scope>,
        fill: impl FnOnce(&mut Loader<'_>) -> Result<T, E>,
    ) -> Result<T, E> {
        let (answer, sequence) = self.engine.primary()?.bulk_load(scope, fill)?;
        self.note_write(sequence);
        Ok(answer)
    }

    pub(crate) fn apply_change(&self, change: &Change) -> Result<()> {
        self.engine.primary()?.apply_change(change).map(|last| self.note_write(last))
    }

    /// Ends a transaction.
    pub(crate) fn commit(
        mut self,
        writes: PendingWrites,
        durability: Durability,
        deadline: Option<Instant>,
    ) -> Result<()> {
        let (Some(reads), Some(snapshot)) = (self.reads.take(), self.snapshot.take()) else {
            return Ok(());
        };
        reads.check_reads_succeeded()?;
        match (writes.batch.is_empty(), durability) {
            (true, Durability::Logged) => self.engine.tree.check_open(),
            (true, Durability::Synced) => self.engine.primary()?.sync_writes().map(drop),
            (false, _) => {
                let commit = Commit::new(writes.batch, &reads, snapshot, deadline);
                self.engine.primary()?.commit(commit, durability).map(|last| self.note_write(last))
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
        self.engine.reads.add([1, 0]);
        self.get_uncounted(key, lend)
    }

    /// The same for the engine's own use.
    #[inline]
    pub(in crate::engine) fn get_uncounted(
        &self,
        key: &[u8],
        lend: &mut dyn FnMut(&[u8]),
    ) -> Result<Option<Tag>> {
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
        self.engine.reads.add([keys.len() as u64, 0]);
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
