//! What a database can be asked to do. A new operation is one function and one row of [`all`].

mod keyspaces;
mod lifetimes;
mod standbys;
mod updates;

use std::ops::Bound::{Excluded, Included};

use stepwell::{BackupStore, Db, Options, Transaction, WriteBatch, inspect};

use self::keyspaces::{paginate, span_keyspaces, use_keyspace};
use self::lifetimes::outlive_pairs;
use self::standbys::{follow_read_only, follow_writer};
use self::updates::{compare_and_swap, transact, update};
use super::Durability::{self, Logged, Synced};
use super::harness::Frozen;
use super::profile::Write;
use super::reads::{check_a_read, check_scan, check_walk, judge, whole_cursor};
use super::{Filter, Harness, Model, Order, expiry};
use crate::check::{Check, ensure, within};
use crate::{Pairs, inspected_pairs};

/// The most snapshots that a harness holds.
const MOST_FROZEN: usize = 8;

/// One kind of operation, and how often it comes up.
#[derive(Debug)]
pub struct Operation<H> {
    /// The name of its function.
    pub name: &'static str,
    /// How often it runs in a short round, every call of which is then crashed or failed.
    pub in_short_round: usize,
    /// How often it runs in about a thousand steps of a long run.
    pub in_long_run: usize,
    /// Does it, and checks the result.
    pub run: fn(&mut H) -> Check,
}

// Derived, these would ask the same of `H`.
impl<H> Clone for Operation<H> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<H> Copy for Operation<H> {}

impl<H> Operation<H> {
    /// Runs it, and adds its name to a violation.
    pub fn apply(&self, harness: &mut H) -> Check {
        within(|| self.name.into(), (self.run)(harness))
    }
}

/// Every operation that needs nothing but a [`Harness`].
pub fn all<H: Harness>() -> Vec<Operation<H>> {
    macro_rules! table {
        ($($run:ident: $in_short_round:expr, $in_long_run:expr;)*) => {
            vec![$(Operation {
                name: stringify!($run),
                in_short_round: $in_short_round,
                in_long_run: $in_long_run,
                run: $run,
            }),*]
        };
    }
    table! {
        put: 10, 375;
        delete: 3, 125;
        write: 10, 50;
        write_sync: 4, 50;
        transaction: 3, 15;
        transact: 1, 5;
        update: 1, 20;
        compare_and_swap: 1, 20;
        use_keyspace: 2, 15;
        span_keyspaces: 1, 5;
        outlive_pairs: 1, 3;
        delete_range: 1, 2;
        bulk_load: 1, 3;
        sync: 2, 2;
        flush: 1, 3;
        compact: 1, 1;
        expire: 1, 1;
        read: 2, 225;
        paginate: 1, 2;
        take_snapshot: 1, 4;
        read_snapshot: 1, 125;
        move_cursor: 1, 6;
        release_snapshot: 1, 8;
        open_read_only: 1, 1;
        catch_up: 1, 3;
        follow_writer: 1, 2;
        follow_read_only: 1, 2;
        inspect: 1, 1;
        checkpoint: 1, 2;
        back_up: 1, 1;
    }
}

fn apply(writes: &[Write], model: &mut Model) {
    writes.iter().for_each(|(key, value)| model.set(key, value.as_deref()));
}

/// Like [`Harness::change`], for a call that returns something. `None` after an error that has an
/// excuse.
fn try_change<T>(
    harness: &mut impl Harness,
    durability: Durability,
    effect: impl FnOnce(&mut Model),
    call: impl FnOnce(&Db) -> stepwell::Result<T>,
) -> Check<Option<T>> {
    let mut returned = None;
    harness.change(durability, effect, |db| call(db).map(|it| returned = Some(it)))?;
    Ok(returned)
}

