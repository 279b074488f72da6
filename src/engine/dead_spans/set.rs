//! The spans that are known, and the writes that end them.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::cut::Cut;
use crate::comparator::KeyOrder;
use crate::cursor::Direction;
use crate::format::batch::BatchRecord;
use crate::format::key::{Kind, SequenceNumber};
use crate::process::PerProcess;
use crate::sync::Mutex;

/// Where there are more, cursors bring about the compactions that remove the tombstones.
const MOST_SPANS: usize = 128;
/// No span ends at a longer key.
pub(super) const LONGEST_KEY: usize = 4 << 10;
/// The writer stops looking at the spans after this many writes during which no cursor has.
const PATIENCE: u64 = 1 << 18;

/// Readers at the same point see the same pairs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ReadPoint {
    /// Of the [read state](crate::engine::read_state::ReadState::generation).
    pub(crate) generation: u64,
    pub(crate) sequence: SequenceNumber,
}

#[derive(Default)]
pub(crate) struct DeadSpans {
    /// Whether the writer should report its writes. One that it does not report leaves a gap in the
    /// sequence numbers, which ends every span. So this needs no ordering.
    is_watching: AtomicBool,
    state: PerProcess<Mutex<State>>,
}

#[derive(Default)]
struct State {
    /// Disjoint, and in key order.
    spans: Vec<Span>,
    /// The spans know of every write up to here.
    checked: ReadPoint,
    /// The sequence number when a cursor last came.
    last_use: SequenceNumber,
    uses: u64,
}

#[derive(Clone)]
struct Span {
    start: Cut,
    end: Cut,
    knowledge: Knowledge,
    last_use: u64,
}

/// What holds for the keys of a span.
#[derive(Clone, Copy)]
enum Knowledge {
    /// None has been put after this write. A cursor that was behind the writer could tell no more.
    /// If a later one finds them all deleted, they have stayed so.
    UnwrittenAfter(SequenceNumber),
    /// None is live for any reader from this write on.
    DeadSince(SequenceNumber),
}

impl Span {
    fn is_dead_at(&self, sequence: SequenceNumber) -> bool {
        matches!(self.knowledge, Knowledge::DeadSince(since) if since <= sequence)
    }
}

impl DeadSpans {
    /// Call for each batch, before readers can see it.
    #[inline]
    pub(crate) fn note_writes(&self, batch: BatchRecord<'_>, order: &KeyOrder) {
        if self.is_watching.load(Relaxed) && batch.count > 0 {
            let state = &mut *self.state.get().lock();
            state.note_writes(batch, order);
            if state.checked.sequence > state.last_use.plus(PATIENCE) {
                state.spans = Vec::new();
                self.is_watching.store(false, Relaxed);
            }
        }
    }

    /// How far from `key` a reader at `point` will find no live key.
    pub(super) fn reach(
        &self,
        key: &[u8],
        direction: Direction,
        point: ReadPoint,
        order: &KeyOrder,
    ) -> Option<Cut> {
        if !self.is_watching.load(Relaxed) {
            return None;
        }
        let state = &mut *self.state.get().lock();
        if point.generation != state.checked.generation || point > state.checked {
            return None;
        }
        let now = state.note_use();
        let mut index = state.position_of(key, order)?;
        let mut reached: Option<&Cut> = None;
        let mut used = index..index;
        while let Some(span) = state.spans.get(index).filter(|span| span.is_dead_at(point.sequence))
        {
            let (near, far, next) = match direction {
                Direction::Forward => (&span.start, &span.end, index + 1),
                Direction::Backward => (&span.end, &span.start, index.wrapping_sub(1)),
            };
            if reached.is_some_and(|cut| cut != near) {
                break;
            }
            used = used.start.min(index)..used.end.max(index + 1);
            (reached, index) = (Some(far), next);
        }
        let reached = reached.cloned();
        state.spans[used].iter_mut().for_each(|span| span.last_use = now);
        reached
    }

