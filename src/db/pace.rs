//! Back-pressure: many short delays, so that writers seldom meet a full stop.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::thread;
use std::time::{Duration, Instant};

use crate::compaction::LEVEL0_SLOWDOWN;

/// How many sealed memtables may wait for their flush.
pub(super) const MAX_SEALED: usize = 2;
/// Writers are delayed once for each time that they have written this much.
const STEP: usize = 32 << 10;
const SHORTEST_DELAY: Duration = Duration::from_micros(60);
const LONGEST_DELAY: Duration = Duration::from_millis(2);

/// How far the background is behind, for writers to read without a lock.
#[derive(Default)]
pub(super) struct Backlog {
    pub(super) sealed: AtomicUsize,
    pub(super) level0_tables: AtomicUsize,
    /// How often writers were delayed or stopped, and for how many nanoseconds in all.
    pub(super) stalls: AtomicU64,
    pub(super) stalled_for: AtomicU64,
}

impl Backlog {
    pub(super) fn count_stall(&self, since: Instant) {
        self.stalls.fetch_add(1, Relaxed);
        self.stalled_for.fetch_add(since.elapsed().as_nanos() as u64, Relaxed);
    }
}

#[derive(Default)]
pub(super) struct Pacer {
    unpaced: usize,
}

impl Pacer {
    /// `fullness` gives the share of the write buffer that is used.
    #[inline]
    pub(super) fn admit(&mut self, bytes: usize, backlog: &Backlog, fullness: impl Fn() -> f32) {
        self.unpaced += bytes;
        if self.unpaced >= STEP {
            let steps = (std::mem::take(&mut self.unpaced) / STEP).min(16) as u32;
            let (sealed, tables) =
                (backlog.sealed.load(Relaxed), backlog.level0_tables.load(Relaxed));
            if let Some(delay) = delay(sealed, tables, fullness()) {
                let start = Instant::now();
                thread::sleep(delay * steps);
                backlog.count_stall(start);
            }
        }
    }
}

/// The delay doubles with each step towards a stop, so that it settles where writers and background
/// work keep the same pace.
fn delay(sealed: usize, level0_tables: usize, fullness: f32) -> Option<Duration> {
    let for_compaction = level0_tables.checked_sub(LEVEL0_SLOWDOWN);
    let for_flush =
        (sealed >= MAX_SEALED && fullness > 0.4).then_some(((fullness - 0.4) * 10.0) as usize);
    let doublings = for_compaction.max(for_flush)?.min(8);
    Some((SHORTEST_DELAY * (1 << doublings)).min(LONGEST_DELAY))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn writers_are_slowed_by_degrees_and_only_near_a_stop() {
        assert_eq!(delay(MAX_SEALED - 1, LEVEL0_SLOWDOWN - 1, 1.0), None);
        assert_eq!(delay(MAX_SEALED, 0, 0.1), None);
        assert!(delay(MAX_SEALED, 0, 0.5) < delay(MAX_SEALED, 0, 0.9));
        assert!(delay(0, LEVEL0_SLOWDOWN, 0.0) < delay(0, LEVEL0_SLOWDOWN + 1, 0.0));
        assert_eq!(delay(MAX_SEALED, 1000, 1000.0), Some(LONGEST_DELAY));
    }
}