fn batch_of(writes: &[Write]) -> WriteBatch {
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

fn put(harness: &mut impl Harness) -> Check {
    let (profile, rng) = (harness.model().profile(), harness.rng());
    let (key, value) = (profile.key_to_write(rng), profile.random_value(rng));
    put_pair(harness, &key, &value)
}

fn delete(harness: &mut impl Harness) -> Check {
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

fn write_in(transaction: &mut Transaction, write: &Write) -> stepwell::Result<()> {
    match write {
        (key, Some(value)) => transaction.put(key, value),
        (key, None) => transaction.delete(key),
    }
}

fn transaction(harness: &mut impl Harness) -> Check {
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
fn commit(harness: &mut impl Harness, transaction: Transaction, writes: &[Write]) -> Check {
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

fn delete_range(harness: &mut impl Harness) -> Check {
    let mut range = harness.model().profile().random_range(harness.rng());
    // Larger deletes would keep a long run from filling several levels.
    let (most, is_inclusive) = (harness.rng().usize(..150), harness.rng().bool());
    if let Some((key, _)) = harness.model().range(&range).remove(most) {
        range.1 = if is_inclusive { Included(key) } else { Excluded(key) };
    }
    harness.change(Synced, |model| model.delete_range(&range), |db| db.delete_range(range.clone()))
}

fn bulk_load(harness: &mut impl Harness) -> Check {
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

/// Syncs the log.
pub fn sync(harness: &mut impl Harness) -> Check {
    harness.make_durable(Db::sync)
}

/// Flushes the memtables.
pub fn flush(harness: &mut impl Harness) -> Check {
    harness.make_durable(Db::flush)
}

/// An iterator keeps the compaction's inputs on disk, and must still be able to read them.
fn compact(harness: &mut impl Harness) -> Check {
    let (db, range) = (harness.db(), harness.model().profile().random_range(harness.rng()));
    let earlier = harness.rng().bool().then(|| db.iter());
    let compacted = if harness.rng().bool() { db.compact(..) } else { db.compact(range) };
    harness.excuse(compacted)?;
    match earlier {
        Some(scan) => check_handle(harness, scan.collect()),
        None => Ok(()),
    }
}

/// Writes a pair for the compaction filter to remove or replace, and compacts its key.
fn expire(harness: &mut impl Harness) -> Check {
    let (db, profile, rng) = (harness.db(), harness.model().profile(), harness.rng());
    let (key, value) = (profile.key_to_write(rng), [rng.u8(..expiry::FIRST_KEPT), rng.u8(..)]);
    put_pair(harness, &key, &value)?;
    let found = db.compact(&key[..]..=&key[..]).and_then(|()| db.get(&key));
    let Some(found) = harness.excuse(found)? else { return Ok(()) };
    let complaint = || format!("{} is {found:?} after its compaction", key.escape_ascii());
    ensure(found.as_deref() == harness.model().get(&key), complaint)
}

fn check_handle(harness: &impl Harness, scan: stepwell::Result<Pairs>) -> Check {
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
fn freeze<H: Harness>(harness: &mut H, db: &Db, check: fn(&H, &Pairs) -> Check) -> Check {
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

fn take_snapshot<H: Harness>(harness: &mut H) -> Check {
    freeze(harness, &harness.db(), H::check_pairs)
}

fn read_snapshot(harness: &mut impl Harness) -> Check {
    let Some(frozen) = take_or_make_frozen(harness)? else { return Ok(()) };
    let read = check_a_read(&frozen.snapshot, &frozen.model, harness.rng());
    harness.readers().frozen.push(frozen);
    judge(harness, read).map(drop)
}

fn move_cursor(harness: &mut impl Harness) -> Check {
    let Some(mut frozen) = take_or_make_frozen(harness)? else { return Ok(()) };
    let walk = check_walk(&mut frozen.cursor, &frozen.model, harness.rng());
    if judge(harness, walk)? {
        harness.readers().frozen.push(frozen);
    }
    Ok(())
}

fn release_snapshot(harness: &mut impl Harness) -> Check {
    let Some(frozen) = take_or_make_frozen(harness)? else { return Ok(()) };
    let scan = check_scan(&frozen.snapshot, &frozen.model, harness.rng());
    judge(harness, scan).map(drop)
}

/// `None` after an error that has an excuse.
fn new_follower(harness: &mut impl Harness) -> Check<Option<Db>> {
    let opened = harness.options().read_only(true).open(harness.db().path());
    let follower = harness.excuse(opened)?;
    let damage = follower.iter().flat_map(Db::recovery_report).find(|file| file.is_damage);
    ensure(damage.is_none(), || format!("a writer was taken for damage: {damage:?}"))?;
    Ok(follower)
}

fn open_read_only(harness: &mut impl Harness) -> Check {
    let Some(follower) = new_follower(harness)? else { return Ok(()) };
    let Some(pairs) = harness.excuse(follower.iter().collect())? else { return Ok(()) };
    harness.check_pairs_on_disk(&pairs)?;
    harness.readers().follower.get_or_insert(follower);
    Ok(())
}

/// The read-only handle is as old as may be, and is always at least a batch behind.
fn catch_up<H: Harness>(harness: &mut H) -> Check {
    if harness.readers().follower.is_none() {
        harness.readers().follower = new_follower(harness)?;
    }
    let Some(follower) = harness.readers().follower.clone() else { return Ok(()) };
    write(harness)?;
    match harness.excuse(follower.catch_up())? {
        Some(()) => freeze(harness, &follower, H::check_pairs_on_disk),
        None => Ok(()),
    }
}

fn inspect(harness: &mut impl Harness) -> Check {
    let options = inspect::Options::new().file_system(harness.file_system());
    let found = options
        .open(harness.db().path())
        .and_then(|inspector| Ok((inspector.verify()?.faults, inspected_pairs(&inspector)?)));
    let Some((faults, pairs)) = harness.excuse(found)? else { return Ok(()) };
    ensure(faults == 0, || format!("inspection finds {faults} faults"))?;
    match harness.model().profile().order {
        Order::Bytewise => harness.check_pairs_on_disk(&pairs),
        // An inspector has no comparator, so it cannot tell which bytes are the same key.
        Order::Custom => Ok(()),
    }
}

/// A directory of this harness's own.
fn copies_dir(harness: &impl Harness) -> String {
    format!("copies{}", harness.model().profile().key_space.unwrap_or_default())
}

fn check_copy<H: Harness>(harness: &mut H, options: Options, path: &str) -> Check {
    let options = options.write_buffer_size(standbys::WRITE_BUFFER).paranoid_checks(true);
    let copy = options.create_if_missing(false).open(path)?;
    freeze(harness, &copy, H::check_pairs)?;
    if harness.model().profile().keeps_changes && harness.rng().bool() {
        standbys::start_from_copy(harness, copy)?;
    }
    Ok(())
}

fn checkpoint(harness: &mut impl Harness) -> Check {
    let path = format!("{}/{}", copies_dir(harness), harness.rng().u64(..));
    if harness.excuse(harness.db().checkpoint(&path))?.is_none() {
        return Ok(());
    }
    let options = harness.options().file_system(harness.file_system_for_copies());
    check_copy(harness, options, &path)
}

fn back_up(harness: &mut impl Harness) -> Check {
    let store_path = format!("{}/backups", copies_dir(harness));
    let store = BackupStore::with_file_system(&store_path, harness.file_system());
    let made = store.create(&harness.db()).and_then(|backup| store.prune(2).map(|_| backup));
    let Some(backup) = harness.excuse(made)? else { return Ok(()) };
    let path = format!("{}/{}", copies_dir(harness), harness.rng().u64(..));
    let file_system = harness.file_system_for_copies();
    BackupStore::with_file_system(store_path, file_system.clone()).restore(backup.id, &path)?;
    let options = harness.options().file_system(file_system);
    check_copy(harness, options, &path)
}
