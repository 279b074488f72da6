//! Updates, compare-and-swap, and transactions with a deadline.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;
use std::time::{Duration, Instant};

use stepwell::{
    Db, ErrorKind, MemoryFileSystem, MemtableKind, Options, TransactOptions, WriteBatch,
};
use stepwell_testkit::disk::{CallKind, Disk, Verdict};
use stepwell_testkit::random::Rng;
use stepwell_testkit::threads::{Gate, Task, eventually};

use crate::{key, tiny_in_memory};

fn count(value: Option<&[u8]>) -> u64 {
    value.map_or(0, |bytes| u64::from_le_bytes(bytes.try_into().unwrap()))
}

fn next(value: Option<&[u8]>) -> Vec<u8> {
    (count(value) + 1).to_le_bytes().into()
}

#[test]
fn an_update_sees_the_value_wherever_it_lies_and_none_deletes() {
    let db = tiny_in_memory().open("db").unwrap();
    let add = || count(db.update("hits", |old| Some(next(old))).unwrap().as_deref());
    assert_eq!([add(), add()], [1, 2]);
    db.flush().unwrap();
    assert_eq!(add(), 3);
    db.bulk_load(|loader| loader.put("hits", 10u64.to_le_bytes())).unwrap();
    assert_eq!(add(), 11);
    db.delete_range(..).unwrap();
    assert_eq!(add(), 1);
    assert_eq!(db.update("hits", |_| None).unwrap(), None);
    assert_eq!((db.get("hits").unwrap(), add()), (None, 1));

    let declined = db.try_update("hits", |_| Err(Box::<dyn std::error::Error>::from("declined")));
    assert_eq!((declined.unwrap_err().to_string().as_str(), add()), ("declined", 2));

    let swap = |expected: Option<&[u8]>, new: Option<&[u8]>| {
        db.compare_and_swap("lock", expected, new).unwrap()
    };
    assert_eq!(
        [swap(Some(b""), None), swap(None, Some(b"")), swap(None, Some(b"mine"))],
        [false, true, false]
    );
    assert_eq!([swap(Some(b""), None), swap(None, None)], [true, true]);
}

#[test]
fn no_increment_is_lost_whichever_way_it_is_made() {
    const EACH: u64 = 1500;
    for kind in [MemtableKind::Skiplist, MemtableKind::BPlusTree] {
        let db = &tiny_in_memory().write_buffer_size(16 << 10).memtable(kind).open("db").unwrap();
        let increments: [fn(&Db, &str); 3] = [
            |db, key| drop(db.update(key, |old| Some(next(old))).unwrap()),
            |db, key| loop {
                let old = db.get(key).unwrap();
                if db.compare_and_swap(key, old.as_deref(), Some(&next(old.as_deref()))).unwrap() {
                    break;
                }
            },
            |db, key| {
                let options = within_a_minute();
                db.transact_with(options, |it| it.put(key, next(it.get(key)?.as_deref()))).unwrap();
            },
        ];
        thread::scope(|scope| {
            for increment in increments.into_iter().chain(increments) {
                scope.spawn(move || {
                    (0..EACH as usize).for_each(|round| increment(db, &key(round / 10 % 3)))
                });
            }
            (0..EACH as usize).for_each(|round| db.put(key(3 + round % 50), "beside").unwrap());
        });
        let counts = (0..3).map(|number| count(db.get(key(number)).unwrap().as_deref()));
        assert_eq!(counts.collect::<Vec<_>>(), [2 * EACH; 3]);
    }
}

