//! Writes that depend on what they read.

use std::time::{Duration, Instant};

use stepwell::{TransactOptions, Transaction};

use super::writes::{apply, try_change};
use crate::check::{Check, Violation, ensure};
use crate::model::Durability::{Logged, Synced};
use crate::model::scope::Scope;
use crate::model::{Filter, Harness};

pub(super) fn update(harness: &mut impl Harness) -> Check {
    update_in(harness, &Scope::whole(harness.model().profile()))
}

pub(super) fn compare_and_swap(harness: &mut impl Harness) -> Check {
    compare_and_swap_in(harness, &Scope::whole(harness.model().profile()))
}

/// Deletes a pair that background work could change at any moment. False after an error that has an
/// excuse.
fn make_predictable(harness: &mut impl Harness, key: &[u8]) -> Check<bool> {
    if harness.model().profile().filter != Filter::AnyTime {
        return Ok(true);
    }
    let Some(found) = harness.excuse(harness.db().get(key))? else { return Ok(false) };
    if found.as_deref() == harness.model().get(key) {
        return Ok(true);
    }
    let deleted = try_change(harness, Logged, |model| model.set(key, None), |db| db.delete(key))?;
    Ok(deleted.is_some())
}

fn value_in(harness: &impl Harness, scope: &Scope, key: &[u8]) -> Option<Vec<u8>> {
    let key = scope.key(key);
    Some(scope.shown(&key, harness.model().get(&key)?)?.to_vec())
}

pub(super) fn update_in(harness: &mut impl Harness, scope: &Scope) -> Check {
    let write = scope.profile.random_write(harness.rng());
    let ((key, new), stored) = (&write, [scope.stored(&write)]);
    if !make_predictable(harness, &stored[0].0)? {
        return Ok(());
    }
    if harness.rng().u8(..8) == 0 {
        return decline_update(harness, scope, key);
    }
    let (old, mut seen) = (value_in(harness, scope, key), None);
    let change = |found: Option<&[u8]>| {
        seen = Some(found.map(<[u8]>::to_vec));
        new.clone()
    };
    let call = |db: &stepwell::Db| match &scope.keyspace {
        Some(keyspace) => keyspace.update(key, change),
        None => db.update(key, change),
    };
    let Some(returned) = try_change(harness, Logged, |model| apply(&stored, model), call)? else {
        return Ok(());
    };
    ensure(seen.as_ref() == Some(&old), || format!("an update saw {seen:?}, not {old:?}"))?;
    ensure(returned == *new, || format!("an update returned {returned:?}, not {new:?}"))
}

/// Why a `try_update` has written nothing.
enum Refusal {
    /// With the value that its closure saw.
    Declined(Option<Vec<u8>>),
    Failed(stepwell::Error),
}

impl From<stepwell::Error> for Refusal {
    fn from(error: stepwell::Error) -> Self {
        Self::Failed(error)
    }
}

fn decline_update(harness: &mut impl Harness, scope: &Scope, key: &[u8]) -> Check {
    let decline = |found: Option<&[u8]>| Err(Refusal::Declined(found.map(<[u8]>::to_vec)));
    let result = match &scope.keyspace {
        Some(keyspace) => keyspace.try_update(key, decline),
        None => harness.db().try_update(key, decline),
    };
    let old = value_in(harness, scope, key);
    match result {
        Ok(new) => Err(Violation(format!("an update that was declined returned {new:?}"))),
        Err(Refusal::Failed(error)) => harness.excuse::<()>(Err(error)).map(drop),
        Err(Refusal::Declined(seen)) => {
            ensure(seen == old, || format!("an update saw {seen:?}, not {old:?}"))
        }
    }
}

pub(super) fn compare_and_swap_in(harness: &mut impl Harness, scope: &Scope) -> Check {
    let write = scope.profile.random_write(harness.rng());
    let ((key, new), stored) = (&write, scope.stored(&write));
    if !make_predictable(harness, &stored.0)? {
        return Ok(());
    }
    let old = value_in(harness, scope, key);
    let expected = match harness.rng().u8(..5) {
        0 => None,
        1 => Some(Vec::new()),
        2 => old.as_ref().map(|old| [old, &b"\0"[..]].concat()),
        _ => old.clone(),
    };
    let writes = Vec::from_iter((expected == old).then_some(stored));
    let call = |db: &stepwell::Db| match &scope.keyspace {
        Some(keyspace) => keyspace.compare_and_swap(key, expected.as_deref(), new.as_deref()),
        None => db.compare_and_swap(key, expected.as_deref(), new.as_deref()),
    };
    let swapped = try_change(harness, Logged, |model| apply(&writes, model), call)?;
    let complaint = || format!("a swap of {old:?} for {expected:?} returned {swapped:?}");
    ensure(swapped.is_none_or(|swapped| swapped == (expected == old)), complaint)
}

/// Moves a value to another key, with a synced commit. A frame is a plain value there.
pub(super) fn transact(harness: &mut impl Harness) -> Check {
    let (model, rng) = (harness.model().clone(), harness.rng());
    let [from, to] = [(); 2].map(|()| model.profile().key_to_write(rng));
    let mut options = TransactOptions::new().sync(true);
    if rng.bool() {
        options = options.deadline(Instant::now() + Duration::from_secs(3600));
    }
    let work = |transaction: &mut Transaction| {
        let found = transaction.get(&from)?;
        transaction.delete(&from)?;
        let value = found.as_deref().and_then(|value| model.filtered(value));
        transaction.put(&to, value.unwrap_or_default())
    };
    let moved = model.get(&from).unwrap_or_default().to_vec();
    let writes = [(from.clone(), None), (to.clone(), Some(moved))];
    harness.change(Synced, |model| apply(&writes, model), |db| db.transact_with(options, work))
}