    /// A reader at `point` has found no live key from `start` to `end`. Returns whether the next one
    /// at that point will be told so.
    pub(super) fn record(
        &self,
        start: &Cut,
        end: &Cut,
        point: ReadPoint,
        order: &KeyOrder,
    ) -> bool {
        let state = &mut *self.state.get().lock();
        if point > state.checked {
            state.spans.clear();
            state.checked = point;
        }
        if point.generation != state.checked.generation {
            return false;
        }
        self.is_watching.store(true, Relaxed);
        state.record(start, end, point.sequence, order);
        point == state.checked
    }
}

impl State {
    fn note_use(&mut self) -> u64 {
        (self.last_use, self.uses) = (self.checked.sequence, self.uses + 1);
        self.uses
    }

    /// The span that holds `key`.
    #[inline]
    fn position_of(&self, key: &[u8], order: &KeyOrder) -> Option<usize> {
        let index = self.spans.partition_point(|span| span.end.precedes(key, order));
        self.spans.get(index)?.start.precedes(key, order).then_some(index)
    }

    /// If the comparator panics, `checked` stays where it was.
    fn note_writes(&mut self, batch: BatchRecord<'_>, order: &KeyOrder) {
        if batch.sequence != self.checked.sequence.plus(1) {
            self.spans.clear();
        }
        for (key, _) in batch.entries().filter(|(key, _)| key.tag.kind() == Kind::Put) {
            let Some(index) = self.position_of(key.user, order) else { continue };
            let span = self.spans.remove(index);
            if key.user.len() <= LONGEST_KEY {
                let before = Span { end: Cut::before(key.user), ..span.clone() };
                let after = Span { start: Cut::after(key.user), ..span };
                let parts = [before, after].into_iter();
                let parts: Vec<_> =
                    parts.filter(|it| it.start.compare(&it.end, order).is_lt()).collect();
                self.spans.splice(index..index, parts);
                self.forget_unused();
            }
        }
        self.checked.sequence = batch.last_sequence();
    }

    fn record(&mut self, start: &Cut, end: &Cut, sequence: SequenceNumber, order: &KeyOrder) {
        let last_use = self.note_use();
        let is_before = |a: &Cut, b: &Cut| a.compare(b, order).is_lt();
        let first = self.spans.partition_point(|span| !is_before(start, &span.end));
        let count = self.spans[first..].partition_point(|span| is_before(&span.start, end));
        let new = |start: &Cut, end: &Cut| Span {
            start: start.clone(),
            end: end.clone(),
            knowledge: match self.checked.sequence {
                checked if checked == sequence => Knowledge::DeadSince(sequence),
                checked => Knowledge::UnwrittenAfter(checked),
            },
            last_use,
        };
        let (mut pieces, mut covered) = (Vec::<Span>::new(), start);
        for old in &self.spans[first..first + count] {
            if is_before(covered, &old.start) {
                pieces.push(new(covered, &old.start));
            }
            covered = &old.end;
            let mut span = Span { last_use, ..old.clone() };
            if matches!(span.knowledge, Knowledge::UnwrittenAfter(after) if after <= sequence) {
                // What the reader has not seen of it is given up.
                span.start =
                    std::cmp::max_by(&old.start, start, |a, b| a.compare(b, order)).clone();
                span.end = std::cmp::min_by(&old.end, end, |a, b| a.compare(b, order)).clone();
                span.knowledge = Knowledge::DeadSince(sequence);
            }
            // New pieces join their neighbours only the next time. Until then, readers that are a
            // little behind this one can still use those.
            if let Some(last) = pieces.last_mut()
                && let (Knowledge::DeadSince(a), Knowledge::DeadSince(b)) =
                    (last.knowledge, span.knowledge)
                && a.max(b) < sequence
            {
                (last.end, last.knowledge) = (span.end, Knowledge::DeadSince(a.max(b)));
            } else {
                pieces.push(span);
            }
        }
        if is_before(covered, end) {
            pieces.push(new(covered, end));
        }
        self.spans.splice(first..first + count, pieces);
        self.forget_unused();
    }

    fn forget_unused(&mut self) {
        while self.spans.len() > MOST_SPANS
            && let Some(index) = (0..self.spans.len()).min_by_key(|&at| self.spans[at].last_use)
        {
            self.spans.remove(index);
        }
    }
}