/// The update has read the key from its table by the time that it waits for the other write.
#[test]
fn an_update_that_waits_for_another_write_of_any_kind_sees_it() {
    type Write = fn(&Db) -> stepwell::Result<()>;
    let writes: [(Write, Option<&[u8]>); 4] = [
        (|db| db.write_sync(&[("key", None::<&str>)].into_iter().collect()), None),
        (|db| db.write_sync(&[("key", Some("new"))].into_iter().collect()), Some(b"new")),
        (|db| db.bulk_load(|loader| loader.put("key", "new")), Some(b"new")),
        (|db| db.delete_range(..), None),
    ];
    for (write, expected) in writes {
        let (disk, gate) = (Disk::new(), Gate::default());
        let db = Options::new().file_system(disk.clone()).open("db").unwrap();
        db.put("key", "old").and(db.flush()).unwrap();
        let held = gate.clone();
        disk.intercept(move |call| {
            if call.kind == CallKind::Sync {
                held.pass();
            }
            Verdict::Proceed
        });
        gate.close();
        let (first, second) = (db.clone(), db.clone());
        let writer = Task::spawn("a write", move || write(&first));
        eventually("the write syncs", || gate.is_holding());
        let update = Task::spawn("an update", move || {
            second.compare_and_swap("key", expected, Some(b"seen"))
        });
        update.settle();
        gate.open();
        assert!(writer.finish().and(update.finish()).unwrap());
    }
}

#[test]
fn a_closure_that_writes_gets_an_error_and_one_that_panics_harms_nothing() {
    let db = tiny_in_memory().open("db").unwrap();
    let try_everything = || {
        let attempts = [
            db.put("other", ""),
            db.write_sync(&WriteBatch::new()),
            db.update("other", |_| None).map(drop),
            db.transact_with(within_a_minute(), |transaction| transaction.put("other", "")),
            db.delete_range(..),
            db.flush(),
            db.close(),
        ];
        assert_eq!(attempts.map(|it| it.unwrap_err().kind()), [ErrorKind::InvalidArgument; 7]);
        db.get("other").unwrap()
    };
    db.update("key", |_| try_everything().or(Some("set".into()))).unwrap();
    db.bulk_load(|loader| loader.put("loaded", try_everything().unwrap_or_default())).unwrap();
    catch_unwind(AssertUnwindSafe(|| db.update("key", |_| panic!("in an update")))).unwrap_err();
    assert!(db.compare_and_swap("key", Some(b"set"), None).unwrap());
}

fn within_a_minute() -> TransactOptions {
    TransactOptions::new().deadline(Instant::now() + Duration::from_secs(60))
}

fn soon() -> TransactOptions {
    TransactOptions::new().deadline(Instant::now() + Duration::from_millis(50))
}

#[test]
fn a_transaction_that_keeps_losing_ends_at_its_deadline_and_names_the_key() {
    let db = tiny_in_memory().open("db").unwrap();
    let mut attempts = 0;
    let lost = db.transact_with(soon(), |transaction| {
        attempts += 1;
        transaction.get("contested")?;
        db.put("contested", "").and(transaction.put("mine", ""))
    });
    let error = lost.unwrap_err();
    assert_eq!((error.kind(), db.get("mine").unwrap()), (ErrorKind::TimedOut, None));
    assert!(attempts < 2 || error.to_string().contains("\"contested\""), "{error}");

    let deadline = Instant::now() + Duration::from_millis(20);
    let late = db.transact_with(TransactOptions::new().deadline(deadline), |transaction| {
        eventually("the deadline comes", || Instant::now() >= deadline);
        transaction.put("mine", "")
    });
    assert_eq!((late.unwrap_err().kind(), db.get("mine").unwrap()), (ErrorKind::TimedOut, None));
}

#[test]
fn so_does_one_that_waits_for_a_load() {
    let (db, gate) =
        (Options::new().file_system(MemoryFileSystem::new()).open("db").unwrap(), Gate::default());
    gate.close();
    let (loading, held, waiting) = (db.clone(), gate.clone(), db.clone());
    let load = Task::spawn("a load", move || {
        loading.bulk_load(|loader| {
            held.pass();
            loader.put("loaded", "")
        })
    });
    eventually("the load has begun", || gate.is_holding());
    let commit = Task::spawn("a transaction", move || {
        waiting.transact_with(soon(), |it| it.put("mine", ""))
    });
    assert_eq!(commit.finish().unwrap_err().kind(), ErrorKind::TimedOut);
    gate.open();
    load.finish().unwrap();
    assert_eq!(db.get("mine").unwrap(), None);
}

