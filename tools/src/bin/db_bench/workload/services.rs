//! What services use: the cost of keeping changes, the speed of a feed, and a hot counter.

use std::time::Duration;

use stepwell::{Change, Content, Db, Position};
use stepwell_tools::exit::Outcome;

use super::features::native;
use super::worker::{Team, Writes, in_threads};
use crate::data::{Keys, wrong_answer};
use crate::engine::Engine;
use crate::meter::Meter;
use crate::session::Session;

/// Odd, so that the median is one of them.
const ROUNDS: usize = 7;
/// Half of what the default fill writes, so that the cost of removing old changes is included.
const KEPT_BYTES: u64 = 64 << 20;
const COUNTER_THREADS: usize = 8;
const COUNTER: &str = "counter";

#[derive(Clone, Copy)]
enum Way {
    Measured,
    Ordinary,
}

/// The same work, done both ways one after the other.
struct Round {
    measured: Meter,
    ordinary: Meter,
}

impl Round {
    fn time_ratio(&self) -> f64 {
        self.measured.micros_per_op() / self.ordinary.micros_per_op()
    }
}

/// Sorted by their ratios. The ways take turns to go first, so that neither gains by a drift in the
/// machine's speed.
fn rounds(mut run: impl FnMut(Way) -> Outcome<Meter>) -> Outcome<Vec<Round>> {
    let mut rounds = Vec::new();
    for round in 0..ROUNDS {
        rounds.push(if round % 2 == 0 {
            Round { ordinary: run(Way::Ordinary)?, measured: run(Way::Measured)? }
        } else {
            Round { measured: run(Way::Measured)?, ordinary: run(Way::Ordinary)? }
        });
    }
    rounds.sort_by(|a, b| a.time_ratio().total_cmp(&b.time_ratio()));
    Ok(rounds)
}

/// A database remembers that it keeps changes, so this and the next leave none to later workloads.
pub(super) fn keep_changes<E: Engine>(
    session: &mut Session<'_, E>,
    writes: Writes,
) -> Outcome<Meter> {
    let mut rounds = rounds(|way| {
        session.wipe()?;
        if let Way::Measured = way {
            session.open_keeping_changes(KEPT_BYTES)?;
        }
        let meter = in_threads(session, |worker| worker.write(writes))?;
        let is_kept = native(session)?.position().is_ok();
        if is_kept != matches!(way, Way::Measured) {
            return Err(wrong_answer("changes were kept in the wrong fill".into()));
        }
        Ok(meter)
    })?;
    session.wipe()?;
    let [least, median, most] =
        [0, ROUNDS / 2, ROUNDS - 1].map(|rank| 100.0 * (rounds[rank].time_ratio() - 1.0));
    let mut meter = rounds.swap_remove(ROUNDS / 2).measured;
    meter.extra_time_percent = Some(median);
    meter.note = format!(
        "({median:+.1}% time for keeping changes; {ROUNDS} rounds from {least:+.1}% to {most:+.1}%)"
    );
    Ok(meter)
}

/// Each change is one put.
pub(super) fn read_changes<E: Engine>(session: &mut Session<'_, E>) -> Outcome<Meter> {
    let (flags, values, mut keys) = (session.flags, session.values, Keys::new(session.flags));
    session.open_keeping_changes(u64::MAX)?;
    let (db, mut meter) = (native(session)?, Meter::new(flags));
    (0..flags.num).try_for_each(|id| db.put(keys.of(id), values.of(id)))?;
    db.sync()?;
    db.wait_for_background()?;
    meter.time(|meter| -> Outcome {
        let mut feed = db.changes_since(&Position::START)?;
        for id in 0..flags.num {
            let (change, key) = (feed.next_timeout(Duration::ZERO)?, keys.of(id));
            let Some(value) = change.as_ref().and_then(|change| value_put(change, key)) else {
                return Err(wrong_answer(format!("change {id} is not the put of key {id}")));
            };
            values.check(id, value)?;
            meter.bytes += (key.len() + value.len()) as u64;
            meter.done(1);
        }
        Ok(())
    })?;
    drop(db);
    session.wipe()?;
    let rate = meter.ops as f64 / meter.elapsed.as_secs_f64();
    meter.changes_per_second = Some(rate);
    meter.note = format!("({rate:.0} changes/s)");
    Ok(meter)
}

fn value_put<'a>(change: &'a Change, key: &[u8]) -> Option<&'a [u8]> {
    match change.content() {
        Content::Batch(batch) if batch.len() == 1 => {
            batch.iter().find(|(found, _)| *found == key)?.1
        }
        _ => None,
    }
}

fn count_in(value: Option<&[u8]>) -> u64 {
    value.and_then(|bytes| bytes.try_into().ok()).map_or(0, u64::from_le_bytes)
}

fn increment(db: &Db, way: Way) -> stepwell::Result<()> {
    let next = |old: Option<&[u8]>| (count_in(old) + 1).to_le_bytes();
    match way {
        Way::Measured => db.update(COUNTER, |old| Some(next(old).into())).map(drop),
        Way::Ordinary => db.transact(|transaction| {
            let old = transaction.get(COUNTER)?;
            transaction.put(COUNTER, next(old.as_deref()))
        }),
    }
}

pub(super) fn hot_counter<E: Engine>(session: &mut Session<'_, E>) -> Outcome<Meter> {
    let flags = session.flags;
    let threads = if flags.threads > 1 { flags.threads } else { COUNTER_THREADS };
    let each = flags.num.div_ceil(threads as u64);
    let mut rounds = rounds(|way| {
        session.wipe()?;
        let db = native(session)?;
        let mut meter = Team::of(session)?.run_in(threads, |worker| {
            (0..each).try_for_each(|_| Ok(increment(&db, way).map(|()| worker.meter.done(1))?))
        })?;
        let (count, ops) = (count_in(db.get(COUNTER)?.as_deref()), meter.ops);
        if count != ops {
            return Err(wrong_answer(format!("{ops} increments left the counter at {count}")));
        }
        // The sum of the threads' times would favour a way that lets some of them finish early.
        meter.busy = meter.wall;
        Ok(meter)
    })?;
    let [most, least] = [0, ROUNDS - 1].map(|rank| rounds[rank].time_ratio().recip());
    let Round { measured: mut meter, ordinary } = rounds.swap_remove(ROUNDS / 2);
    meter.baseline = Some((ordinary.micros_per_op(), "transact"));
    meter.note = format!("({threads} threads; {ROUNDS} rounds from {least:.1}x to {most:.1}x)");
    Ok(meter)
}
