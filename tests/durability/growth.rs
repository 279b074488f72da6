//! Nothing grows with uptime: disk space, the MANIFEST, tables, open files or memory.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use stepwell::{Db, Event, Options};
use stepwell_testkit::disk::Disk;
use stepwell_testkit::pairs_of;
use stepwell_testkit::random::Rng;

use crate::files::{file_named, record_offsets};
use crate::{PATH, child, eventually, heap, key, noise, tiny};

const MB: usize = 1_000_000;

fn sizes(disk: &Disk, part: &str) -> Vec<usize> {
    let files = disk.contents(PATH).into_iter();
    files.filter(|(path, _)| path.to_string_lossy().contains(part)).map(|f| f.1.len()).collect()
}

#[test]
fn a_queue_stays_near_its_size_and_an_emptied_one_shrinks_to_almost_nothing() {
    const HELD: usize = 10_000;
    let disk = Disk::new();
    let db = Options::new().file_system(disk.clone()).open(PATH).unwrap();
    let mut most = 0;
    for n in 0..12 * HELD {
        db.put(key(n), noise(n, 1000)).unwrap();
        n.checked_sub(HELD).into_iter().for_each(|old| db.delete(key(old)).unwrap());
        if n % 1000 == 0 {
            db.wait_for_background().unwrap();
            most = most.max(disk.used());
        }
    }
    println!("at most {most} bytes");
    assert!(most < 50 * MB);
    eventually("three times the queue's size", || disk.used() < 30 * MB);
    (11 * HELD..12 * HELD).for_each(|n| db.delete(key(n)).unwrap());
    eventually("an empty disk", || disk.used() < MB / 10);
}

#[test]
fn space_comes_back_after_a_reopen_with_no_further_write() {
    let disk = Disk::new();
    let options = Options::new().file_system(disk.clone());
    let db = options.open(PATH).unwrap();
    (0..8000).for_each(|n| db.put(key(n), noise(n, 1000)).unwrap());
    db.compact(..).unwrap();
    (500..8000).for_each(|n| db.delete(key(n)).unwrap());
    db.close().unwrap();
    let db = options.open(PATH).unwrap();
    eventually("the deleted pairs' space", || disk.used() < MB);
    assert_eq!(pairs_of(&db).len(), 500);
}

#[test]
fn an_old_iterator_pins_only_the_tables_that_it_can_read() {
    let disk = Disk::new();
    let options = Options::new().table_size(20 << 10).file_system(disk.clone());
    let db = options.open(PATH).unwrap();
    let rewrite = |round: usize| {
        (0..1000).for_each(|n| db.put(key(n), noise(n + round, 500)).unwrap());
        db.compact(..).and_then(|()| db.wait_for_background()).unwrap();
        sizes(&disk, ".ldb").len() - db.tables().unwrap().len()
    };
    assert_eq!(rewrite(0), 0);
    let tables = db.tables().unwrap().len();
    let (all, few) = (db.iter(), db.range(key(0)..key(10)));
    assert!((1..5).all(|round| rewrite(round) == tables));
    assert!(all.map(Result::unwrap).eq((0..1000).map(|n| (key(n), noise(n, 500)))));
    assert_eq!(rewrite(5), 1);
    assert_eq!(few.map(Result::unwrap).count(), 10);
    eventually("the last table's removal", || sizes(&disk, ".ldb").len() == tables);
}

/// The size of the MANIFEST's first record, which holds the whole state.
fn state_size(disk: &Disk) -> usize {
    let (_, bytes) = file_named(disk, "MANIFEST");
    record_offsets(&bytes).get(1).copied().unwrap_or(bytes.len())
}

#[test]
fn the_manifest_rolls_at_4_mib_or_at_four_times_the_live_state() {
    for live_keys in [1, 20] {
        let disk = Disk::new();
        let options = tiny().compression(stepwell::Compression::None).file_system(disk.clone());
        let db = options.open(PATH).unwrap();
        // Each key has a table to itself, and takes 100 KB in an edit.
        let long = |n| [key(n), vec![0; 50_000]].concat();
        db.bulk_load(|loader| (0..live_keys).try_for_each(|n| loader.put(long(n), noise(n, 2000))))
            .unwrap();
        db.close().unwrap();
        let (db, mut before) = (options.open(PATH).unwrap(), 0);
        // The state also has a key of 50 KB for each level that the background has compacted.
        let state = state_size(&disk);
        assert!((live_keys * MB / 10..live_keys * MB / 10 + MB / 2).contains(&state), "{state}");
        let expected = (4 * state).max(4 << 20);
        loop {
            db.put(long(0), "").and_then(|()| db.flush()).unwrap();
            db.wait_for_background().unwrap();
            let [size] = sizes(&disk, "MANIFEST")[..] else { panic!("{disk:?}") };
            if size < before {
                break;
            }
            assert!(size < expected + MB / 2, "{size} bytes for a state of {state}");
            before = size;
        }
        assert!(before > expected - MB / 2, "it rolled at {before} bytes");
    }
}

#[test]
fn a_thousand_opens_leave_few_files() {
    let disk = Disk::new();
    let options = Options::new().file_system(disk.clone());
    for n in 0..1000 {
        options.open(PATH).unwrap().put(key(n), "value").unwrap();
        assert!(disk.contents(PATH).len() <= 24, "{disk:?}");
    }
    assert_eq!(pairs_of(&options.open(PATH).unwrap()).len(), 1000);
}

