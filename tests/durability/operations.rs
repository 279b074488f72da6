//! What a workload does. A new kind of operation is one function and one row of `OPERATIONS`.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;

use stepwell::{Db, WriteBatch};
use stepwell_testkit::random::{self, Rng};

use crate::history::{Contents, set};
use crate::workload::Workload;
use crate::{Check, PATH, copies, ensure, expiry, within};

const KEYS: usize = 120;

pub(crate) struct Operation {
    name: &'static str,
    weight: usize,
    run: fn(&mut Workload) -> Check,
}

macro_rules! operations {
    ($($run:ident: $weight:expr,)*) => {
        &[$(Operation { name: stringify!($run), weight: $weight, run: $run }),*]
    };
}

const OPERATIONS: &[Operation] = operations! {
    put: 10,
    delete: 3,
    write: 10,
    write_sync: 4,
    sync: 2,
    transaction: 2,
    delete_range: 1,
    bulk_load: 1,
    checkpoint: 1,
    back_up: 1,
    follow: 1,
    outrun_the_flush: 2,
    read: 2,
    flush: 1,
    compact: 1,
    reopen: 1,
};

/// Every kind of operation, each as often as its weight says, in random order.
pub(crate) fn round(rng: &mut Rng) -> Vec<&'static Operation> {
    let copies = |operation: &'static Operation| std::iter::repeat_n(operation, operation.weight);
    let mut round: Vec<_> = OPERATIONS.iter().flat_map(copies).collect();
    rng.shuffle(&mut round);
    round
}

impl Operation {
    pub(crate) fn apply(&self, workload: &mut Workload) -> Check {
        if !workload.is_open() {
            workload.open()?;
        }
        if workload.is_open() {
            within(|| self.name.into(), (self.run)(workload))?;
        }
        if workload.settles { workload.settle() } else { Ok(()) }
    }
}

/// Most values are short. Some span sectors or log blocks, and some look like lost pages.
fn value(rng: &mut Rng) -> Vec<u8> {
    let (len, byte) = match rng.u8(..200) {
        0 => (rng.usize(30_000..70_000), rng.u8(1..)),
        1..5 => (rng.usize(..1500), 0),
        5..15 => (rng.usize(..1500), rng.u8(1..)),
        _ => return random::value(rng),
    };
    [&rng.u32(..).to_le_bytes()[..], &vec![byte; len]].concat()
}

fn keys(rng: &mut Rng) -> Range<Vec<u8>> {
    let (a, b) = (random::key(rng, KEYS), random::key(rng, KEYS));
    a.clone().min(b.clone())..a.max(b)
}

fn batch(rng: &mut Rng) -> WriteBatch {
    let mut batch = WriteBatch::new();
    for _ in 0..rng.usize(1..12) {
        match rng.u8(..5) {
            0 => batch.delete(random::key(rng, KEYS)),
            _ => batch.put(random::key(rng, KEYS), value(rng)),
        }
    }
    batch
}

fn apply(batch: &WriteBatch, contents: &mut Contents) {
    batch.iter().for_each(|(key, value)| set(contents, key, value));
}

pub(crate) fn put_pair(workload: &mut Workload, key: &[u8], value: &[u8]) -> Check {
    let effect = |contents: &mut Contents| set(contents, key, Some(value));
    workload.change(effect, |db| db.put(key, value)).map(drop)
}

fn put(workload: &mut Workload) -> Check {
    let (key, value) = (random::key(&mut workload.rng, KEYS), value(&mut workload.rng));
    put_pair(workload, &key, &value)
}

fn delete(workload: &mut Workload) -> Check {
    let key = random::key(&mut workload.rng, KEYS);
    workload.change(|contents| drop(contents.remove(&key)), |db| db.delete(&key)).map(drop)
}

pub(crate) fn write(workload: &mut Workload) -> Check {
    let batch = batch(&mut workload.rng);
    workload.change(|contents| apply(&batch, contents), |db| db.write(&batch)).map(drop)
}

pub(crate) fn write_sync(workload: &mut Workload) -> Check {
    let batch = batch(&mut workload.rng);
    workload.change_durably(|contents| apply(&batch, contents), |db| db.write_sync(&batch))
}

fn transaction(workload: &mut Workload) -> Check {
    let batch = batch(&mut workload.rng);
    let effect = |contents: &mut Contents| apply(&batch, contents);
    let begin = |db: &Db| {
        let mut transaction = db.transaction();
        for (key, value) in &batch {
            match value {
                Some(value) => transaction.put(key, value)?,
                None => transaction.delete(key)?,
            }
        }
        stepwell::Result::Ok(transaction)
    };
    // It reads nothing, since the compaction filter would be entitled to a conflict.
    if workload.rng.bool() {
        workload.change_durably(effect, |db| begin(db)?.commit_sync())
    } else {
        workload.change(effect, |db| begin(db)?.commit()).map(drop)
    }
}

