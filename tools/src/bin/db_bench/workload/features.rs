//! Stepwell's bulk load, range delete and multi-get, each timed beside the ordinary way.

use fastrand::Rng;
use stepwell::Db;
use stepwell_btree::Tree;
use stepwell_tools::exit::{Failure, Outcome};

use super::worker::{Team, Writes};
use crate::data::{Keys, Values};
use crate::engine::{Engine, Store};
use crate::flags::Flags;
use crate::meter::Meter;
use crate::session::Session;

/// A multi-get asks for this many keys, out of twice as many that follow each other.
const GROUP_LEN: u64 = 1000;

pub(super) fn native<E: Engine>(session: &mut Session<'_, E>) -> Outcome<Db> {
    session.store()?.as_native().cloned().ok_or_else(|| Failure::usage("only Stepwell runs this"))
}

/// Either of Stepwell's engines.
enum Own {
    Lsm(Db),
    Btree(Tree),
}

/// Evaluates `$call` with `$db` as the `Db` or the `Tree`, whose methods have the same names.
macro_rules! on_either {
    ($own:expr, $db:ident => $call:expr) => {
        match $own {
            Own::Lsm($db) => $call,
            Own::Btree($db) => $call,
        }
    };
}

fn own<E: Engine>(session: &mut Session<'_, E>) -> Outcome<Own> {
    match session.store()?.as_tree() {
        Some(tree) => Ok(Own::Btree(tree.clone())),
        None => native(session).map(Own::Lsm),
    }
}

fn load(db: &Own, flags: &Flags, values: &Values) -> Outcome {
    let mut keys = Keys::new(flags);
    Ok(on_either!(db, db => db.bulk_load(|loader| {
        (0..flags.num).try_for_each(|id| loader.put(keys.of(id), values.of(id)))
    }))?)
}

pub(super) fn bulk_load<E: Engine>(
    session: &mut Session<'_, E>,
    batches: Writes,
) -> Outcome<Meter> {
    let (flags, team) = (session.flags, Team::of(session)?);
    let (mut meter, mut ordinary) = (Meter::new(flags), Meter::new(flags));
    ordinary.time(|meter| team.worker(0, meter).write(batches))?;
    session.wipe()?;
    let db = own(session)?;
    session.start_counting_writes();
    meter.time(|meter| load(&db, flags, session.values).map(|()| meter.done(flags.num)))?;
    (meter.bytes, meter.bytes_stored) = (ordinary.bytes, ordinary.bytes_stored);
    meter.baseline = Some((ordinary.micros_per_op(), "batched writes"));
    Ok(meter)
}

/// Removes all but the first and last hundredth of the keys, so that the range cuts two tables.
pub(super) fn delete_range<E: Engine>(session: &mut Session<'_, E>) -> Outcome<Meter> {
    let (flags, mut keys) = (session.flags, Keys::new(session.flags));
    let (start, end) = (flags.num / 100, flags.num - flags.num / 100);
    let mut after_loading =
        |delete: &mut dyn FnMut(&Own) -> stepwell::Result<()>| -> Outcome<Meter> {
            session.wipe()?;
            let (db, mut meter) = (own(session)?, Meter::new(flags));
            load(&db, flags, session.values)?;
            on_either!(&db, db => db.wait_for_background())?;
            meter.time(|meter| delete(&db).map(|()| meter.done(end - start)))?;
            Ok(meter)
        };
    let ordinary = after_loading(&mut |db| {
        (start..end).try_for_each(|id| on_either!(db, db => db.delete(keys.of(id))))
    })?;
    let range = keys.of(start).to_vec()..keys.of(end).to_vec();
    let mut meter = after_loading(&mut |db| on_either!(db, db => db.delete_range(range.clone())))?;
    meter.baseline = Some((ordinary.micros_per_op(), "deleting each key"));
    Ok(meter)
}

/// The two ways take turns, each on keys of its own, so that neither warms the cache for the other.
pub(super) fn multi_get<E: Engine>(session: &mut Session<'_, E>) -> Outcome<Meter> {
    let (flags, values, db) = (session.flags, session.values, own(session)?);
    let (mut rng, mut keys) = (Rng::with_seed(session.next_seed()), Keys::new(flags));
    let mut group = || {
        let span = flags.num.min(2 * GROUP_LEN);
        let start = rng.u64(..=flags.num - span);
        let mut ids: Vec<_> = (start..start + span).collect();
        rng.shuffle(&mut ids);
        ids.truncate(GROUP_LEN as usize);
        (ids.iter().map(|&id| keys.of(id).to_vec()).collect::<Vec<_>>(), ids)
    };
    let (mut meter, mut ordinary) = (Meter::new(flags), Meter::new(flags));
    for _ in 0..flags.reads().div_ceil(GROUP_LEN) {
        let (keys, _) = group();
        let each = || {
            keys.iter().map(|key| on_either!(&db, db => db.get(key))).collect::<Result<Vec<_>, _>>()
        };
        ordinary.time(|meter| each().inspect(|found| meter.done(found.len() as u64)))?;
        let (keys, ids) = group();
        let found = meter.time(|it| {
            on_either!(&db, db => db.multi_get(&keys)).inspect(|all| it.done(all.len() as u64))
        })?;
        for (id, value) in ids.into_iter().zip(found) {
            meter.looked_up(value.is_some());
            value.map_or(Ok(()), |value| values.check(id, &value))?;
        }
    }
    meter.baseline = Some((ordinary.micros_per_op(), "a loop of gets"));
    Ok(meter)
}
