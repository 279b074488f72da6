//! Writing every key exactly once, in a random order.

use std::time::Instant;

use stepwell_tools::exit::Outcome;

use super::worker::{Worker, in_threads};
use crate::data::scramble;
use crate::engine::{Batch, Durability, Engine, Store};
use crate::meter::Meter;
use crate::session::Session;

/// A stall is timed over this many writes, since reading the clock for each would slow them.
const STALL_WINDOW: u64 = 100;

/// The threads share the keys out.
pub(super) fn write<E: Engine>(session: &mut Session<'_, E>, batch_len: usize) -> Outcome<Meter> {
    let order = Permutation::new(session.flags.num, session.next_seed());
    in_threads(session, |worker| {
        let positions = (worker.index as u64..worker.flags.num).step_by(worker.flags.threads);
        let ids = positions.map(|position| order.at(position));
        let written =
            if batch_len > 1 { in_batches(worker, ids, batch_len) } else { singly(worker, ids) };
        worker.meter.bytes = worker.meter.bytes_stored;
        written
    })
}

fn singly<S: Store>(worker: &mut Worker<'_, S>, ids: impl Iterator<Item = u64>) -> Outcome {
    let mut window_start = Instant::now();
    for id in ids {
        worker.put(id)?;
        worker.meter.done(1);
        if worker.meter.ops.is_multiple_of(STALL_WINDOW) {
            let now = Instant::now();
            worker.meter.stall = worker.meter.stall.max(Some(now - window_start));
            window_start = now;
        }
    }
    Ok(())
}

fn in_batches<S: Store>(
    worker: &mut Worker<'_, S>,
    mut ids: impl Iterator<Item = u64>,
    batch_len: usize,
) -> Outcome {
    let mut batch = worker.store.batch();
    loop {
        let mut pending = 0;
        for id in ids.by_ref().take(batch_len) {
            let (key, value) = (worker.keys.of(id), worker.values.of(id));
            worker.meter.bytes_stored += (key.len() + value.len()) as u64;
            batch.set(key, Some(value));
            pending += 1;
        }
        if pending == 0 {
            return Ok(());
        }
        worker.store.write(&mut batch, Durability::Buffered)?;
        worker.meter.done(pending);
    }
}

/// A random order of the numbers below `count`. It is computed, since a shuffled list of ten
/// million numbers would outweigh the heap of the engine that is being measured.
struct Permutation {
    count: u64,
    /// One less than the least power of two that is at least `count`.
    mask: u64,
    shift: u32,
    round_keys: [u64; 4],
}

impl Permutation {
    fn new(count: u64, seed: u64) -> Self {
        let span = count.next_power_of_two();
        let round_keys = [0, 1, 2, 3].map(|round| scramble(seed.wrapping_add(round)));
        Self { count, mask: span - 1, shift: span.ilog2() / 2 + 1, round_keys }
    }

    /// Each round permutes the numbers up to `mask`. A result that is too large goes through again,
    /// which ends at the latest when the cycle returns to `position`.
    #[inline]
    fn at(&self, position: u64) -> u64 {
        let mut number = position;
        loop {
            for key in self.round_keys {
                number = number.wrapping_mul(key | 1).wrapping_add(key >> 32) & self.mask;
                number ^= number >> self.shift;
            }
            if number < self.count {
                return number;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_number_comes_once_and_in_no_order() {
        for count in [1, 2, 3, 1000, 1024, 1025, 50_000] {
            let order = Permutation::new(count, count);
            let mut numbers: Vec<_> = (0..count).map(|position| order.at(position)).collect();
            let rises = numbers.windows(2).filter(|pair| pair[0] < pair[1]).count() as u64;
            assert!(rises.abs_diff(count / 2) <= count / 20 + 1, "{rises} of {count} rise");
            numbers.sort_unstable();
            assert!(numbers.into_iter().eq(0..count), "{count}");
        }
    }
}
