//! What a transaction has read and written so far.

use std::ops::Bound;
use std::sync::Arc;

use crate::comparator::KeyOrder;
use crate::cursor::Direction;
use crate::engine::dead_spans::DeadSpans;
use crate::error::{Error, Result};
use crate::format::batch::WriteBatch;
use crate::format::key::{InternalKey, Lookup, SequenceNumber, Tag, Target};
use crate::format::range::Bounds;
use crate::memtable::{Memtable, MemtableWriter};
use crate::sync::{Mutex, OnceLock};

/// A transaction numbers its own writes from here, above any in the database.
pub(crate) const FIRST_OWN_SEQUENCE: SequenceNumber =
    SequenceNumber(SequenceNumber::MAX.0 - (1 << 32));

/// A transaction's writes in order, and the same sorted for reading.
pub(crate) struct PendingWrites {
    pub(crate) batch: WriteBatch,
    sorted: MemtableWriter,
    dead_spans: Arc<DeadSpans>,
    order: KeyOrder,
}

impl PendingWrites {
    pub(crate) fn new(order: KeyOrder) -> Self {
        let sorted = MemtableWriter::unfiltered(order.clone());
        Self { batch: WriteBatch::new(), sorted, dead_spans: Arc::default(), order }
    }

    pub(crate) fn push(&mut self, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        let sequence = FIRST_OWN_SEQUENCE.plus(self.batch.len() as u64);
        let record = self.batch.push_as_record(key, value, sequence)?;
        self.dead_spans.note_writes(record, &self.order);
        self.sorted.insert(record);
        Ok(())
    }
}

/// The part of a transaction that its reads and cursors share.
pub(crate) struct ReadSet {
    pub(crate) own_writes: Arc<Memtable>,
    /// Of the pairs as the transaction sees them.
    pub(in crate::engine) dead_spans: Arc<DeadSpans>,
    pub(super) keys: Mutex<Vec<Vec<u8>>>,
    /// What cursors have passed over, whether or not there were keys.
    pub(super) ranges: Mutex<Vec<Bounds>>,
    failure: OnceLock<Error>,
}

impl ReadSet {
    pub(crate) fn new(writes: &PendingWrites) -> Self {
        let (keys, ranges, failure) = Default::default();
        let (own_writes, dead_spans) =
            (writes.sorted.memtable().clone(), writes.dead_spans.clone());
        Self { own_writes, dead_spans, keys, ranges, failure }
    }

    /// The transaction's own write to the key. If there is none, notes that the key was read.
    pub(crate) fn get_own(&self, lookup: Lookup<'_>, lend: &mut dyn FnMut(&[u8])) -> Option<Tag> {
        let key = lookup.target.key.user;
        let target = Target { key: InternalKey::newest(key), ..lookup.target };
        let own = self.own_writes.get(Lookup { target, ..lookup }, lend);
        if own.is_none() {
            self.keys.lock().push(key.to_vec());
        }
        own
    }

    /// What the transaction does after a failed read may rest on a part of the answer.
    pub(crate) fn note_failure(&self, error: &Error) {
        self.failure.get_or_init(|| error.clone());
    }

    pub(crate) fn check_reads_succeeded(&self) -> Result<()> {
        match self.failure.get() {
            Some(error) => Err(error.clone()),
            None => Ok(()),
        }
    }
}

/// Adds the moves of one cursor to a read set.
pub(crate) struct ScanRecorder {
    reads: Arc<ReadSet>,
    /// The index of the range that began with the last seek.
    current: usize,
}

impl ScanRecorder {
    pub(crate) fn new(reads: Arc<ReadSet>) -> Self {
        Self { reads, current: 0 }
    }

    /// The cursor has moved to `key`, or off the end of `bounds`. A seek gives where it began.
    #[cold]
    pub(crate) fn record(
        &mut self,
        seek: Option<Bound<&[u8]>>,
        direction: Direction,
        key: Option<&[u8]>,
        bounds: &Bounds,
        order: &KeyOrder,
    ) {
        let mut ranges = self.reads.ranges.lock();
        let mut passed = match seek {
            Some(Bound::Unbounded) => bounds.clone(),
            Some(from) => Bounds { start: from.map(<[u8]>::to_vec), end: from.map(<[u8]>::to_vec) },
            None => ranges[self.current].clone(),
        };
        let reached = key.map(|key| Bound::Included(key.to_vec()));
        match direction {
            Direction::Forward => passed.end = reached.unwrap_or_else(|| bounds.end.clone()),
            Direction::Backward => passed.start = reached.unwrap_or_else(|| bounds.start.clone()),
        }
        if seek.is_some() {
            self.current = ranges.len();
            ranges.push(passed);
        } else {
            ranges[self.current] = ranges[self.current].union(&passed, order);
        }
    }
}
