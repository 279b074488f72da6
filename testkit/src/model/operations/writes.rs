//! Plain writes, transactions, range deletes and bulk loads.

use std::ops::Bound::{Excluded, Included};

use stepwell::{Db, Transaction, WriteBatch};

use crate::check::Check;
use crate::model::Durability::{self, Logged, Synced};
use crate::model::profile::Write;
use crate::model::reads::{check_a_read, check_walk, judge, whole_cursor};
use crate::model::{Filter, Harness, Model};

pub(super) fn apply(writes: &[Write], model: &mut Model) {
    writes.iter().for_each(|(key, value)| model.set(key, value.as_deref()));
}

/// Like [`Harness::change`], for a call that returns something. `None` after an error that has an
/// excuse.
pub(super) fn try_change<T>(
    harness: &mut impl Harness,
    durability: Durability,
    effect: impl FnOnce(&mut Model),
    call: impl FnOnce(&Db) -> stepwell::Result<T>,
) -> Check<Option<T>> {
    let mut returned = None;
    harness.change(durability, effect, |db| call(db).map(|it| returned = Some(it)))?;
    Ok(returned)
}

pub(super) fn batch_of(writes: &[Write]) -> WriteBatch {
    let mut batch = WriteBatch::new();
    for write in writes {
        match write {
            (key, Some(value)) => batch.put(key, value),
            (key, None) => batch.delete(key),
        }
    }
    batch
}

fn random_writes(harness: &mut impl Harness, most: usize) -> Vec<Write> {
    let (profile, rng) = (harness.model().profile(), harness.rng());
    (0..rng.usize(..=most)).map(|_| profile.random_write(rng)).collect()
}

/// Puts this pair.
pub fn put_pair(harness: &mut impl Harness, key: &[u8], value: &[u8]) -> Check {
    harness.change(Logged, |model| model.set(key, Some(value)), |db| db.put(key, value))
}

pub(super) fn put(harness: &mut impl Harness) -> Check {
    let (profile, rng) = (harness.model().profile(), harness.rng());
    let (key, value) = (profile.key_to_write(rng), profile.random_value(rng));
    put_pair(harness, &key, &value)
}

pub(super) fn delete(harness: &mut impl Harness) -> Check {
    let key = harness.model().profile().key_to_write(harness.rng());
    harness.change(Logged, |model| model.set(&key, None), |db| db.delete(&key))
}

/// Writes a random batch.
pub fn write(harness: &mut impl Harness) -> Check {
    let writes = random_writes(harness, 12);
    harness.change(Logged, |model| apply(&writes, model), |db| db.write(&batch_of(&writes)))
}

/// Writes a random batch, and syncs it.
pub fn write_sync(harness: &mut impl Harness) -> Check {
    let writes = random_writes(harness, 12);
    harness.change(Synced, |model| apply(&writes, model), |db| db.write_sync(&batch_of(&writes)))
}

pub(super) fn write_in(transaction: &mut Transaction, write: &Write) -> stepwell::Result<()> {
    match write {
        (key, Some(value)) => transaction.put(key, value),
        (key, None) => transaction.delete(key),
    }
}

pub(super) fn transaction(harness: &mut impl Harness) -> Check {
    let mut transaction = harness.db().transaction();
    // A filter that may run at any time would be entitled to a conflict with whatever was read.
    let may_read = harness.model().profile().filter != Filter::AnyTime;
    let writes = random_writes(harness, if may_read { 30 } else { 12 });
    if may_read {
        write_and_read_back(harness, &mut transaction, &writes)?;
    } else {
        writes.iter().try_for_each(|write| write_in(&mut transaction, write))?;
    }
    match harness.rng().u8(..3) {
        0 => commit(harness, transaction, &writes),
        1 => harness.change(Synced, |model| apply(&writes, model), |_| transaction.commit_sync()),
        _ => Ok(()),
    }
}

/// A transaction with no writes has only read. Its commit needs no disk, so it must succeed, and a
/// write that failed before it may still turn up after a crash.
pub(super) fn commit(
    harness: &mut impl Harness,
    transaction: Transaction,
    writes: &[Write],
) -> Check {
    if writes.is_empty() {
        return Ok(transaction.commit()?);
    }
    harness.change(Logged, |model| apply(writes, model), |_| transaction.commit())
}

/// A transaction's reads see its writes so far, and a cursor those up to its creation.
fn write_and_read_back(
    harness: &mut impl Harness,
    transaction: &mut Transaction,
    writes: &[Write],
) -> Check {
    let mut inside = harness.model().clone();
    let (mut cursor, mut at_cursor) = (whole_cursor(transaction, &inside), inside.clone());
    for (step, write) in writes.iter().enumerate() {
        write_in(transaction, write)?;
        inside.set(&write.0, write.1.as_deref());
        let read = check_a_read(transaction, &inside, harness.rng());
        judge(harness, read)?;
        if step == 10 {
            (cursor, at_cursor) = (whole_cursor(transaction, &inside), inside.clone());
        }
    }
    let walk = check_walk(&mut cursor, &at_cursor, harness.rng());
    judge(harness, walk).map(drop)
}

pub(super) fn delete_range(harness: &mut impl Harness) -> Check {
    let mut range = harness.model().profile().random_range(harness.rng());
    // Larger deletes would keep a long run from filling several levels.
    let (most, is_inclusive) = (harness.rng().usize(..150), harness.rng().bool());
    if let Some((key, _)) = harness.model().range(&range).remove(most) {
        range.1 = if is_inclusive { Included(key) } else { Excluded(key) };
    }
    harness.change(Synced, |model| model.delete_range(&range), |db| db.delete_range(range.clone()))
}

pub(super) fn bulk_load(harness: &mut impl Harness) -> Check {
    let (profile, rng) = (harness.model().profile(), harness.rng());
    let count = rng.usize(..profile.keys / 2);
    let drawn = (0..count).map(|_| (profile.key_to_write(rng), profile.random_value(rng)));
    let sorted = Model::exactly(profile, &drawn.collect());
    let range = if rng.bool() { profile.all_keys() } else { profile.random_range(rng) };
    let pairs = sorted.range(&range);
    harness.change(
        Synced,
        |model| pairs.iter().for_each(|(key, value)| model.set(key, Some(value))),
        |db| {
            db.bulk_load(|loader| pairs.iter().try_for_each(|(key, value)| loader.put(key, value)))
        },
    )
}
