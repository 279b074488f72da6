//! Estimates and statistics.

use stepwell::{BlockCache, MemoryFileSystem, Options};

use crate::{fill, key, table_bytes};

fn small() -> Options {
    Options::new()
        .file_system(MemoryFileSystem::new())
        .write_buffer_size(128 << 10)
        .table_size(32 << 10)
}

#[test]
fn properties_have_leveldbs_names_and_layout() {
    let db = small().open("db").unwrap();
    db.put(b"a\xff", "value").unwrap();
    db.delete("b").unwrap();
    db.flush().unwrap();
    let property = |name| db.property(name).unwrap();
    assert!(property("leveldb.sstables").unwrap().contains("['a\\xff' @ 1 : 1 .. 'b' @ 2 : 0]\n"));
    assert_eq!(property("leveldb.num-files-at-level0").unwrap(), "1");
    assert_eq!(property("stepwell.version").unwrap(), env!("CARGO_PKG_VERSION"));
    for unknown in ["", "leveldb.num-files-at-level7", "leveldb.num-files-at-level+0"] {
        assert_eq!(property(unknown), None);
    }
}

#[test]
fn estimates_cover_tables_and_memtables() {
    let db = small().open("db").unwrap();
    fill(&db, 20_000, "value");
    assert!(db.stats().unwrap().memtable_bytes > 0);
    for (start, len) in [(0, 20_000), (5000, 9000), (777, 400), (12_345, 30)] {
        let entries = db.estimate(key(start)..key(start + len)).unwrap().entries;
        assert!(entries.abs_diff(len as u64) <= len as u64 / 5, "{entries} for {len}");
    }
    for empty in ["z".."zz", "z".."a"] {
        assert_eq!(db.estimate(empty).unwrap(), Default::default());
    }
    db.compact(..).unwrap();
    assert_eq!(db.estimate(..).unwrap().bytes, table_bytes(&db));
}

#[test]
fn statistics_count_what_happened() {
    let db = small().block_size(4 << 10).open("db").unwrap();
    fill(&db, 5000, "value");
    db.compact(..).unwrap();
    (0..5000).for_each(|n| assert!(db.contains_key(key(n)).unwrap()));
    (0..1000).for_each(|n| assert!(!db.contains_key(key(n) + ".").unwrap()));
    let stats = db.stats().unwrap();
    assert_eq!((stats.table_hits, stats.filter_hits + stats.filter_misses), (5000, 1000));
    assert_eq!(stats.cache_hits + stats.cache_misses, 5000 + stats.filter_misses);
    assert!(stats.filter_misses < 50 && stats.cache_misses < 100, "{stats:?}");
    assert_eq!((stats.read_amplification, stats.pending_compaction_bytes), (1, 0));
    assert_eq!(stats.levels.iter().map(|level| level.bytes).sum::<u64>(), table_bytes(&db));
    let to_tables: u64 = stats.levels.iter().map(|level| level.bytes_written).sum();
    assert!(to_tables >= 2 * table_bytes(&db) && stats.bytes_written > 5000 * 15);
    assert_eq!(stats.write_amplification, to_tables as f64 / stats.bytes_written as f64);
}

#[test]
fn databases_share_a_cache_without_mixing_their_blocks_and_uncached_reads_leave_it_empty() {
    let cache = BlockCache::new(64 << 10);
    let options = small().block_cache(cache.clone());
    let dbs = ["one", "two"].map(|name| (name, options.open(name).unwrap()));
    for (name, db) in &dbs {
        fill(db, 5000, name);
        db.compact(..).unwrap();
        assert_eq!(db.uncached().iter().count(), 5000);
        assert!(db.snapshot().uncached().contains_key(key(1)).unwrap());
    }
    assert_eq!(cache.size(), 0);
    for (n, (name, db)) in (0..5000).flat_map(|n| dbs.iter().map(move |db| (n, db))) {
        assert_eq!(db.get(key(n)).unwrap().unwrap(), format!("{name}{n}").as_bytes());
    }
    assert!((32 << 10..=64 << 10).contains(&cache.size()));
}

#[test]
fn seeks_through_two_levels_bring_a_compaction_unless_that_is_switched_off() {
    for (is_on, runs) in [(true, 1), (false, 2)] {
        let db = small().seek_compaction(is_on).open("db").unwrap();
        for _ in 0..2 {
            fill(&db, 500, "value");
            db.flush().unwrap();
        }
        let mut cursor = db.cursor();
        (0..10_000).for_each(|n| cursor.seek_ge(key(n % 500)).unwrap());
        db.wait_for_background().unwrap();
        assert_eq!(db.stats().unwrap().read_amplification, runs);
    }
}