#[test]
fn steady_reads_stop_causing_compactions() {
    let compactions = Arc::new(AtomicUsize::new(0));
    let seen = compactions.clone();
    let options = tiny().no_filter().file_system(Disk::new()).on_event(move |event| {
        seen.fetch_add(matches!(event, Event::Compacted { .. }).into(), Relaxed);
    });
    let db = options.open(PATH).unwrap();
    (0..600).for_each(|n| db.put(key(n * 14 % 1202), noise(n, 30)).unwrap());
    // However the background has fared, every read then passes through this table.
    db.compact(..).unwrap();
    [0, 1201].into_iter().for_each(|n| db.put(key(n), "edge").unwrap());
    db.flush().unwrap();
    let round = || {
        db.wait_for_background().unwrap();
        compactions.store(0, Relaxed);
        (0..40_000).for_each(|n| drop(db.get(key(n % 1202)).unwrap()));
        db.wait_for_background().unwrap();
        compactions.load(Relaxed)
    };
    let rounds: Vec<_> = std::iter::repeat_with(round).take(8).collect();
    assert!(rounds.iter().sum::<usize>() > 0 && rounds.ends_with(&[0, 0]), "{rounds:?}");
}

fn load_and_churn(db: &Db, keys: usize) {
    db.bulk_load(|loader| (0..keys).try_for_each(|n| loader.put(key(n), noise(n, 500)))).unwrap();
    assert!(db.tables().unwrap().len() >= keys / 4);
    for n in (0..keys).map(|n| n * 7919 % keys) {
        assert_eq!(db.get(key(n)).unwrap(), Some(noise(n, 500)));
        if n % 16 == 0 {
            db.put(key(n), noise(n, 500)).unwrap();
        }
    }
    db.compact(..).unwrap();
}

#[test]
fn open_files_stay_under_the_limit() {
    for limit in [50, 256] {
        let disk = Disk::new();
        let db = tiny().max_open_files(limit).file_system(disk.clone()).open(PATH).unwrap();
        load_and_churn(&db, 1500);
        (0..3000).for_each(|n| db.put(key(n * 7919 % 1500), noise(n, 100)).unwrap());
        db.close().unwrap();
        let (now, most) = disk.open_files();
        assert!(now == 0 && most <= limit, "{most} files were open, and {limit} allowed");
    }
}

#[test]
#[cfg(unix)]
fn so_they_do_when_a_full_level_0_is_merged_in_a_hurry() {
    use std::{io, thread};
    use stepwell_testkit::disk::{CallKind, Verdict};
    for limit in [48, 74, 240] {
        let disk = Disk::new();
        let options = tiny().write_buffer_size(1 << 20).max_open_files(limit);
        let db = options.file_system(disk.clone()).open(PATH).unwrap();
        load_and_churn(&db, 1500);
        disk.intercept(|call| {
            let is_merging = crate::thread_name::is("stepwell-compact");
            let fails = is_merging && call.kind == CallKind::Create;
            if fails { Verdict::Fail(io::ErrorKind::Other) } else { Verdict::Proceed }
        });
        for _ in 0..16 {
            (0..1000).step_by(50).for_each(|n| db.put(key(n), noise(n, 500)).unwrap());
            db.flush().unwrap();
        }
        assert_eq!(db.stats().unwrap().levels[0].tables, 16);
        // Slices share the tables that are in the cache, so these reads fill it with others.
        (1000..1500).for_each(|n| drop(db.get(key(n)).unwrap()));
        disk.intercept(|_| {
            thread::yield_now();
            Verdict::Proceed
        });
        db.compact(..).and_then(|()| db.close()).unwrap();
        let most = disk.open_files().1;
        assert!(most <= limit, "{most} files were open, and {limit} allowed");
    }
}

#[test]
fn thousands_of_tables_work_with_256_descriptors() {
    child::isolated("growth::thousands_of_tables_work_with_256_descriptors", || {
        // Windows has no such limit.
        #[cfg(unix)]
        child::limit(child::Limit::OpenFiles, Some(256));
        let directory = tempfile::tempdir().unwrap();
        let options = Options::new().table_size(1 << 10).block_size(300);
        load_and_churn(&options.clone().mapped_reads(false).open(directory.path()).unwrap(), 4200);
        for options in
            [options.clone().mapped_reads(false), options.clone(), options.read_only(true)]
        {
            let db = options.open(directory.path()).unwrap();
            assert!(db.tables().unwrap().len() >= 2000);
            assert_eq!(pairs_of(&db).len(), 4200);
        }
    });
}

#[test]
fn memory_does_not_grow_with_uptime() {
    child::isolated("growth::memory_does_not_grow_with_uptime", || {
        let directory = tempfile::tempdir().unwrap();
        let options = tiny().write_buffer_size(16 << 10).table_size(4 << 10);
        let (db, mut rng) = (options.open(directory.path()).unwrap(), Rng::with_seed(0));
        let mut round = || {
            for n in 0..3000 {
                let (key, other) = (key(rng.usize(..200)), key(rng.usize(..200)));
                match n % 500 {
                    0 => db.delete_range(key..other).unwrap(),
                    1..50 => db.transact(|t| t.get(&key).and(t.put(&other, "value"))).unwrap(),
                    50..100 => drop(db.snapshot().range(key..).next()),
                    100..150 => db.delete(key).unwrap(),
                    _ => db.put(key, noise(n, 40)).unwrap(),
                }
            }
            db.compact(..).and_then(|()| db.wait_for_background()).unwrap();
            heap::in_use()
        };
        let sizes: Vec<_> = std::iter::repeat_with(&mut round).take(20).collect();
        let (early, late) = (sizes[4..8].iter().max().unwrap(), sizes[16..].iter().min().unwrap());
        assert!(*late < early + 4000, "{sizes:?}");
    });
}
