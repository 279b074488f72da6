//! Many threads on one database.

use std::cmp::Ordering;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;

use stepwell::{Comparator, Db, MemoryFileSystem, MemtableKind, Options, WriteBatch};
use stepwell_testkit::threads::{Gate, Task, eventually};

use crate::key;

const KEYS: usize = 12;
/// The writers go on until each reader has seen the data change this often.
const CHANGES: u64 = 20;

/// Repeats `read` until `is_done`, and counts how often its answer changes.
fn watch<T: PartialEq>(is_done: &AtomicBool, changes: &AtomicU64, read: impl Fn() -> T) {
    let mut last = read();
    while !is_done.load(SeqCst) {
        let answer = read();
        changes.fetch_add((answer != last).into(), SeqCst);
        last = answer;
    }
}

/// Every batch gives all keys one value.
fn race_readers_against_writers(db: &Db) {
    let write = |value: String, is_synced| {
        let mut batch = WriteBatch::new();
        (0..KEYS).for_each(|number| batch.delete(key(number)));
        (0..KEYS).for_each(|number| batch.put(key(number), &value));
        if is_synced { db.write_sync(&batch) } else { db.write(&batch) }.unwrap();
    };
    let keys: Vec<_> = (0..KEYS).map(key).collect();
    let reads: [&(dyn Fn() -> Vec<Vec<u8>> + Sync); 4] = [
        &|| db.iter().map(|pair| pair.unwrap().1).collect(),
        &|| db.iter().rev().map(|pair| pair.unwrap().1).collect(),
        &|| db.multi_get(&keys).unwrap().into_iter().flatten().collect(),
        &|| {
            let snapshot = db.snapshot();
            keys.iter().filter_map(|key| snapshot.get(key).unwrap()).collect()
        },
    ];
    write("first".into(), false);
    let (is_done, changes) = (&AtomicBool::new(false), &<[AtomicU64; 4]>::default());
    thread::scope(|scope| {
        let readers = [0, 1, 2, 3].map(|reader| {
            let read = move || {
                let values = reads[reader]();
                assert!(values.len() == KEYS && values.iter().all(|value| *value == values[0]));
                thread::yield_now();
                values
            };
            scope.spawn(move || watch(is_done, &changes[reader], read))
        });
        let needs_more = || {
            let has_failed = readers.iter().any(|reader| reader.is_finished());
            !has_failed && changes.iter().any(|count| count.load(SeqCst) < CHANGES)
        };
        let results = thread::scope(|scope| {
            let writers = [0, 1, 2].map(|writer| {
                let rounds = (0..).take_while(|&n| n < 150 || needs_more());
                scope.spawn(move || {
                    rounds.for_each(|n| write(format!("{writer}/{n}"), n % 9 == writer));
                })
            });
            writers.map(|writer| writer.join())
        });
        is_done.store(true, SeqCst);
        results.into_iter().for_each(Result::unwrap);
    });
}

#[test]
fn readers_never_see_half_a_batch() {
    for kind in [MemtableKind::Skiplist, MemtableKind::BPlusTree] {
        let options = crate::tiny().write_buffer_size(16 << 10).memtable(kind);
        let dir = tempfile::tempdir().unwrap();
        race_readers_against_writers(&options.open(&dir).unwrap());
        race_readers_against_writers(
            &options.file_system(MemoryFileSystem::new()).open("db").unwrap(),
        );
    }
}

/// The bytewise order, with a gate in each comparison that the thread `READER` makes.
struct Gated(Gate);

const READER: &str = "the reader";

impl Comparator for Gated {
    fn name(&self) -> &str {
        "test.Gated"
    }

    fn compare(&self, a: &[u8], b: &[u8]) -> Ordering {
        if thread::current().name() == Some(READER) {
            self.0.pass();
        }
        a.cmp(b)
    }
}

fn load_and_write(db: &Db, round: u32) -> stepwell::Result<()> {
    db.bulk_load(|loader| loader.put("loaded", round.to_be_bytes()))?;
    db.put("written", round.to_be_bytes())
}

#[test]
fn a_read_that_is_held_at_any_comparison_never_sees_a_write_without_the_load_before_it() {
    type Read = fn(&Db) -> Vec<Vec<u8>>;
    let reads: [Read; 3] = [
        |db| db.multi_get(&["loaded", "written"]).unwrap().into_iter().flatten().collect(),
        |db| db.iter().map(|pair| pair.unwrap().1).collect(),
        |db| {
            let snapshot = db.snapshot();
            ["loaded", "written"].map(|key| snapshot.get(key).unwrap().unwrap()).into()
        },
    ];
    for read in reads {
        for comparisons in 0.. {
            let gate = Gate::default();
            let options = Options::new().file_system(MemoryFileSystem::new());
            let db = options.comparator(Gated(gate.clone())).open("db").unwrap();
            load_and_write(&db, 0).unwrap();
            gate.close_after(comparisons);
            let own = db.clone();
            let reader = Task::spawn(READER, move || read(&own));
            eventually("a comparison", || gate.is_holding() || reader.is_finished());
            let was_held = gate.is_holding();
            load_and_write(&db, 1).unwrap();
            gate.open();
            let values = reader.finish();
            assert!(values[0] >= values[1], "{values:?} after {comparisons} comparisons");
            if !was_held {
                assert!(comparisons > 0, "the read compared nothing");
                break;
            }
        }
    }
}

/// No callback runs while a read picks its tables and its sequence number, so only a reader that
/// loses its core can be stopped there.
#[test]
fn racing_readers_never_see_a_write_without_the_load_before_it() {
    let db = &Options::new().file_system(MemoryFileSystem::new()).open("db").unwrap();
    let (is_done, changes) = (&AtomicBool::new(false), &<[AtomicU64; 4]>::default());
    let read = || {
        let values = db.multi_get(&["loaded", "written"]).unwrap();
        assert!(values[0] >= values[1], "{values:?}");
        values
    };
    thread::scope(|scope| {
        let readers =
            changes.each_ref().map(|changes| scope.spawn(move || watch(is_done, changes, read)));
        let needs_more = || {
            let has_failed = readers.iter().any(|reader| reader.is_finished());
            !has_failed && changes.iter().any(|count| count.load(SeqCst) < CHANGES)
        };
        let mut rounds = (0..).take_while(|&round| round < 1000 || needs_more());
        let written = rounds.try_for_each(|round| load_and_write(db, round));
        is_done.store(true, SeqCst);
        written.unwrap();
    });
}

#[test]
fn each_of_many_synced_writers_sees_its_own_write_and_none_is_lost() {
    let dir = tempfile::tempdir().unwrap();
    let db = Db::open(&dir).unwrap();
    thread::scope(|scope| {
        for writer in 0..8 {
            let db = &db;
            scope.spawn(move || {
                for key in (0..50).map(|n| key(n * 8 + writer)) {
                    let mut batch = WriteBatch::new();
                    batch.put(&key, "value");
                    db.write_sync(&batch).unwrap();
                    assert!(db.contains_key(key).unwrap());
                }
            });
        }
    });
    drop(db);
    assert_eq!(Db::open(&dir).unwrap().iter().count(), 400);
}
