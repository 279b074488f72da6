//! Reads and writes through key spaces, and pagination.

use std::ops::Bound::Unbounded;

use stepwell::{Db, ErrorKind, TransactOptions, Transaction, WriteBatch};

use super::updates::{compare_and_swap_in, update_in};
use super::writes::{apply, batch_of, commit, write_in};
use crate::Pairs;
use crate::check::{Check, ensure};
use crate::model::Durability::{Logged, Synced};
use crate::model::profile::Write;
use crate::model::reads::{check_a_read, check_pages, check_scan, judge};
use crate::model::scope::Scope;
use crate::model::{Filter, Harness, Model, Order};

pub(super) fn random_scope(harness: &mut impl Harness) -> Scope {
    Scope::random(&harness.db(), harness.model().profile(), harness.rng())
}

pub(super) fn use_keyspace(harness: &mut impl Harness) -> Check {
    let scope = random_scope(harness);
    if scope.profile.order == Order::Custom {
        return check_refused(harness, &scope);
    }
    write_through(harness, &scope)?;
    read_through(harness, &scope)
}

/// Under a custom comparator, every call must fail and change nothing.
pub(super) fn check_refused(harness: &mut impl Harness, scope: &Scope) -> Check {
    let (db, keyspace) = (harness.db(), scope.keyspace());
    let (key, mut batch) = (scope.profile.random_key(harness.rng()), WriteBatch::new());
    batch.put(&key, "beside a refused write");
    keyspace.in_batch(&mut batch).put(&key, "refused");
    let results = [
        ("get", keyspace.get(&key).map(drop)),
        ("iter", keyspace.iter().next().transpose().map(drop)),
        ("in_snapshot", keyspace.in_snapshot(&db.snapshot()).get(&key).map(drop)),
        ("put", keyspace.put(&key, "refused")),
        ("delete", keyspace.delete(&key)),
        ("in_batch", db.write(&batch)),
        ("update", keyspace.update(&key, |_| Some(Vec::new())).map(drop)),
        ("transact", keyspace.transact(|transaction| transaction.put(&key, "refused"))),
        ("bulk_load", keyspace.bulk_load(|loader| loader.put(&key, "refused"))),
        ("clear", keyspace.clear()),
    ];
    results.iter().try_for_each(|(call, result)| {
        let is_refused = result.as_ref().is_err_and(|it| it.kind() == ErrorKind::InvalidArgument);
        ensure(is_refused, || format!("{call} under a custom comparator gave {result:?}"))
    })
}

/// Makes one write of a random kind.
pub(super) fn write_through(harness: &mut impl Harness, scope: &Scope) -> Check {
    let (keyspace, rng) = (scope.keyspace(), harness.rng());
    let writes = scope.random_writes(12, rng);
    let stored = scope.all_stored(&writes);
    let effect = |model: &mut Model| apply(&stored, model);
    match rng.u8(..20) {
        0..4 => {
            let write = scope.profile.random_write(rng);
            let call = |_: &Db| match &write {
                (key, Some(value)) => keyspace.put(key, value),
                (key, None) => keyspace.delete(key),
            };
            harness.change(Logged, |model| apply(&[scope.stored(&write)], model), call)
        }
        4..9 => harness.change(Logged, effect, |_| keyspace.write(&batch_of(&writes))),
        9..11 => harness.change(Synced, effect, |_| keyspace.write_sync(&batch_of(&writes))),
        11..13 => {
            let work = |it: &mut Transaction| writes.iter().try_for_each(|one| write_in(it, one));
            let options = TransactOptions::new().sync(true);
            harness.change(Synced, effect, |_| keyspace.transact_with(options, work))
        }
        13..15 => update_in(harness, scope),
        15..17 => compare_and_swap_in(harness, scope),
        17 => load(harness, scope, writes),
        18 => {
            let range = scope.profile.random_range(rng);
            let effect = |model: &mut Model| apply(&scope.deletes_in(&range, model), model);
            harness.change(Synced, effect, |_| keyspace.delete_range(range.clone()))
        }
        _ => {
            let all = (Unbounded, Unbounded);
            let effect = |model: &mut Model| apply(&scope.deletes_in(&all, model), model);
            harness.change(Synced, effect, |_| keyspace.clear())
        }
    }
}

