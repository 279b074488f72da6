//! What a workload does. A new kind of operation is one function and one row of `OPERATIONS`.

use std::ops::Range;

use stepwell::WriteBatch;
use stepwell_testkit::random::{self, Rng};

use crate::history::Contents;
use crate::workload::Workload;
use crate::{Check, ensure, within};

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
    for (key, value) in batch {
        match value {
            Some(value) => contents.insert(key.to_vec(), value.into()),
            None => contents.remove(key),
        };
    }
}

pub(crate) fn put_pair(workload: &mut Workload, key: &[u8], value: &[u8]) -> Check {
    let effect = |contents: &mut Contents| drop(contents.insert(key.to_vec(), value.into()));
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
    if workload.change(|contents| apply(&batch, contents), |db| db.write_sync(&batch))? {
        workload.history.mark_synced(workload.disk.calls());
    }
    Ok(())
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
    let expected = workload.history.current().get(&key).map(|value| value.to_vec());
    let is_right = workload.excuse(db.get(&key))?.is_none_or(|found| found == expected);
    ensure(is_right, || format!("{} differs from the model", key.escape_ascii()))?;
    workload.check_scan(db.iter().collect())
}

pub(crate) fn flush(workload: &mut Workload) -> Check {
    workload.make_durable(|db| db.flush())
}

/// A cursor keeps the compaction's inputs on disk, and must still be able to read them.
fn compact(workload: &mut Workload) -> Check {
    let (db, keys) = (workload.db(), keys(&mut workload.rng));
    let earlier = workload.rng.bool().then(|| db.iter());
    let compacted = if workload.rng.bool() { db.compact(..) } else { db.compact(keys) };
    workload.excuse(compacted)?;
    earlier.map_or(Ok(()), |scan| workload.check_scan(scan.collect()))
}

fn reopen(workload: &mut Workload) -> Check {
    workload.open()
}
