//! A cursor over the pairs of one moment.

use std::ops::Bound;
use std::sync::Arc;

use super::search::charge_seek;
use crate::comparator::KeyOrder;
use crate::cursor::Direction;
use crate::engine::db_iterator::{DbIterator, ReadSequence};
use crate::engine::read_state::{Entries, ReadState};
use crate::engine::role::Engine;
use crate::engine::transaction::{FIRST_OWN_SEQUENCE, ReadSet, ScanRecorder};
use crate::error::{Error, Result};
use crate::format::key::SequenceNumber;
use crate::format::range::Bounds;
use crate::table::Caching;

/// It keeps its tables on disk, and so needs no place among the snapshots.
pub(crate) struct Scan {
    pairs: DbIterator<Entries>,
    recorder: Option<ScanRecorder>,
    source: Source,
}

#[derive(Clone)]
struct Source {
    state: Arc<ReadState>,
    sequence: ReadSequence,
    reads: Option<Arc<ReadSet>>,
    caching: Caching,
    /// Last, so that the files are let go before the last handle closes the database.
    engine: Arc<Engine>,
}

impl Scan {
    pub(super) fn new(
        engine: Arc<Engine>,
        mut state: Arc<ReadState>,
        sequence: SequenceNumber,
        reads: Option<Arc<ReadSet>>,
        caching: Caching,
        bounds: Bounds,
    ) -> Self {
        let mut sequence = ReadSequence::from(sequence);
        if let Some(reads) = &reads {
            Arc::make_mut(&mut state).memtables.push(reads.own_writes.clone());
            sequence.own = FIRST_OWN_SEQUENCE..FIRST_OWN_SEQUENCE.plus(reads.own_writes.entries());
        }
        Self::over(Source { state, sequence, reads, caching, engine }, bounds)
    }

    fn over(source: Source, bounds: Bounds) -> Self {
        let tree = &source.engine.tree;
        let entries = source.state.entries(tree.cache(), source.caching);
        let pairs = DbIterator::new(entries, tree.order().clone(), source.sequence.clone(), bounds);
        Self { pairs, recorder: source.reads.clone().map(ScanRecorder::new), source }
    }

    /// Another cursor over the same pairs, with no position.
    pub(crate) fn sibling(&self) -> Self {
        Self::over(self.source.clone(), self.pairs.bounds().clone())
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
        if is_recorded && let Some(recorder) = &mut self.recorder {
            let key = pairs.pair().map(|(key, _)| key);
            recorder.record(seek, direction, key, pairs.bounds(), tree.order());
        }
        Ok(())
    }
}