fn load(harness: &mut impl Harness, scope: &Scope, mut puts: Vec<Write>) -> Check {
    puts.retain(|(_, value)| value.is_some());
    puts.sort();
    puts.dedup_by(|a, b| a.0 == b.0);
    let mut pairs = puts.iter().filter_map(|(key, value)| Some((key, value.as_ref()?)));
    let call = |_: &Db| {
        scope.keyspace().bulk_load(|loader| pairs.try_for_each(|(key, it)| loader.put(key, it)))
    };
    harness.change(Synced, |model| apply(&scope.all_stored(&puts), model), call)
}

/// Checks what is stored under the prefix, and then what the key space shows of that.
pub(super) fn read_through(harness: &mut impl Harness, scope: &Scope) -> Check {
    let (snapshot, keyspace) = (harness.db().snapshot(), scope.keyspace());
    let stored: Option<Pairs> = harness.excuse(snapshot.prefix(&scope.prefix).collect())?;
    let Some(stored) = stored else { return Ok(()) };
    let is_right = harness.model().under(&scope.prefix).matches(&stored);
    ensure(is_right, || format!("{keyspace:?} has stored other pairs than the model"))?;

    let (view, rng) = (scope.view(&stored), &mut harness.rng().fork());
    let frozen = keyspace.in_snapshot(&snapshot);
    judge(harness, check_scan(&frozen, &view, rng))?;
    judge(harness, check_a_read(&frozen, &view, rng))?;
    judge(harness, check_pages(&frozen, &view, rng))?;
    if scope.profile.filter != Filter::AnyTime {
        judge(harness, check_scan(keyspace, &view, rng))?;
        judge(harness, check_a_read(keyspace, &view, rng))?;
        judge(harness, check_a_read(&keyspace.snapshot(), &view, rng))?;
    }
    Ok(())
}

/// One batch or one transaction writes to two key spaces, which may overlap.
pub(super) fn span_keyspaces(harness: &mut impl Harness) -> Check {
    let scopes = [random_scope(harness), random_scope(harness)];
    if scopes[0].profile.order == Order::Custom {
        return check_refused(harness, &scopes[0]);
    }
    let parts = scopes.each_ref().map(|scope| (scope, scope.random_writes(6, harness.rng())));
    let stored: Vec<_> = parts.iter().flat_map(|(scope, it)| scope.all_stored(it)).collect();
    if harness.rng().bool() {
        let mut batch = WriteBatch::new();
        for (scope, writes) in &parts {
            let mut part = scope.keyspace().in_batch(&mut batch);
            for write in writes {
                match write {
                    (key, Some(value)) => part.put(key, value),
                    (key, None) => part.delete(key),
                }
            }
        }
        return harness.change(Logged, |model| apply(&stored, model), |db| db.write(&batch));
    }
    let (mut transaction, mut inside) = (harness.db().transaction(), harness.model().clone());
    for (scope, writes) in &parts {
        let mut part = scope.keyspace().in_transaction(&mut transaction);
        for write in writes {
            match write {
                (key, Some(value)) => part.put(key, value)?,
                (key, None) => part.delete(key)?,
            }
        }
        apply(&scope.all_stored(writes), &mut inside);
        // A filter that may run at any time would be entitled to a conflict with whatever was read.
        if scope.profile.filter != Filter::AnyTime {
            let scan = check_scan(&part, &scope.view(inside.iter()), harness.rng());
            judge(harness, scan)?;
        }
    }
    commit(harness, transaction, &stored)
}

/// Reads the database itself page by page, which works in any order.
pub(super) fn paginate(harness: &mut impl Harness) -> Check {
    let (db, profile, rng) = (harness.db(), harness.model().profile(), &mut harness.rng().fork());
    if profile.filter != Filter::AnyTime {
        return judge(harness, check_pages(&db, harness.model(), rng)).map(drop);
    }
    let snapshot = db.snapshot();
    let Some(pairs) = harness.excuse(snapshot.iter().collect())? else { return Ok(()) };
    harness.check_pairs(&pairs)?;
    judge(harness, check_pages(&snapshot, &Model::exactly(profile, &pairs), rng)).map(drop)
}
