//! Write stalls: many short delays, so that writers seldom meet a full stop.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use crate::compaction::{LEVEL0_SLOWDOWN, LEVEL0_STOP};
use crate::engine::background::MOST_IMMUTABLE_MEMTABLES;
use crate::engine::tree::Tree;

/// Writers are delayed once for each time that they have written this much.
const STEP: usize = 32 << 10;
const SHORTEST_DELAY: Duration = Duration::from_micros(60);
const LONGEST_DELAY: Duration = Duration::from_millis(16);

/// Changed under the write lock, and read without it. It has a cache line to itself.
#[derive(Default)]
#[repr(align(64))]
pub(crate) struct WriteCounters {
    /// The puts and deletes that callers have made, and their size.
    pub(crate) writes: AtomicU64,
    pub(crate) bytes: AtomicU64,
    /// How often writers were delayed or stopped, and for how long in all.
    pub(crate) stalls: AtomicU64,
    pub(crate) stall_nanoseconds: AtomicU64,
}

impl WriteCounters {
    #[inline]
    pub(super) fn count(&self, writes: u64, bytes: u64) {
        self.writes.store(self.writes.load(Relaxed) + writes, Relaxed);
        self.bytes.store(self.bytes.load(Relaxed) + bytes, Relaxed);
    }

    pub(super) fn count_stall(&self, since: Instant) {
        self.stalls.fetch_add(1, Relaxed);
        self.stall_nanoseconds.fetch_add(since.elapsed().as_nanos() as u64, Relaxed);
    }
}

#[derive(Default)]
pub(super) struct WriteStall {
    bytes_since_check: usize,
}

impl WriteStall {
    /// Sleeps if background work lags. `fullness` gives the used share of the write buffer.
    #[inline]
    pub(super) fn admit(
        &mut self,
        bytes: usize,
        tree: &Tree,
        counters: &WriteCounters,
        fullness: impl Fn() -> f32,
    ) {
        self.bytes_since_check += bytes;
        if self.bytes_since_check >= STEP {
            let steps = (std::mem::take(&mut self.bytes_since_check) / STEP).min(16) as u32;
            let state = tree.read_state();
            let delay = delay(state.immutable_memtables(), state.level0_tables(), fullness());
            drop(state);
            if let Some(delay) = delay {
                let start = Instant::now();
                thread::sleep(delay * steps);
                counters.count_stall(start);
            }
        }
    }
}

/// The delay doubles with each step towards a stop, so that it settles where writers and background
/// work keep the same pace.
fn delay(immutables: usize, level0_tables: usize, fullness: f32) -> Option<Duration> {
    // When level 0 is full, the rest of this memtable has to last until a compaction ends. So the
    // delay doubles again for each of its last two quarters.
    let last_steps = if level0_tables >= LEVEL0_STOP { (fullness * 4.0 - 1.0) as usize } else { 0 };
    let for_compaction = level0_tables.checked_sub(LEVEL0_SLOWDOWN).map(|over| over + last_steps);
    let is_flush_behind = immutables >= MOST_IMMUTABLE_MEMTABLES && fullness > 0.4;
    let for_flush = is_flush_behind.then_some(((fullness - 0.4) * 10.0) as usize);
    let doublings = for_compaction.max(for_flush)?.min(u16::BITS as usize);
    Some((SHORTEST_DELAY * (1 << doublings)).min(LONGEST_DELAY))
}

#[cfg(test)]
mod tests {
    use super::{MOST_IMMUTABLE_MEMTABLES as MOST, *};

    #[test]
    fn writers_are_slowed_by_degrees_and_only_near_a_stop() {
        assert_eq!(delay(MOST - 1, LEVEL0_SLOWDOWN - 1, 1.0), None);
        assert_eq!(delay(MOST, 0, 0.1), None);
        assert!(delay(MOST, 0, 0.5) < delay(MOST, 0, 0.9));
        assert!(delay(0, LEVEL0_SLOWDOWN, 0.0) < delay(0, LEVEL0_SLOWDOWN + 1, 0.0));
        assert_eq!(delay(MOST, 1000, 1000.0), Some(LONGEST_DELAY));
    }
}
