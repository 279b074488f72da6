//! Many threads on one database.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use stepwell::{Db, MemtableKind, WriteBatch};

use crate::key;

const KEYS: usize = 12;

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
    let is_done = &AtomicBool::new(false);
    thread::scope(|scope| {
        for read in reads {
            scope.spawn(move || {
                while !is_done.load(SeqCst) {
                    let values = read();
                    assert!(values.len() == KEYS && values.iter().all(|value| *value == values[0]));
                    thread::yield_now();
                }
            });
        }
        let writers = [0, 1, 2].map(|writer| {
            scope.spawn(move || {
                (0..150).for_each(|n| write(format!("{writer}/{n}"), n % 9 == writer))
            })
        });
        let results = writers.map(|writer| writer.join());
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
            &options.file_system(stepwell::MemoryFileSystem::new()).open("db").unwrap(),
        );
    }
}

/// It takes a reader that loses its core at the wrong instruction, so there are many.
#[test]
fn readers_never_see_a_write_without_the_load_before_it() {
    let db = stepwell::Options::new().file_system(stepwell::MemoryFileSystem::new()).open("db");
    let (db, is_done) = (&db.unwrap(), &AtomicBool::new(false));
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(move || {
                while !is_done.load(SeqCst) {
                    let values = db.multi_get(&["loaded", "written"]).unwrap();
                    assert!(values[0] >= values[1], "{values:?}");
                }
            });
        }
        let written = (0..1000u32).map(u32::to_be_bytes).try_for_each(|round| {
            db.bulk_load(|loader| loader.put("loaded", round))?;
            db.put("written", round)
        });
        is_done.store(true, SeqCst);
        written.unwrap();
    });
}

#[test]
fn each_writer_in_a_group_sees_its_own_write_and_none_is_lost() {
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
