//! One cursor's way through deleted keys: when it asks for a jump, and what it reports.

use std::sync::Arc;

use super::cut::Cut;
use super::set::{DeadSpans, LONGEST_KEY, ReadPoint};
use crate::comparator::KeyOrder;
use crate::cursor::Direction;
use crate::format::key::{InternalKey, Target};
use crate::memtable::Memtable;

/// A jump costs about as much as stepping over this many keys. The cursor asks for one after so
/// many, and again each time that their number has doubled.
const FIRST_QUESTION: u64 = 4;
/// What must have been stepped over since then for a report to be worth its cost.
const WORTH_RECORDING: u64 = 8;

pub(crate) struct Walk {
    /// The database's.
    shared: Arc<DeadSpans>,
    point: ReadPoint,
    /// The reader's own, and its point there. A snapshot has them for when the writer has left it
    /// behind, and a transaction for what it has deleted itself.
    private: Option<(Arc<DeadSpans>, ReadPoint)>,
    /// A transaction's writes, if it has any. The shared spans do not know of them.
    own_writes: Option<Arc<Memtable>>,
    /// The first key that it asked about, since the last live one.
    first: Vec<u8>,
    /// Deleted keys that were stepped over: since the last live one, and since the last jump.
    passed: u64,
    since_jump: u64,
    /// Where the last jump ended.
    landing: Option<Cut>,
}

impl Walk {
    pub(crate) fn new(
        shared: Arc<DeadSpans>,
        point: ReadPoint,
        private: Option<(Arc<DeadSpans>, ReadPoint)>,
        own_writes: Option<Arc<Memtable>>,
    ) -> Self {
        Self {
            shared,
            private,
            own_writes,
            point,
            first: Vec::new(),
            passed: 0,
            since_jump: 0,
            landing: None,
        }
    }

    /// The cursor has found `key` deleted. Returns how far it may jump.
    #[inline]
    pub(crate) fn pass(
        &mut self,
        key: &[u8],
        direction: Direction,
        order: &KeyOrder,
    ) -> Option<&Cut> {
        (self.passed, self.since_jump) = (self.passed + 1, self.since_jump + 1);
        if self.since_jump < FIRST_QUESTION || !self.since_jump.is_power_of_two() {
            return None;
        }
        self.ask(key, direction, order)
    }

    fn ask(&mut self, key: &[u8], direction: Direction, order: &KeyOrder) -> Option<&Cut> {
        if self.passed == FIRST_QUESTION {
            key.clone_into(&mut self.first);
        }
        let private = self.private.as_ref();
        let far = private
            .and_then(|(spans, point)| spans.reach(key, direction, *point, order))
            .or_else(|| {
                let far = self.shared.reach(key, direction, self.point, order)?;
                let (start, end) = match direction {
                    Direction::Forward => (InternalKey::oldest(key), far.position()),
                    Direction::Backward => (far.position(), InternalKey::newest(key)),
                };
                (!self.has_own_write_between(start, end, order)).then_some(far)
            })?;
        self.since_jump = 0;
        Some(self.landing.insert(far))
    }

    fn has_own_write_between(
        &self,
        start: InternalKey<'_>,
        end: InternalKey<'_>,
        order: &KeyOrder,
    ) -> bool {
        let (start, end) = (Target::new(start, order), Target::new(end, order));
        self.own_writes.as_ref().is_some_and(|writes| writes.has_entry_between(start, end))
    }

    /// The cursor has met a live key, or an end. `last` is the last key that it [passed](Self::pass).
    #[inline]
    pub(crate) fn finish(&mut self, last: &[u8], direction: Direction, order: &KeyOrder) {
        if self.passed >= FIRST_QUESTION + WORTH_RECORDING {
            self.record(last, direction, order);
        }
    }

    /// Call before the first deleted key of each stretch.
    #[inline]
    pub(crate) fn begin(&mut self) {
        (self.passed, self.since_jump) = (0, 0);
    }

    #[cold]
    fn record(&mut self, last: &[u8], direction: Direction, order: &KeyOrder) {
        let landing = self.landing.take().filter(|_| self.since_jump == 0);
        if self.first.len().max(last.len()) > LONGEST_KEY {
            return;
        }
        let (start, end) = match direction {
            Direction::Forward => {
                (Cut::before(&self.first), landing.unwrap_or_else(|| Cut::after(last)))
            }
            Direction::Backward => {
                (landing.unwrap_or_else(|| Cut::before(last)), Cut::after(&self.first))
            }
        };
        let is_known = !self.has_own_write_between(start.position(), end.position(), order)
            && self.shared.record(&start, &end, self.point, order);
        if !is_known && let Some((spans, point)) = &self.private {
            spans.record(&start, &end, *point, order);
        }
    }
}
