//! The read path: which memtables and tables a read uses, and point lookups in them.

use std::cell::Cell;
use std::sync::Arc;

use super::Handle;
use super::engine::Engine;
use super::read_set::{FIRST_OWN, Tracker};
use super::snapshot::HeldMoment;
use crate::cursor::{Either, Merge};
use crate::error::Result;
use crate::format::key::{InternalKey, Lookup, SequenceNumber, Tag, Target};
use crate::format::range::Bounds;
use crate::memtable::{Memtable, MemtableCursor};
use crate::table::{Caching, TableFile};
use crate::version::{LastTables, RunCursor, Version};

/// One seek in this many is charged, for all of them, to a table that it passed through.
const SEEK_SAMPLE: u32 = 16;

/// Everything that held data at one moment. It is replaced whole, so that no read can fall between
/// a memtable and the table that it becomes.
#[derive(Clone, Default)]
pub(super) struct ReadState {
    /// Newest first.
    pub(super) memtables: Vec<Arc<Memtable>>,
    pub(super) version: Arc<Version>,
    /// No table holds a later write than this.
    pub(super) flushed: SequenceNumber,
}

/// One sorted input of a scan.
pub(super) type Source = Either<MemtableCursor, RunCursor>;

impl ReadState {
    /// Every version of every key, visible or not.
    pub(super) fn entries(&self, engine: &Engine, caching: Caching) -> Merge<Source> {
        let memtables = self.memtables.iter().filter(|memtable| memtable.entries() > 0);
        let memtables = memtables.map(|memtable| Either::Left(memtable.cursor()));
        let runs = self.version.cursors(&engine.factory.cache, caching).map(Either::Right);
        Merge::new(memtables.chain(runs).collect(), engine.order().clone())
    }

    pub(super) fn memtables_only(&self) -> Self {
        Self { memtables: self.memtables.clone(), version: Arc::default(), flushed: self.flushed }
    }

    #[inline]
    pub(super) fn get_from_memtables(
        &self,
        lookup: Lookup<'_>,
        lend: &mut dyn FnMut(&[u8]),
    ) -> Option<Tag> {
        self.memtables.iter().find_map(|memtable| memtable.get(lookup, lend))
    }
}

/// Where and how a handle reads.
#[derive(Clone)]
pub struct Reader {
    pub(super) handle: Arc<Handle>,
    /// `None` for the latest writes.
    pub(super) moment: Option<Arc<HeldMoment>>,
    /// Set in a transaction.
    pub(super) tracker: Option<Arc<Tracker>>,
    pub(super) caching: Caching,
}

/// What a cursor reads. It keeps those files on disk, and needs no place among the snapshots.
#[derive(Clone)]
pub(super) struct View {
    pub(super) handle: Arc<Handle>,
    pub(super) state: Arc<ReadState>,
    pub(super) sequence: SequenceNumber,
    /// A transaction, and the number of the first of its writes that came after the cursor.
    pub(super) transaction: Option<(Arc<Tracker>, SequenceNumber)>,
    pub(super) caching: Caching,
}

impl Reader {
    #[inline]
    pub(super) fn engine(&self) -> &Arc<Engine> {
        &self.handle.0
    }

    #[inline]
    pub(super) fn with_state<R>(
        &self,
        read: impl FnOnce(&Arc<ReadState>, SequenceNumber) -> R,
    ) -> R {
        // The state comes first. In a later one, compaction could have dropped a version that an
        // earlier sequence number needs. An earlier one merely ends at an earlier write.
        let state = self.engine().read_state.load();
        match &self.moment {
            None => read(&state, self.engine().visible()),
            Some(held) => read(held.moment.pinned.get().unwrap_or(&state), held.moment.sequence),
        }
    }

    /// For reads of several keys. A range delete or a load is in the state alone, so a state from
    /// before one must not be read with the sequence number of a write after it.
    pub(super) fn current(&self) -> (Arc<ReadState>, SequenceNumber) {
        loop {
            let (state, sequence) = self.with_state(|state, sequence| (state.clone(), sequence));
            if self.moment.is_some() || Arc::ptr_eq(&state, &self.engine().read_state.load()) {
                return (state, sequence);
            }
        }
    }

    /// The newest visible write to `key`. The value of a put goes to `lend`.
    #[inline]
    pub(super) fn find(&self, key: &[u8], lend: &mut dyn FnMut(&[u8])) -> Result<Option<Tag>> {
        let engine = self.engine();
        self.with_state(|state, sequence| {
            // After the state is loaded, since closing empties it.
            engine.check_open()?;
            let lookup = Lookup::new(key, sequence, engine.order());
            match self.get_own(lookup, lend) {
                Some(tag) => Ok(Some(tag)),
                None => engine.get(state, lookup, self.caching, lend),
            }
        })
    }

    /// In a transaction: its own write to the key, or else a note that the key was read.
    #[inline]
    pub(super) fn get_own(&self, lookup: Lookup<'_>, lend: &mut dyn FnMut(&[u8])) -> Option<Tag> {
        let (tracker, key) = (self.tracker.as_ref()?, lookup.target.key.user);
        let target = Target { key: InternalKey::newest(key), ..lookup.target };
        let own = tracker.own_writes.get(Lookup { target, ..lookup }, lend);
        if own.is_none() {
            tracker.keys.lock().push(key.to_vec());
        }
        own
    }

    pub(super) fn view(&self, bounds: &Bounds) -> View {
        let engine = self.engine();
        let (mut state, sequence) = self.current();
        if *bounds != Bounds::ALL && engine.check_open().is_ok() {
            let version = Arc::new(state.version.narrowed(bounds, engine.order()));
            Arc::make_mut(&mut state).version = version;
        }
        let transaction = self.tracker.clone().map(|tracker| {
            Arc::make_mut(&mut state).memtables.push(tracker.own_writes.clone());
            let end = FIRST_OWN.plus(tracker.own_writes.entries());
            (tracker, end)
        });
        View { handle: self.handle.clone(), state, sequence, transaction, caching: self.caching }
    }
}

impl Engine {
    #[inline]
    pub(super) fn get(
        self: &Arc<Self>,
        state: &ReadState,
        lookup: Lookup<'_>,
        caching: Caching,
        lend: &mut dyn FnMut(&[u8]),
    ) -> Result<Option<Tag>> {
        if let Some(tag) = state.get_from_memtables(lookup, lend) {
            return Ok(Some(tag));
        }
        self.tally().search(&state.version, lookup, &mut LastTables::default(), |file| {
            self.factory.cache.with(file, |table| table.get(lookup, caching, lend))
        })
    }

    /// A seek reads a block in every table that spans its key, whatever the filters say.
    #[inline]
    pub(super) fn note_seek(self: &Arc<Self>, version: &Version, key: &[u8]) {
        thread_local!(static SEEKS: Cell<u32> = const { Cell::new(0) });
        if SEEKS.replace(SEEKS.get().wrapping_add(1)).is_multiple_of(SEEK_SAMPLE) {
            let mut above = None;
            let target = Target::new(InternalKey::newest(key), self.order());
            version.search(target, &mut LastTables::default(), |file| {
                above.replace(file).inspect(|above| self.charge(above, SEEK_SAMPLE.into()));
                None::<()>
            });
        }
    }

    pub(super) fn charge(self: &Arc<Self>, file: &TableFile, reads: i64) {
        if self.tuning.compacts_for_reads && file.charge_seeks(reads) && self.check_owner().is_ok()
        {
            self.start_compactions(&mut self.scheduler.lock());
        }
    }
}
