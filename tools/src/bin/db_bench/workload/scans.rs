//! Scans that check each key, each value and their order.

use std::hint::black_box;

use stepwell_tools::escape;
use stepwell_tools::exit::Outcome;
use stepwell_tools::keys::Direction;

use super::worker::Worker;
use crate::data::wrong_answer;
use crate::engine::{Cursor, Move, Store};

/// The steps after a seek in a short range query.
pub(crate) const SEEK_STEPS: u64 = 50;

/// The pairs that one cursor has returned so far.
struct Visited {
    direction: Direction,
    count: u64,
    last_id: Option<u64>,
}

impl Visited {
    fn new(direction: Direction) -> Self {
        Self { direction, count: 0, last_id: None }
    }

    #[inline]
    fn add<S>(&mut self, worker: &mut Worker<'_, S>, key: &[u8], value: &[u8]) -> Outcome {
        self.count += 1;
        if worker.flags.use_existing_db {
            black_box((key, value));
            return Ok(());
        }
        let Some(id) = worker.keys.id_of(key) else {
            let key = escape::excerpt(key, 100);
            return Err(wrong_answer(format!("a scan found the key {key}, which nothing wrote")));
        };
        if let Some(last) = self.last_id.replace(id) {
            let is_in_order = match self.direction {
                Direction::Forward => worker.keys.rank(last) < worker.keys.rank(id),
                Direction::Backward => worker.keys.rank(last) > worker.keys.rank(id),
            };
            if !is_in_order {
                return Err(wrong_answer(format!("a scan found key {id} after key {last}")));
            }
        }
        worker.values.check(id, value)
    }
}

/// Each pair of the database is one operation.
pub(super) fn scan_all<S: Store>(worker: &mut Worker<'_, S>, direction: Direction) -> Outcome {
    let (mut cursor, mut movement) = (worker.store.cursor(), Move::start(direction));
    let mut visited = Visited::new(direction);
    while let Some((key, value)) = cursor.go(movement)? {
        visited.add(worker, key, value)?;
        worker.meter.bytes += (key.len() + value.len()) as u64;
        worker.meter.done(1);
        movement = Move::step(direction);
    }
    let (count, num) = (visited.count, worker.flags.num);
    if worker.flags.expects_every_key() && count != num {
        return Err(wrong_answer(format!("a scan found {count} pairs of {num}")));
    }
    Ok(())
}

/// Each operation makes a cursor, seeks a random key and steps forward.
pub(super) fn seek_random<S: Store>(worker: &mut Worker<'_, S>, count: u64, steps: u64) -> Outcome {
    let flags = worker.flags;
    let are_consecutive = flags.expects_every_key() && !flags.random_keys;
    for _ in 0..count {
        let id = worker.rng.u64(..flags.num);
        let visited = seek_and_step(worker, id, steps)?;
        if are_consecutive {
            expect_range(&visited, id, (id + steps).min(flags.num - 1))?;
        }
        worker.meter.done(1);
    }
    Ok(())
}

/// Scans a database that holds just the first `count` keys, up to its end.
pub(super) fn list<S: Store>(worker: &mut Worker<'_, S>, count: u64) -> Outcome {
    expect_range(&seek_and_step(worker, 0, count)?, 0, count - 1)
}

fn seek_and_step<S: Store>(worker: &mut Worker<'_, S>, id: u64, steps: u64) -> Outcome<Visited> {
    let (mut cursor, mut visited) = (worker.store.cursor(), Visited::new(Direction::Forward));
    let sought = worker.keys.of(id);
    let first = cursor.go(Move::Seek(sought))?;
    worker.meter.looked_up(first.is_some_and(|(key, _)| key == sought));
    let Some((key, value)) = first else { return Ok(visited) };
    visited.add(worker, key, value)?;
    for _ in 0..steps {
        let Some((key, value)) = cursor.go(Move::Next)? else { break };
        visited.add(worker, key, value)?;
    }
    Ok(visited)
}

/// The keys are known to rise, so their count and the last of them show that none was skipped.
fn expect_range(visited: &Visited, first: u64, last: u64) -> Outcome {
    if visited.count == last - first + 1 && visited.last_id == Some(last) {
        return Ok(());
    }
    Err(wrong_answer(format!("a scan from key {first} did not find just the keys up to {last}")))
}
