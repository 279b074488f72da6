//! Reads and writes together: `readwhilewriting`, `readrandomwriterandom`, and the core workloads of YCSB.

use std::hint::black_box;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::{panic, thread};

use fastrand::Rng;
use stepwell_tools::exit::Outcome;

use super::kind::Mix;
use super::worker::{Team, Worker, in_threads};
use crate::data::scramble;
use crate::engine::{Cursor, Engine, Move, Store};
use crate::meter::Meter;
use crate::session::Session;

/// Only the readers are timed.
pub(super) fn read_while_writing<E: Engine>(session: &mut Session<'_, E>) -> Outcome<Meter> {
    let (flags, is_over) = (session.flags, AtomicBool::new(false));
    let team = Team::of(session)?;
    thread::scope(|scope| {
        let writer = scope.spawn(|| -> Outcome {
            let mut meter = Meter::new(flags);
            let mut worker = team.worker(flags.threads, &mut meter);
            while !is_over.load(Relaxed) {
                let id = worker.rng.u64(..flags.num);
                worker.put(id)?;
            }
            Ok(())
        });
        let read = team.run(|worker| worker.read(flags.reads(), flags.num));
        is_over.store(true, Relaxed);
        writer.join().unwrap_or_else(|payload| panic::resume_unwind(payload)).and(read)
    })
}

/// Lookups and puts of random keys take turns.
pub(super) fn read_and_write<S: Store>(worker: &mut Worker<'_, S>) -> Outcome {
    for index in 0..worker.flags.reads() {
        let id = worker.rng.u64(..worker.flags.num);
        if index % 2 == 0 {
            worker.get(id)?;
        } else {
            worker.put(id)?;
        }
        worker.meter.done(1);
    }
    Ok(())
}

pub(super) fn ycsb<E: Engine>(session: &mut Session<'_, E>, mix: Mix) -> Outcome<Meter> {
    let (zipf, next_id) = (Zipf::new(session.flags.num), AtomicU64::new(session.next_id));
    let meter = in_threads(session, |worker| {
        (0..worker.flags.reads())
            .try_for_each(|_| step(worker, mix, &zipf, &next_id).map(|()| worker.meter.done(1)))
    });
    session.next_id = next_id.into_inner();
    meter
}

fn step<S: Store>(
    worker: &mut Worker<'_, S>,
    mix: Mix,
    zipf: &Zipf,
    next_id: &AtomicU64,
) -> Outcome {
    let (percentile, rank) = (worker.rng.u8(..100), zipf.draw(&mut worker.rng));
    // The popular keys lie all over the key space.
    let id = scramble(rank) % worker.flags.num;
    match (mix, percentile) {
        (Mix::A, 50..) | (Mix::B, 95..) => worker.put(id),
        (Mix::D | Mix::E, 95..) => worker.put(next_id.fetch_add(1, Relaxed)),
        (Mix::F, 50..) => worker.get(id).and_then(|()| worker.put(id)),
        (Mix::D, _) => worker.get(next_id.load(Relaxed) - 1 - rank),
        (Mix::E, _) => {
            let mut cursor = worker.store.cursor();
            worker.seek(&mut cursor, id)?;
            for _ in 0..worker.rng.u8(..100) {
                black_box(cursor.go(Move::Next)?);
            }
            Ok(())
        }
        _ => worker.get(id),
    }
}

/// Ranks from 0, each drawn in proportion to `1 / (rank + 1)^SKEW`, by the method of Gray and others
/// ("Quickly Generating Billion-Record Synthetic Databases").
struct Zipf {
    count: f64,
    total_weight: f64,
    /// The weight of the first two ranks, which are drawn exactly.
    head_weight: f64,
    eta: f64,
}

impl Zipf {
    const SKEW: f64 = 0.99;

    fn new(count: u64) -> Self {
        let weight =
            |ranks: u64| (1..=ranks).map(|rank| (rank as f64).powf(-Self::SKEW)).sum::<f64>();
        let (total_weight, head_weight, count) = (weight(count), weight(2), count as f64);
        let eta = (1.0 - (2.0 / count).powf(1.0 - Self::SKEW)) / (1.0 - head_weight / total_weight);
        Self { count, total_weight, head_weight, eta }
    }

    fn draw(&self, rng: &mut Rng) -> u64 {
        let uniform = rng.f64();
        match uniform * self.total_weight {
            ..1.0 => 0,
            weight if weight < self.head_weight => 1,
            _ => {
                let part = (self.eta * (uniform - 1.0) + 1.0).powf(1.0 / (1.0 - Self::SKEW));
                (self.count * part).min(self.count - 1.0) as u64
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_are_drawn_by_zipfs_law() {
        let (zipf, mut rng) = (Zipf::new(1000), Rng::with_seed(1));
        let ranks: Vec<_> = (0..100_000).map(|_| zipf.draw(&mut rng)).collect();
        for top in [1, 2, 10, 100, 1000] {
            let found = ranks.iter().filter(|&&rank| rank < top).count() as f64 / 100_000.0;
            let expected = Zipf::new(top).total_weight / zipf.total_weight;
            assert!((found - expected).abs() < 0.02, "the top {top}: {found}, not {expected}");
        }
    }
}
