//! After a fault, the engine gets its feeds going again by itself: no call waits for it, or writes.

use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use stepwell::{Db, Position, WriteBatch};
use stepwell_testkit::disk::{CallKind, Disk, Verdict};
use stepwell_testkit::pairs_of;
use stepwell_testkit::random::{Rng, for_each_seed};
use stepwell_testkit::threads::Task;

use super::{UNLIMITED, changes_since, check_prefix, check_same, end_of, replay};
use crate::{Check, PATH, ensure, eventually, key, noise, within};

type Action = fn(&Db) -> stepwell::Result<()>;

fn put_synced(db: &Db, number: usize) -> stepwell::Result<()> {
    let mut batch = WriteBatch::new();
    batch.put(key(number), "synced");
    db.write_sync(&batch)
}

/// All but the first begin with a write that only the engine will sync.
const ACTIONS: [(&str, Action); 6] = [
    ("a synced write", |db| put_synced(db, 1)),
    ("a put", |db| db.put(key(1), "unsynced")),
    ("a put and a synced write", |db| db.put(key(1), "unsynced").and_then(|()| put_synced(db, 2))),
    ("a full memtable", |db| db.put(key(1), noise(1, 3000)).and_then(|()| db.put(key(2), "next"))),
    ("a range delete", |db| db.put(key(1), "unsynced").and_then(|()| db.delete_range(..key(1)))),
    ("a load", |db| db.put(key(1), "unsynced").and_then(|()| db.bulk_load(|it| it.put("a", "b")))),
];

/// Lets `skipped` calls change the disk, and fails up to `count` more. Says whether there were any.
fn survive(action: Action, skipped: u64, count: u64, rng: &mut Rng) -> Check<bool> {
    let (disk, seen) = (Disk::new(), Arc::new(AtomicU64::new(0)));
    let options = crate::tiny().keep_changes(UNLIMITED).change_sync_delay(Duration::from_millis(1));
    let db = options.clone().file_system(disk.clone()).open(PATH)?;
    let read_only = options.clone().file_system(disk.clone()).read_only(true).open(PATH)?;
    put_synced(&db, 0)?;
    let calls = seen.clone();
    disk.intercept(move |call| {
        let number = (call.kind >= CallKind::Lock).then(|| calls.fetch_add(1, SeqCst));
        match number.is_some_and(|number| (skipped..skipped + count).contains(&number)) {
            true => Verdict::Fail(ErrorKind::Other),
            false => Verdict::Proceed,
        }
    });
    if let Err(error) = action(&db) {
        ensure(error.kind() == stepwell::ErrorKind::Io, || error.to_string())?;
    }

    let position = db.position()?;
    let feeds = || [&db, &read_only].map(|handle| changes_since(handle, Position::START));
    // No read fails, so a feed has no excuse for an error even while the fault lasts.
    let have_arrived = || feeds().into_iter().all(|changes| end_of(&changes.unwrap()) == position);
    eventually("the fault's end", || seen.load(SeqCst) >= skipped + count || have_arrived());
    eventually(&format!("the feeds go on after call {skipped}"), have_arrived);
    disk.heal();
    let [own, other] = feeds();
    let own = own?;
    check_same(&other?, &own)?;
    ensure(replay(Vec::new(), &own) == pairs_of(&db), || "the feed has other pairs".into())?;

    let recovered = options.file_system(disk.image().after_power_cut(rng)).open(PATH)?;
    let all = changes_since(&recovered, Position::START)?;
    within(|| "a power cut".into(), check_prefix(&own, &all))?;
    let is_whole = replay(Vec::new(), &all) == pairs_of(&recovered);
    ensure(is_whole, || "after a power cut, the feed has other pairs".into())?;
    Ok(seen.load(SeqCst) > skipped)
}

/// The engine pauses before it tries again, so the cases run side by side.
#[test]
fn feeds_go_on_after_a_fault_although_nothing_more_is_written() {
    const MOST_CALLS: u64 = 40;
    for_each_seed(1, |rng| {
        for (name, action) in ACTIONS {
            let cases = (0..=MOST_CALLS).flat_map(|skipped| [(skipped, 1), (skipped, 3)]);
            let tasks = cases.map(|(skipped, count)| {
                let mut rng = rng.fork();
                let place = move || format!("{name}, with {count} failures after {skipped} calls");
                Task::spawn(name, move || within(place, survive(action, skipped, count, &mut rng)))
            });
            let tasks: Vec<_> = tasks.collect();
            let struck: Vec<_> = tasks.into_iter().map(|task| task.finish().unwrap()).collect();
            assert!(struck[0] && !struck[struck.len() - 1], "the calls of {name}: {struck:?}");
        }
    });
}
