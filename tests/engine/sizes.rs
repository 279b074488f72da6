//! The sizes that the engine chooses, and the space and the rewriting that follow.

use stepwell::{Db, MemoryFileSystem, Options};
use stepwell_testkit::threads::eventually;

use crate::{key, noise, table_bytes};

fn in_memory() -> Options {
    Options::new().file_system(MemoryFileSystem::new())
}

fn written(db: &Db) -> u64 {
    db.stats().unwrap().levels.iter().map(|level| level.bytes_written).sum()
}

#[test]
fn blocks_are_halved_only_where_that_is_nearly_free_and_the_caller_has_not_chosen() {
    // A scan misses the cache once for each block.
    let blocks_and_bytes = |options: Options, value: fn(usize) -> Vec<u8>| {
        let db = options.open("db").unwrap();
        db.bulk_load(|loader| (0..20_000).try_for_each(|n| loader.put(key(n), value(n)))).unwrap();
        assert_eq!(db.iter().count(), 20_000);
        (db.stats().unwrap().cache_misses, table_bytes(&db))
    };
    let (unlike, alike) = (|n| noise(n, 100), |n| noise(n % 5, 100));
    let full = |value| blocks_and_bytes(in_memory().block_size(4 << 10), value);
    let ((blocks, bytes), (full_blocks, full_bytes)) =
        (blocks_and_bytes(in_memory(), unlike), full(unlike));
    assert!(blocks > full_blocks * 18 / 10 && bytes < full_bytes * 104 / 100);
    assert_eq!(blocks_and_bytes(in_memory().fallback_block_size(4 << 10), unlike), full(unlike));
    assert_eq!(blocks_and_bytes(in_memory(), alike), full(alike));
}

/// Each of 100 users has a photo and many small fields.
fn photos_among_fields(photo_len: usize, fields: usize) -> Db {
    let db = in_memory().open("db").unwrap();
    for user in 0..100 {
        db.put(key(user) + "/photo", noise(user, photo_len)).unwrap();
        (0..fields).for_each(|field| db.put(format!("{}/{field}", key(user)), "x").unwrap());
    }
    db.compact(..).unwrap();
    db
}

#[test]
fn large_values_that_are_deleted_among_small_ones_free_their_space() {
    for (photo_len, fields, flushes) in
        [(200_000, 5, false), (200_000, 200, true), (3000, 20, false)]
    {
        let db = photos_among_fields(photo_len, fields);
        let before = table_bytes(&db);
        (0..100).for_each(|user| db.delete(key(user) + "/photo").unwrap());
        if flushes {
            (0..2000).for_each(|n| db.put(key(n), "other").unwrap());
            db.flush().unwrap();
        }
        eventually("the photos' space", || table_bytes(&db) < before / 5);
    }
}

#[test]
fn they_do_so_beside_a_slow_writer_too() {
    let db = photos_among_fields(200_000, 5);
    (0..100).for_each(|user| db.delete(key(user) + "/photo").unwrap());
    eventually("the photos' space", || {
        db.put("tick", "").unwrap();
        table_bytes(&db) < 1_000_000
    });
}

#[test]
fn tiny_loads_are_merged_without_rewriting_much() {
    let db = in_memory().open("db").unwrap();
    (0..1000).for_each(|n| db.bulk_load(|loader| loader.put(key(n), noise(n, 1000))).unwrap());
    db.wait_for_background().unwrap();
    let tables = db.tables().unwrap().len();
    assert!(tables < 30 && written(&db) < 8 * table_bytes(&db), "{tables}, {}", written(&db));
    assert_eq!(db.iter().count(), 1000);
}

#[test]
fn seeks_rewrite_level_0_once_they_have_wasted_that_work_and_deeper_levels_much_later() {
    // The smaller database has one level below level 0, and the larger has two.
    for (pairs, newer_level, harmless_seeks, enough_seeks) in
        [(4000, 0, 8_000, 16_000), (20_000, 1, 50_000, 250_000)]
    {
        let db = in_memory().write_buffer_size(1 << 20).open("db").unwrap();
        db.bulk_load(|loader| (0..pairs).try_for_each(|n| loader.put(key(n), noise(n, 1000))))
            .unwrap();
        db.wait_for_background().unwrap();
        db.bulk_load(|loader| (0..4000).try_for_each(|n| loader.put(key(n), "newer"))).unwrap();
        assert_eq!(db.stats().unwrap().levels[newer_level].tables, 1);
        let (before, mut cursor) = (written(&db), db.cursor());
        let mut seek = |count| {
            (0..count).for_each(|n| cursor.seek_ge(key(n % 4000)).unwrap());
            db.wait_for_background().unwrap();
        };
        seek(harmless_seeks);
        assert_eq!((written(&db), db.stats().unwrap().read_amplification), (before, 2));
        seek(enough_seeks);
        assert_eq!(db.stats().unwrap().read_amplification, 1);
    }
}
