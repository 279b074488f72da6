//! What a transaction has read, and whether anyone has written there since.

use std::ops::Bound;
use std::sync::Arc;

use super::engine::Engine;
use super::read::ReadState;
use super::snapshot::Moment;
use crate::comparator::KeyOrder;
use crate::cursor::Cursor;
use crate::error::{Error, ErrorKind, Result};
use crate::format::key::{InternalKey, Lookup, SequenceNumber, Target};
use crate::format::range::Bounds;
use crate::memtable::Memtable;
use crate::sync::Mutex;
use crate::table::{Caching, TableFile};
use crate::version::{Level, Version};

/// A transaction numbers its own writes from here, above any in the database.
pub(super) const FIRST_OWN: SequenceNumber = SequenceNumber(SequenceNumber::MAX.0 - (1 << 32));

/// The part of a transaction that its reads and cursors share.
pub(super) struct Tracker {
    pub(super) own_writes: Arc<Memtable>,
    pub(super) keys: Mutex<Vec<Vec<u8>>>,
    ranges: Mutex<Vec<Bounds>>,
}

/// Records the keys that one cursor has passed over, present or not.
pub(super) struct Trace {
    tracker: Arc<Tracker>,
    /// The range that began with the last seek.
    current: usize,
}

#[derive(Clone, Copy)]
pub(super) enum Heading {
    Forward,
    Backward,
}

impl Trace {
    pub(super) fn new(tracker: Arc<Tracker>) -> Self {
        Self { tracker, current: 0 }
    }

    /// The cursor has moved to `key`, or off the end of `bounds`. A seek gives where it began.
    #[cold]
    pub(super) fn record(
        &mut self,
        seek: Option<Bound<&[u8]>>,
        heading: Heading,
        key: Option<&[u8]>,
        (bounds, order): (&Bounds, &KeyOrder),
    ) {
        let far =
            |end: &Bound<Vec<u8>>| key.map_or(end.clone(), |key| Bound::Included(key.to_vec()));
        let mut ranges = self.tracker.ranges.lock();
        let near = |from: Bound<&[u8]>, otherwise: &Bound<Vec<u8>>| match from {
            Bound::Unbounded => otherwise.clone(),
            from => from.map(<[u8]>::to_vec),
        };
        let passed = match (seek, heading, ranges.get(self.current)) {
            (Some(from), Heading::Forward, _) => {
                Bounds { start: near(from, &bounds.start), end: far(&bounds.end) }
            }
            (Some(to), Heading::Backward, _) => {
                Bounds { start: far(&bounds.start), end: near(to, &bounds.end) }
            }
            (None, Heading::Forward, Some(so_far)) => {
                Bounds { start: so_far.start.clone(), end: far(&bounds.end) }
            }
            (None, Heading::Backward, Some(so_far)) => {
                Bounds { start: far(&bounds.start), end: so_far.end.clone() }
            }
            (None, _, None) => return,
        };
        if seek.is_some() {
            self.current = ranges.len();
            ranges.push(passed);
        } else {
            ranges[self.current] = ranges[self.current].union(&passed, order);
        }
    }
}

impl Tracker {
    pub(super) fn new(own_writes: Arc<Memtable>) -> Self {
        Self { own_writes, keys: Mutex::default(), ranges: Mutex::default() }
    }

    /// Call with the turn to write. The open snapshot has kept every later write, tombstones too.
    pub(super) fn validate(&self, engine: &Arc<Engine>, moment: &Moment) -> Result<()> {
        let (order, keys, ranges) = (engine.order(), self.keys.lock(), self.ranges.lock());
        let ranges = ranges.iter().filter(|range| !range.is_empty(order));
        let conflict = || {
            let message = "what the transaction read has been written since it began";
            Err(Error::new(ErrorKind::Conflict, message))
        };
        let was_read = |altered: &Bounds| {
            let holds = |key: &Vec<u8>| {
                !altered.starts_after(key, order) && !altered.ends_before(key, order)
            };
            keys.iter().any(holds) || ranges.clone().any(|range| range.overlaps(altered, order))
        };
        let altered =
            moment.altered.as_ref().map(|altered| altered.lock().clone()).unwrap_or_default();
        if altered.iter().any(was_read) {
            return conflict();
        }
        if engine.visible() == moment.sequence {
            return Ok(());
        }
        let state = written_since(&engine.read_state.load(), moment.sequence);
        for key in keys.iter() {
            let lookup = Lookup::new(key, SequenceNumber::MAX, order);
            let newest = engine.get(&state, lookup, Caching::Peek, &mut |_| ())?;
            if newest.is_some_and(|tag| tag.sequence() > moment.sequence) {
                return conflict();
            }
        }
        let mut entries = state.entries(engine, Caching::Peek);
        for range in ranges {
            match &range.start {
                Bound::Unbounded => entries.first()?,
                Bound::Included(key) | Bound::Excluded(key) => {
                    entries.seek(Target::new(InternalKey::newest(key), order))?;
                }
            }
            while let Some(key) = entries.key().filter(|key| !range.ends_before(key.user, order)) {
                if key.tag.sequence() > moment.sequence && !range.starts_after(key.user, order) {
                    return conflict();
                }
                entries.next()?;
            }
        }
        Ok(())
    }
}

/// The part of `state` that may hold writes after `sequence`. A table with no summary yet is older
/// than this open.
fn written_since(state: &ReadState, sequence: SequenceNumber) -> ReadState {
    let is_recent =
        |file: &&Arc<TableFile>| file.summary.get().is_some_and(|s| s.newest > sequence);
    if state.flushed <= sequence {
        return state.memtables_only();
    }
    let recent = |level: &Arc<Level>| {
        Arc::new(Level::new(level.files().iter().filter(is_recent).cloned().collect()))
    };
    let version = Arc::new(Version { levels: state.version.levels.each_ref().map(recent) });
    ReadState { version, ..state.clone() }
}