#[test]
fn so_does_one_that_waits_for_an_update() {
    let (db, gate) = (tiny_in_memory().open("db").unwrap(), Gate::default());
    gate.close();
    let (updating, held, waiting) = (db.clone(), gate.clone(), db.clone());
    let change = move |_: Option<&[u8]>| {
        held.pass();
        None
    };
    let update = Task::spawn("an update", move || updating.update("key", change));
    eventually("the update has begun", || gate.is_holding());
    let commit = move || waiting.transact_with(soon().sync(true), |it| it.put("mine", ""));
    assert_eq!(
        Task::spawn("a transaction", commit).finish().unwrap_err().kind(),
        ErrorKind::TimedOut
    );
    gate.open();
    update.finish().unwrap();
}

#[test]
fn one_that_a_slow_sync_holds_past_its_deadline_is_not_applied() {
    let (disk, gate) = (Disk::new(), Gate::default());
    let db = Options::new().file_system(disk.clone()).open("db").unwrap();
    let (held, syncing, waiting) = (gate.clone(), db.clone(), db.clone());
    disk.intercept(move |call| {
        if call.kind == CallKind::Sync {
            held.pass();
        }
        Verdict::Proceed
    });
    gate.close();
    let sync = Task::spawn("a sync", move || syncing.put("key", "").and(syncing.sync()));
    eventually("the sync has begun", || gate.is_holding());
    let deadline = Instant::now() + Duration::from_millis(100);
    let options = TransactOptions::new().deadline(deadline);
    let commit = Task::spawn("a transaction", move || {
        waiting.transact_with(options, |it| it.put("mine", ""))
    });
    eventually("the deadline comes", || Instant::now() >= deadline);
    gate.open();
    assert_eq!(sync.finish().and(commit.finish()).unwrap_err().kind(), ErrorKind::TimedOut);
    assert_eq!(db.get("mine").unwrap(), None);
}

#[test]
fn transactions_that_give_up_waiting_for_priority_hold_nobody_up() {
    let db = &tiny_in_memory().write_buffer_size(1 << 20).open("db").unwrap();
    let increment = |transaction: &mut stepwell::Transaction| {
        let old = transaction.get("hits")?;
        thread::sleep(Duration::from_micros(300));
        transaction.put("hits", next(old.as_deref()))
    };
    let hurried = move || {
        let options = || TransactOptions::new().deadline(Instant::now() + Duration::from_millis(3));
        let outcomes =
            (0..100).map(|_| db.transact_with(options(), increment).map_err(|it| it.kind()));
        outcomes.filter(|outcome| *outcome != Err(ErrorKind::TimedOut)).map(Result::unwrap).count()
    };
    let committed: usize = thread::scope(|scope| {
        let threads: Vec<_> = (0..6).map(|_| scope.spawn(hurried)).collect();
        (0..100).for_each(|_| db.transact(increment).unwrap());
        threads.into_iter().map(|thread| thread.join().unwrap()).sum()
    });
    assert_eq!(count(db.get("hits").unwrap().as_deref()), 100 + committed as u64);
}

#[test]
fn a_synced_transaction_survives_any_power_cut() {
    let disk = Disk::new();
    let db = Options::new().file_system(disk.clone()).open("db").unwrap();
    db.transact_with(TransactOptions::new().sync(true), |it| it.put("paid", "")).unwrap();
    for seed in 0..20 {
        let rebooted = disk.image().after_power_cut(&mut Rng::with_seed(seed));
        assert!(
            Options::new().file_system(rebooted).open("db").unwrap().contains_key("paid").unwrap()
        );
    }
}
