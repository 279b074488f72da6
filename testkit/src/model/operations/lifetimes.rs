//! Expiring key spaces.
//!
//! A pair either outlasts the test, or expires before its operation returns. The model leaves out
//! those of the second kind, as it does what the compaction filter would remove.

use std::collections::BTreeMap;
use std::time::Duration;

use super::keyspaces::{check_refused, random_scope, read_through, write_through};
use super::writes::{apply, try_change};
use crate::check::{Check, ensure};
use crate::model::Durability::Logged;
use crate::model::clock::{HeldClock, LONG_LIFETIME};
use crate::model::scope::Scope;
use crate::model::{Filter, Harness, Order};

/// In milliseconds.
const LONGEST_SHORT_LIFETIME: u64 = 1000;

/// The deadline and the value of each key.
type ShortLived = BTreeMap<Vec<u8>, (u64, Vec<u8>)>;

pub(super) fn outlive_pairs(harness: &mut impl Harness) -> Check {
    let clock = harness.clock();
    let held = clock.hold();
    let lasting = random_scope(harness).expiring(&clock, LONG_LIFETIME);
    if lasting.profile.order == Order::Custom {
        return check_refused(harness, &lasting);
    }
    write_through(harness, &lasting)?;
    let pairs = put_short_lived(harness, &lasting)?;
    watch_them_expire(harness, &lasting, &pairs, &held)?;

    // Background work may remove them from now on. Unless the test allows for that, they go at once.
    if lasting.profile.filter != Filter::AnyTime || harness.rng().bool() {
        check_reclaimed(harness, &lasting, &pairs)?;
    }
    Ok(())
}

/// Returns those whose puts have succeeded.
fn put_short_lived(harness: &mut impl Harness, lasting: &Scope) -> Check<ShortLived> {
    let (clock, mut pairs) = (harness.clock(), ShortLived::new());
    for _ in 0..2 {
        let (profile, rng) = (lasting.profile, harness.rng());
        let (key, value) = (profile.key_to_write(rng), profile.random_value(rng));
        let (lifetime, is_own) = (rng.u64(1..=LONGEST_SHORT_LIFETIME), rng.bool());
        let scope = lasting.expiring(&clock, lifetime);
        let stored = [scope.stored(&(key.clone(), Some(value.clone())))];
        let call = |_: &_| match is_own {
            true => lasting.keyspace().put_for(&key, &value, Duration::from_millis(lifetime)),
            false => scope.keyspace().put(&key, &value),
        };
        if try_change(harness, Logged, |model| apply(&stored, model), call)?.is_some() {
            pairs.insert(key, (clock.now() + lifetime, value));
        }
    }
    Ok(pairs)
}

/// Looks in the last millisecond of each pair, and in the next.
fn watch_them_expire(
    harness: &mut impl Harness,
    scope: &Scope,
    pairs: &ShortLived,
    held: &HeldClock<'_>,
) -> Check {
    let (earlier, end) =
        (scope.keyspace().snapshot(), harness.clock().now() + LONGEST_SHORT_LIFETIME);
    if harness.rng().u8(..4) == 0 {
        harness.excuse(scope.keyspace().compact(..))?;
    }
    let deadlines = pairs.values().flat_map(|&(deadline, _)| [deadline - 1, deadline]);
    let mut times: Vec<_> = deadlines.chain([end]).collect();
    times.sort_unstable();
    for now in times {
        held.advance_to(now);
        for (key, (deadline, value)) in pairs {
            for found in [scope.keyspace().get(key), earlier.get(key)] {
                let Some(found) = harness.excuse(found)? else { continue };
                let complaint =
                    || format!("at {now}, a pair that lasts to {deadline} is {found:?}");
                ensure(found.as_ref() == (now < *deadline).then_some(value), complaint)?;
            }
        }
        if now == end || harness.rng().u8(..4) == 0 {
            read_through(harness, scope)?;
        }
    }
    Ok(())
}

fn check_reclaimed(harness: &mut impl Harness, scope: &Scope, pairs: &ShortLived) -> Check {
    let (db, keys) = (harness.db(), Vec::from_iter(pairs.keys().map(|key| scope.key(key))));
    let found = scope.keyspace().compact(..).and_then(|()| db.multi_get(&keys));
    let mut left = harness.excuse(found)?.into_iter().flatten().flatten();
    ensure(left.next().is_none(), || "a compaction has left a pair that had expired".into())
}
