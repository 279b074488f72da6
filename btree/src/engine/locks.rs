//! Locks on keys and ranges. Readers take none.
//!
//! A writer claims all that it needs at once, and waits only for earlier claims that overlap its own.
//! So there is no deadlock, nobody starves, and writers of different keys work side by side.

use std::sync::Arc;
use std::thread::{self, ThreadId};
use std::time::Instant;

use stepwell::{ErrorKind, Result};

use crate::error;
use crate::span::Span;
use crate::sync::{Monitor, Mutex, has_come};

#[derive(Default)]
pub(crate) struct KeySet {
    /// The single keys, in order and back to back, and where each lies.
    bytes: Vec<u8>,
    keys: Vec<std::ops::Range<usize>>,
    /// In order, and apart from each other.
    spans: Vec<Span>,
}

impl KeySet {
    pub(crate) fn of_keys<'a>(sorted: impl IntoIterator<Item = &'a [u8]>) -> Self {
        let mut set = Self::default();
        for key in sorted {
            set.keys.push(set.bytes.len()..set.bytes.len() + key.len());
            set.bytes.extend_from_slice(key);
        }
        set
    }

    pub(crate) fn of_span(span: Span) -> Self {
        Self::default().with_spans(vec![span])
    }

    pub(crate) fn with_spans(mut self, mut spans: Vec<Span>) -> Self {
        spans.retain(|span| !span.is_empty());
        spans.sort_unstable_by(|a, b| a.start.cmp(&b.start));
        spans.dedup_by(|next, kept| {
            let touches = !kept.ends_before(&next.start);
            if touches {
                kept.end = kept.end.take().zip(next.end.take()).map(|(a, b)| a.max(b));
            }
            touches
        });
        self.spans = spans;
        self
    }

    pub(crate) fn keys(&self) -> impl Iterator<Item = &[u8]> {
        self.keys.iter().map(|range| &self.bytes[range.clone()])
    }

    pub(crate) fn spans(&self) -> &[Span] {
        &self.spans
    }

    /// Whether it has a key from `start` on that is not past the end.
    fn has_any(&self, start: &[u8], is_past_end: impl Fn(&[u8]) -> bool) -> bool {
        let key = self.keys.partition_point(|range| &self.bytes[range.clone()] < start);
        let span = self.spans.partition_point(|span| span.ends_before(start));
        self.keys.get(key).is_some_and(|range| !is_past_end(&self.bytes[range.clone()]))
            || self.spans.get(span).is_some_and(|span| !is_past_end(&span.start))
    }

    fn overlaps(&self, other: &Self) -> bool {
        let len = |set: &Self| set.keys.len() + set.spans.len();
        let (small, large) = if len(self) <= len(other) { (self, other) } else { (other, self) };
        small.keys().any(|key| large.has_any(key, |found| found > key))
            || small
                .spans
                .iter()
                .any(|span| large.has_any(&span.start, |found| span.ends_before(found)))
    }
}

#[derive(Default)]
pub(crate) struct Claim {
    pub(crate) writes: KeySet,
    /// What must not change meanwhile.
    pub(crate) reads: KeySet,
}

impl Claim {
    pub(crate) fn to_write(writes: KeySet) -> Self {
        Self { writes, reads: KeySet::default() }
    }

    fn conflicts_with(&self, other: &Self) -> bool {
        self.writes.overlaps(&other.writes)
            || self.writes.overlaps(&other.reads)
            || self.reads.overlaps(&other.writes)
    }
}

struct Request {
    thread: ThreadId,
    claim: Claim,
    /// Each has its own, so that a release wakes only those who wait for it.
    is_released: Monitor<bool>,
}

/// The claims that are held or waiting, in the order of their arrival.
#[derive(Default)]
pub(super) struct Locks(Mutex<Vec<Arc<Request>>>);

pub(super) struct Held<'a> {
    locks: &'a Locks,
    request: Arc<Request>,
}

impl Locks {
    /// A thread that held a claim and waited for another could be waiting for itself.
    pub(super) fn check_not_held(&self) -> Result<()> {
        refuse_second(&self.0.lock(), thread::current().id())
    }

    pub(super) fn acquire(&self, claim: Claim, deadline: Option<Instant>) -> Result<Held<'_>> {
        let thread = thread::current().id();
        let request = Arc::new(Request { thread, claim, is_released: Monitor::default() });
        let earlier = {
            let mut requests = self.0.lock();
            refuse_second(&requests, thread)?;
            let earlier = requests.clone();
            requests.push(request.clone());
            earlier
        };
        let held = Held { locks: self, request };
        // The latest comes first. In a queue for one key, the others are then gone without a wait.
        for rival in earlier.iter().rev().filter(|other| other.claim.conflicts_with(held.claim())) {
            let mut is_released = rival.is_released.lock();
            while !*is_released {
                if has_come(deadline) {
                    return Err(error::timed_out());
                }
                is_released = is_released.wait(deadline);
            }
        }
        Ok(held)
    }
}

fn refuse_second(requests: &[Arc<Request>], thread: ThreadId) -> Result<()> {
    if requests.iter().any(|request| request.thread == thread) {
        let message = "the closure of an update or a bulk load may only read the database";
        return Err(error::plain(ErrorKind::InvalidArgument, message));
    }
    Ok(())
}

impl Held<'_> {
    pub(super) fn claim(&self) -> &Claim {
        &self.request.claim
    }
}

impl Drop for Held<'_> {
    fn drop(&mut self) {
        self.locks.0.lock().retain(|other| !Arc::ptr_eq(other, &self.request));
        let mut is_released = self.request.is_released.lock();
        *is_released = true;
        is_released.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    /// A set of one-byte keys below 16, and the same as bits.
    fn random_set(rng: &mut Rng) -> (KeySet, u32) {
        let mut bits = rng.u32(..) & rng.u32(..) & rng.u32(..) & 0xffff;
        let keys: Vec<_> = (0..16).filter(|key| bits >> key & 1 == 1).map(|key| [key]).collect();
        let mut spans = Vec::new();
        for _ in 0..rng.usize(..4) {
            let (start, end) = (rng.u8(..16), rng.u8(..17));
            (start..end).for_each(|key| bits |= 1 << key);
            spans.push(Span { start: vec![start], end: (end < 16).then(|| vec![end]) });
        }
        (KeySet::of_keys(keys.iter().map(|key| &key[..])).with_spans(spans), bits)
    }

    #[test]
    fn sets_overlap_exactly_if_they_share_a_key() {
        let mut rng = Rng::with_seed(1);
        for _ in 0..20_000 {
            let ((a, a_bits), (b, b_bits)) = (random_set(&mut rng), random_set(&mut rng));
            assert_eq!(a.overlaps(&b), a_bits & b_bits != 0, "{a_bits:016b} and {b_bits:016b}");
        }
    }
}
