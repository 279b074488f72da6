//! Small databases whose cursors must pass many deleted or overwritten entries.

use stepwell_tools::exit::Outcome;
use stepwell_tools::keys::Direction;

use super::scans;
use super::worker::{Team, Worker};
use crate::data::wrong_answer;
use crate::engine::{Cursor, Engine, Move, Store};
use crate::meter::Meter;
use crate::session::Session;

/// How many jobs wait in the queue.
const QUEUE_LEN: u64 = 1000;
/// An engine that steps over each deleted job takes quadratic time, so there are far fewer jobs
/// than `--num`.
const KEYS_FOR_EACH_JOB: u64 = 50;

const HOT_KEYS: u64 = 50;
const PUTS_FOR_EACH_SCAN: u64 = 100;

/// Each operation adds a job, finds the oldest with a new cursor, and deletes it. Going backward
/// the keys fall, so the oldest job has the last key. It runs in one thread.
pub(super) fn queue<E: Engine>(
    session: &mut Session<'_, E>,
    direction: Direction,
) -> Outcome<Meter> {
    let (flags, team) = (session.flags, Team::of(session)?);
    let jobs = flags.num.div_ceil(KEYS_FOR_EACH_JOB);
    let id_of = |job: u64| match direction {
        Direction::Forward => job,
        Direction::Backward => jobs + QUEUE_LEN - 1 - job,
    };
    let mut meter = Meter::new(flags);
    let mut worker = team.worker(0, &mut meter);
    for job in 0..QUEUE_LEN {
        worker.put(id_of(job))?;
    }
    meter.time(|meter| {
        let mut worker = team.worker(0, meter);
        for job in 0..jobs {
            worker.put(id_of(job + QUEUE_LEN))?;
            take_oldest(&mut worker, direction, id_of(job))?;
            worker.meter.done(1);
        }
        Outcome::Ok(())
    })?;
    Ok(meter)
}

fn take_oldest<S: Store>(worker: &mut Worker<'_, S>, direction: Direction, id: u64) -> Outcome {
    let (mut cursor, key) = (worker.store.cursor(), worker.keys.of(id));
    match cursor.go(Move::start(direction))? {
        Some((found, value)) if found == key => worker.values.check(id, value)?,
        _ => return Err(wrong_answer(format!("the queue's oldest job, key {id}, was not found"))),
    }
    drop(cursor);
    worker.meter.bytes_stored += key.len() as u64;
    worker.store.set(key, None)
}

/// Each operation is a put of one of a few keys, and now and then a scan of them all follows.
pub(super) fn hot_keys<S: Store>(worker: &mut Worker<'_, S>) -> Outcome {
    for index in 0..worker.flags.reads() {
        // Every key exists by the first scan.
        let id = if index < HOT_KEYS { index } else { worker.rng.u64(..HOT_KEYS) };
        worker.put(id)?;
        if (index + 1).is_multiple_of(PUTS_FOR_EACH_SCAN) {
            scans::list(worker, HOT_KEYS)?;
        }
        worker.meter.done(1);
    }
    Ok(())
}
