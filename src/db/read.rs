//! The read path: which memtables and tables a read uses, and point lookups in them.

use std::cell::Cell;
use std::sync::Arc;

use super::Handle;
use super::engine::Engine;
use super::snapshot::HeldMoment;
use crate::error::Result;
use crate::format::key::{InternalKey, Lookup, SequenceNumber, Tag, Target};
use crate::format::range::Bounds;
use crate::memtable::Memtable;
use crate::table::{Caching, Probe, TableFile};
use crate::version::Version;

/// One seek in this many is charged, for all of them, to a table that it passed through.
const SEEK_SAMPLE: u32 = 16;

/// Everything that held data at one moment. It is replaced whole, so that no read can fall between
/// a memtable and the table that it becomes.
#[derive(Default)]
pub(super) struct ReadState {
    /// Newest first.
    pub(super) memtables: Vec<Arc<Memtable>>,
    pub(super) version: Arc<Version>,
}

/// Where and how a handle reads.
#[derive(Clone)]
pub(super) struct Reader {
    pub(super) handle: Arc<Handle>,
    /// `None` for the latest writes.
    pub(super) moment: Option<Arc<HeldMoment>>,
    pub(super) caching: Caching,
}

/// What a cursor reads. It keeps those files on disk, and needs no place among the snapshots.
#[derive(Clone)]
pub(super) struct View {
    pub(super) handle: Arc<Handle>,
    pub(super) state: Arc<ReadState>,
    pub(super) sequence: SequenceNumber,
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

    /// The newest visible write to `key`. The value of a put goes to `lend`.
    #[inline]
    pub(super) fn get(&self, key: &[u8], lend: &mut dyn FnMut(&[u8])) -> Result<Option<Tag>> {
        let engine = self.engine();
        self.with_state(|state, sequence| {
            // After the state is loaded, since closing empties it.
            engine.check_open()?;
            let lookup = Lookup::new(key, sequence, engine.order());
            match state.memtables.iter().find_map(|memtable| memtable.get(lookup, lend)) {
                Some(tag) => Ok(Some(tag)),
                None => engine.get_from_tables(&state.version, lookup, self.caching, lend),
            }
        })
    }

    pub(super) fn view(&self, bounds: &Bounds) -> View {
        let engine = self.engine();
        self.with_state(|state, sequence| {
            let state = if *bounds == Bounds::ALL || engine.check_open().is_err() {
                state.clone()
            } else {
                let version = Arc::new(state.version.narrowed(bounds, engine.order()));
                Arc::new(ReadState { memtables: state.memtables.clone(), version })
            };
            View { handle: self.handle.clone(), state, sequence, caching: self.caching }
        })
    }
}

impl Engine {
    #[inline]
    fn get_from_tables(
        self: &Arc<Self>,
        version: &Version,
        lookup: Lookup<'_>,
        caching: Caching,
        lend: &mut dyn FnMut(&[u8]),
    ) -> Result<Option<Tag>> {
        // The last table in which a block was read in vain.
        let mut missed = None;
        let found = version.search(lookup.target, |file| {
            if let Some(missed) = missed.take() {
                self.charge(missed, 1);
            }
            match self.factory.cache.with(file, |table| table.get(lookup, caching, lend)) {
                Ok(Probe::Found(tag)) => return Some(Ok(tag)),
                Err(error) => return Some(Err(error)),
                Ok(Probe::RuledOut) => {}
                Ok(Probe::Missed) => missed = Some(&**file),
            }
            None
        });
        // A close during the read may have removed the file.
        found.transpose().map_err(|error| self.check_open().err().unwrap_or(error))
    }

    /// A seek reads a block in every table that spans its key, whatever the filters say.
    #[inline]
    pub(super) fn note_seek(self: &Arc<Self>, version: &Version, key: &[u8]) {
        thread_local!(static SEEKS: Cell<u32> = const { Cell::new(0) });
        if SEEKS.replace(SEEKS.get().wrapping_add(1)).is_multiple_of(SEEK_SAMPLE) {
            let mut above = None;
            version.search(Target::new(InternalKey::newest(key), self.order()), |file| {
                above.replace(file).inspect(|above| self.charge(above, SEEK_SAMPLE.into()));
                None::<()>
            });
        }
    }

    fn charge(self: &Arc<Self>, file: &TableFile, reads: i64) {
        if self.tuning.compacts_for_reads
            && file.charge_wasted_reads(reads)
            && self.check_owner().is_ok()
        {
            self.start_compactions(&mut self.scheduler.lock());
        }
    }
}
