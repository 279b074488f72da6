//! A cursor over the pairs of one moment.

use std::ops::Bound;
use std::sync::Arc;

use super::charge::{TOMBSTONE_SAMPLE, charge_seek, charge_tombstones};
use crate::comparator::KeyOrder;
use crate::cursor::Direction;
use crate::engine::db_iterator::{DbIterator, ReadSequence};
use crate::engine::dead_spans::{DeadSpans, ReadPoint, Walk};
use crate::engine::read_state::ReadState;
use crate::engine::role::Engine;
use crate::engine::transaction::{FIRST_OWN_SEQUENCE, ReadSet, ScanRecorder};
use crate::error::{Error, Result};
use crate::format::key::SequenceNumber;
use crate::format::range::Bounds;
use crate::table::Caching;

/// It keeps its tables on disk, and so needs no place among the snapshots.
pub(crate) struct Scan {
    pairs: DbIterator,
    recorder: Option<ScanRecorder>,
    source: Source,
}

#[derive(Clone)]
pub(super) struct Source {
    pub(super) state: Arc<ReadState>,
    pub(super) sequence: ReadSequence,
    pub(super) reads: Option<Arc<ReadSet>>,
    pub(super) snapshot_spans: Option<Arc<DeadSpans>>,
    pub(super) caching: Caching,
    /// Last, so that the files are let go before the last handle closes the database.
    pub(super) engine: Arc<Engine>,
}

impl Scan {
    /// Adds a transaction's own writes to `source`.
    pub(super) fn new(mut source: Source, bounds: Bounds) -> Self {
        if let Some(ReadSet { own_writes, .. }) = source.reads.as_deref() {
            Arc::make_mut(&mut source.state).memtables.push(own_writes.clone());
            source.sequence.own = FIRST_OWN_SEQUENCE..FIRST_OWN_SEQUENCE.plus(own_writes.entries());
        }
        Self::over(source, bounds)
    }

    fn over(source: Source, bounds: Bounds) -> Self {
        let Source { state, sequence, reads, snapshot_spans, caching, engine } = &source;
        let tree = &engine.tree;
        let own_writes = reads.as_ref().filter(|_| !sequence.own.is_empty());
        let point = ReadPoint { generation: state.generation, sequence: sequence.database };
        let private = match reads {
            Some(reads) => {
                let last_own = SequenceNumber(sequence.own.end.0 - 1);
                Some((reads.dead_spans.clone(), ReadPoint { generation: 0, sequence: last_own }))
            }
            None => {
                snapshot_spans.clone().map(|spans| (spans, ReadPoint { generation: 0, ..point }))
            }
        };
        let own_writes = own_writes.map(|reads| reads.own_writes.clone());
        let walk = Walk::new(tree.dead_spans().clone(), point, private, own_writes);
        let entries = state.entries(tree.cache(), *caching);
        let pairs =
            DbIterator::new(entries, tree.order().clone(), sequence.clone(), bounds, Some(walk));
        Self { pairs, recorder: reads.clone().map(ScanRecorder::new), source }
    }

    /// Another cursor over the same pairs, with no position.
    pub(crate) fn sibling(&self) -> Self {
        Self::over(self.source.clone(), self.pairs.bounds().clone())
    }

    /// The same over those of its pairs that lie in `keys`.
    pub(crate) fn narrowed(&self, keys: &Bounds) -> Self {
        Self::over(self.source.clone(), self.pairs.bounds().intersection(keys, self.order()))
    }

    #[inline]
    pub(crate) fn order(&self) -> &KeyOrder {
        self.source.engine.tree.order()
    }

    #[inline(always)]
    pub(crate) fn pair(&self) -> Option<(&[u8], &[u8])> {
        self.pairs.pair()
    }

    pub(crate) fn seek(&mut self, bound: Bound<&[u8]>, direction: Direction) -> Result<()> {
        self.source.engine.reads.add([0, 1]);
        self.go(Some(bound), direction)?;
        if let Some((key, _)) = self.pairs.pair() {
            charge_seek(&self.source.engine, &self.source.state.version, key);
        }
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn step(&mut self, direction: Direction) -> Result<()> {
        self.go(None, direction)
    }

    /// The error to return for a failed read.
    #[cold]
    pub(crate) fn failed(&self, error: Error) -> Error {
        self.source.engine.failed_read(self.source.reads.as_deref(), error)
    }

    #[inline(always)]
    fn go(&mut self, seek: Option<Bound<&[u8]>>, direction: Direction) -> Result<()> {
        let (tree, pairs) = (&self.source.engine.tree, &mut self.pairs);
        let is_recorded = self.recorder.is_some() && (seek.is_some() || pairs.pair().is_some());
        let moved = match (tree.check_open(), seek, direction) {
            (Err(closed), ..) => Err(closed),
            (_, None, Direction::Forward) => pairs.next(),
            (_, None, Direction::Backward) => pairs.prev(),
            (_, Some(from), Direction::Forward) => pairs.seek_forward(from),
            (_, Some(to), Direction::Backward) => pairs.seek_backward(to),
        };
        if let Err(error) = moved {
            pairs.leave();
            return Err(self.failed(error));
        }
        if let Some((count, key)) = pairs.take_tombstones(TOMBSTONE_SAMPLE) {
            charge_tombstones(&self.source.engine, &self.source.state, key, count);
        }
        if is_recorded && let Some(recorder) = &mut self.recorder {
            let key = pairs.pair().map(|(key, _)| key);
            recorder.record(seek, direction, key, pairs.bounds(), tree.order());
        }
        Ok(())
    }
}
