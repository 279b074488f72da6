//! Reads of the database, and of snapshots and cursors that outlive later operations.

use stepwell::Db;

use crate::Pairs;
use crate::check::{Check, ensure};
use crate::model::harness::Frozen;
use crate::model::reads::{check_a_read, check_scan, check_walk, judge, whole_cursor};
use crate::model::{Filter, Harness, Model};

/// The most snapshots that a harness holds.
const MOST_FROZEN: usize = 8;

pub(super) fn check_handle(harness: &impl Harness, scan: stepwell::Result<Pairs>) -> Check {
    match harness.excuse(scan)? {
        Some(pairs) => harness.check_pairs(&pairs),
        None => Ok(()),
    }
}

/// Makes a random read of the database's handle.
pub fn read(harness: &mut impl Harness) -> Check {
    let (mut rng, model) = (harness.rng().fork(), harness.model());
    let db = if rng.u8(..3) == 0 { harness.db().uncached() } else { harness.db() };
    if model.profile().filter != Filter::AnyTime {
        return judge(harness, check_a_read(&db, model, &mut rng)).map(drop);
    }
    let key = model.profile().random_key(&mut rng);
    if let Some(found) = harness.excuse(db.get(&key))? {
        let filtered = found.as_deref().and_then(|value| model.filtered(value));
        let complaint = || format!("{} differs from the model", key.escape_ascii());
        ensure(filtered.as_deref() == model.get(&key), complaint)?;
    }
    check_handle(harness, db.iter().collect())
}

/// Checks a scan of `db` with `check`, and keeps a snapshot and a cursor that must go on showing it.
pub(super) fn freeze<H: Harness>(
    harness: &mut H,
    db: &Db,
    check: fn(&H, &Pairs) -> Check,
) -> Check {
    let (snapshot, profile) = (db.snapshot(), harness.model().profile());
    let Some(pairs) = harness.excuse(snapshot.iter().collect())? else { return Ok(()) };
    check(harness, &pairs)?;
    let model = Model::exactly(profile, &pairs);
    let cursor = match profile.filter {
        Filter::AnyTime => whole_cursor(&snapshot, &model),
        Filter::Absent | Filter::OnRequest => whole_cursor(db, &model),
    };
    if harness.readers().frozen.len() == MOST_FROZEN {
        take_frozen(harness);
    }
    harness.readers().frozen.push(Frozen { snapshot, cursor, model });
    Ok(())
}

fn take_frozen(harness: &mut impl Harness) -> Option<Frozen> {
    let count = harness.readers().frozen.len();
    let index = harness.rng().choice(0..count)?;
    Some(harness.readers().frozen.swap_remove(index))
}

/// `None` only after an error that has an excuse.
fn take_or_make_frozen(harness: &mut impl Harness) -> Check<Option<Frozen>> {
    if harness.readers().frozen.is_empty() {
        take_snapshot(harness)?;
    }
    Ok(take_frozen(harness))
}

pub(super) fn take_snapshot<H: Harness>(harness: &mut H) -> Check {
    freeze(harness, &harness.db(), H::check_pairs)
}

pub(super) fn read_snapshot(harness: &mut impl Harness) -> Check {
    let Some(frozen) = take_or_make_frozen(harness)? else { return Ok(()) };
    let read = check_a_read(&frozen.snapshot, &frozen.model, harness.rng());
    harness.readers().frozen.push(frozen);
    judge(harness, read).map(drop)
}

pub(super) fn move_cursor(harness: &mut impl Harness) -> Check {
    let Some(mut frozen) = take_or_make_frozen(harness)? else { return Ok(()) };
    let walk = check_walk(&mut frozen.cursor, &frozen.model, harness.rng());
    if judge(harness, walk)? {
        harness.readers().frozen.push(frozen);
    }
    Ok(())
}

pub(super) fn release_snapshot(harness: &mut impl Harness) -> Check {
    let Some(frozen) = take_or_make_frozen(harness)? else { return Ok(()) };
    let scan = check_scan(&frozen.snapshot, &frozen.model, harness.rng());
    judge(harness, scan).map(drop)
}