fn delete_range(workload: &mut Workload) -> Check {
    let keys = keys(&mut workload.rng);
    let keys = keys.start..=keys.end;
    let effect = |contents: &mut Contents| contents.retain(|key, _| !keys.contains(key));
    workload.change_durably(effect, |db| db.delete_range(keys.clone()))
}

fn bulk_load(workload: &mut Workload) -> Check {
    let rng = &mut workload.rng;
    let pairs = (0..rng.usize(1..60)).map(|_| (random::key(rng, KEYS), value(rng)));
    let pairs: BTreeMap<_, _> = pairs.collect();
    workload.change_durably(
        |contents| pairs.iter().for_each(|(key, value)| set(contents, key, Some(value))),
        |db| {
            db.bulk_load(|loader| pairs.iter().try_for_each(|(key, value)| loader.put(key, value)))
        },
    )
}

fn sync(workload: &mut Workload) -> Check {
    workload.make_durable(|db| db.sync())
}

/// Writes on while no flush can, so that up to three logs hold writes that are in no table.
fn outrun_the_flush(workload: &mut Workload) -> Check {
    workload.settle()?;
    if workload.faults.has_struck() {
        return Ok(());
    }
    let _hold = workload.faults.hold_background();
    let last_log = workload.faults.logs_created() + workload.rng.u64(1..=2);
    for _ in 0..12 {
        if workload.faults.logs_created() < last_log {
            write(workload)?;
        }
    }
    if workload.rng.bool() { sync(workload) } else { Ok(()) }
}

pub(crate) fn read(workload: &mut Workload) -> Check {
    let (db, key) = (workload.db(), random::key(&mut workload.rng, KEYS));
    let expected = workload.history.current().get(&key).map(|value| Cow::from(&value[..]));
    let is_right = workload
        .excuse(db.get(&key))?
        .is_none_or(|found| found.as_deref().and_then(expiry::outcome) == expected);
    ensure(is_right, || format!("{} differs from the model", key.escape_ascii()))?;
    workload.check_scan(db.iter().collect())
}

pub(crate) fn flush(workload: &mut Workload) -> Check {
    workload.make_durable(|db| db.flush())
}

/// A cursor keeps the compaction's inputs on disk, and must still be able to read them.
pub(crate) fn compact(workload: &mut Workload) -> Check {
    let (db, keys) = (workload.db(), keys(&mut workload.rng));
    let earlier = workload.rng.bool().then(|| db.iter());
    let compacted = if workload.rng.bool() { db.compact(..) } else { db.compact(keys) };
    workload.excuse(compacted)?;
    earlier.map_or(Ok(()), |scan| workload.check_scan(scan.collect()))
}

fn reopen(workload: &mut Workload) -> Check {
    workload.open()
}

/// A read-only handle beside the writer. It may see a write that failed, as a crash may keep one.
fn follow(workload: &mut Workload) -> Check {
    let opened = workload.options().read_only(true).open(PATH);
    let Some(follower) = workload.excuse(opened)? else { return Ok(()) };
    let check = |workload: &Workload| {
        let pairs = workload.excuse(follower.iter().collect())?;
        pairs.map_or(Ok(()), |pairs| workload.history.identify(&pairs).map(drop))
    };
    check(workload)?;
    write(workload)?;
    workload.excuse(follower.catch_up())?.map_or(Ok(()), |()| check(workload))
}

fn checkpoint(workload: &mut Workload) -> Check {
    let path = format!("copies/{}", workload.rng.u32(..));
    if workload.excuse(workload.db().checkpoint(&path))?.is_none() {
        return Ok(());
    }
    let disk = workload.disk.image().after_power_cut(&mut workload.rng);
    copies::check_whole(&disk, &path, workload.history.current())
}

fn back_up(workload: &mut Workload) -> Check {
    let store = copies::store(&workload.disk);
    let made = store.create(&workload.db()).and_then(|backup| store.prune(2).map(|_| backup));
    let Some(backup) = workload.excuse(made)? else { return Ok(()) };
    let disk = workload.disk.image().after_power_cut(&mut workload.rng);
    copies::store(&disk).restore(backup.id, "restored")?;
    copies::check_whole(&disk, "restored", workload.history.current())
}
