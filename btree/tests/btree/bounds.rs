//! What stays bounded: the file, the log and the pool. And what is too large to be stored.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use stepwell_btree::{ErrorKind, MAX_KEY_LEN, Tree, WriteBatch};
use stepwell_testkit::disk::{CallKind, Disk, Verdict};
use stepwell_testkit::random::Rng;
use stepwell_testkit::threads::eventually;

use crate::data::{compare, contents, key, load, noise};
use crate::{LOG_SIZE, PAGE, PATH, POOL, error_kind, new_tree, settled, size_of_files, small};

/// Once the first rounds have given the file its size, many more add little to it.
fn assert_steady(mut round: impl FnMut(&Tree, usize)) {
    let (disk, tree) = new_tree();
    let mut size_after = |rounds: std::ops::Range<usize>| {
        for number in rounds {
            round(&tree, number);
            tree.wait_for_background().unwrap();
        }
        tree.flush().unwrap();
        size_of_files(&disk, "pages")
    };
    let (early, late) = (size_after(0..4), size_after(4..24));
    assert!(
        late <= 2 * early,
        "{} pages became {}: {:?}",
        early / PAGE,
        late / PAGE,
        settled(&tree)
    );
}

#[test]
fn a_queue_does_not_grow_the_file() {
    assert_steady(|tree, round| {
        for n in round * 200..(round + 1) * 200 {
            tree.put(key(n + 200), noise(n, 1000)).unwrap();
            tree.delete(key(n)).unwrap();
        }
    });
}

#[test]
fn overwrites_do_not_grow_the_file() {
    assert_steady(|tree, round| {
        for n in 0..20 {
            tree.put(key(n), noise(n, [10, 5000, 40_000, 0][(n + round) % 4])).unwrap();
        }
    });
}

#[test]
fn loads_and_range_deletes_do_not_grow_the_file() {
    assert_steady(|tree, round| {
        tree.delete_range(..).unwrap();
        if round % 2 == 0 {
            tree.wait_for_background().unwrap();
        }
        load(tree, round * 300..(round + 1) * 300, 1000);
    });
}

#[test]
fn the_purge_keeps_up_unasked() {
    let (disk, tree) = new_tree();
    for n in 0..6000 {
        tree.put(key(n + 50), noise(n, 2000)).unwrap();
        tree.delete(key(n)).unwrap();
        if n % 500 == 499 {
            eventually("most marked records are purged", || {
                tree.check().unwrap().delete_marked_records < 250
            });
        }
    }
    assert!(size_of_files(&disk, "pages") < 6000 * 2000 / 3, "{:?}", settled(&tree));
}

#[test]
fn a_reader_holds_the_purge_back_only_while_it_lives() {
    type Count = Box<dyn FnMut() -> usize>;
    let readers: [fn(&Tree) -> Count; 3] = [
        |tree| {
            let snapshot = tree.snapshot();
            Box::new(move || snapshot.iter().count())
        },
        |tree| {
            let transaction = tree.transaction();
            Box::new(move || transaction.iter().count())
        },
        |tree| {
            let mut iter = tree.iter();
            Box::new(move || iter.by_ref().count())
        },
    ];
    for open_reader in readers {
        let (_, tree) = new_tree();
        load(&tree, 0..300, 1000);
        load(&tree, 300..310, 20_000);
        let mut count = open_reader(&tree);
        tree.delete_range(..).unwrap();
        let later = tree.snapshot();
        let held = settled(&tree);
        assert!(
            held.pairs == 0 && held.delete_marked_records == 310 && held.overflow_pages >= 10,
            "{held:?}"
        );
        assert_eq!(count(), 310);
        drop(count);
        let freed = settled(&tree);
        assert_eq!(
            (freed.delete_marked_records, freed.leaf_pages, freed.overflow_pages),
            (0, 1, 0)
        );
        assert_eq!(later.iter().count(), 0);
    }
}

#[test]
fn the_log_stays_within_about_twice_its_size() {
    let writes: [fn(&Tree); 4] = [
        |tree| (0..3000).for_each(|n| tree.put(key(n * 7 % 500), noise(n, 1000)).unwrap()),
        |tree| tree.write(&(0..3000).map(|n| (key(n), Some(noise(n, 1000)))).collect()).unwrap(),
        |tree| tree.put("one value", noise(0, 3 << 20)).unwrap(),
        |tree| {
            load(tree, 0..3000, 1000);
            tree.delete_range(..).and_then(|()| tree.wait_for_background()).unwrap();
        },
    ];
    for (case, write) in writes.into_iter().enumerate() {
        let (disk, most) = (Disk::new(), Arc::new(AtomicUsize::new(0)));
        // The pool is large enough to need no checkpoint of its own.
        let tree = small(&disk).cache_size(1024 * PAGE).open(PATH).unwrap();
        let (watched, seen) = (disk.clone(), most.clone());
        disk.intercept(move |call| {
            if call.kind == CallKind::Remove {
                seen.fetch_max(size_of_files(&watched, "redo"), Relaxed);
            }
            Verdict::Proceed
        });
        write(&tree);
        disk.heal();
        let most = most.load(Relaxed).max(size_of_files(&disk, "redo"));
        // Writers wait at twice the size, but finish a change that they have begun, and each file
        // reserves up to 32 KiB.
        assert!(most <= 2 * LOG_SIZE + 12 * PAGE, "case {case}: {most} bytes of log");
        assert!(tree.stats().unwrap().checkpoints >= 4, "case {case}");
        tree.wait_for_background().and_then(|()| tree.flush()).unwrap();
        assert!(tree.stats().unwrap().log_bytes < 1000 && size_of_files(&disk, "redo") <= 2 * PAGE);
    }
}

#[test]
fn a_scan_does_not_flush_the_pages_that_lookups_use() {
    let (disk, tree) = new_tree();
    load(&tree, 0..8000, 1000);
    tree.close().unwrap();
    let tree = small(&disk).cache_size(48 * PAGE).open(PATH).unwrap();
    let reads_of_lookups = || {
        let before = tree.stats().unwrap().page_reads;
        (0..16).for_each(|n| assert!(tree.contains_key(key(n * 500)).unwrap()));
        tree.stats().unwrap().page_reads - before
    };
    assert!(reads_of_lookups() >= 15);
    // A page counts as hot once it is used again after others have been read.
    (1..5).for_each(|n| assert!(tree.contains_key(key(n * 100)).unwrap()));
    assert_eq!((0..3).map(|_| reads_of_lookups()).sum::<u64>(), 0);
    assert_eq!(tree.range(key(4000)..).count(), 4000);
    assert_eq!(tree.range(..key(4000)).rev().count(), 4000);
    assert_eq!(reads_of_lookups(), 0);
}

#[test]
fn data_ten_times_the_pool_is_written_and_read_in_random_order() {
    let ((disk, tree), rng) = (new_tree(), &mut Rng::with_seed(0));
    let mut numbers = Vec::from_iter(0..10 * POOL * PAGE / 2000);
    rng.shuffle(&mut numbers);
    numbers.iter().for_each(|&n| tree.put(key(n), noise(n, 2000)).unwrap());
    rng.shuffle(&mut numbers);
    numbers.iter().for_each(|&n| assert!(tree.get(key(n)).unwrap() == Some(noise(n, 2000))));
    let stats = tree.stats().unwrap();
    assert!(stats.cache_bytes <= POOL * PAGE && stats.page_writes >= 9 * POOL as u64, "{stats:?}");
    let recovered = small(&disk.image().after_kill(rng)).open(PATH).unwrap();
    compare(&contents(&recovered).unwrap(), &contents(&tree).unwrap()).unwrap();
}

#[test]
fn open_cursors_do_not_use_up_the_pool() {
    let (_, tree) = new_tree();
    load(&tree, 0..2000, 1000);
    let cursor_at = |n| {
        let mut cursor = tree.cursor();
        cursor.seek_ge(key(n)).unwrap();
        (n, cursor)
    };
    let cursors: Vec<_> = (0..1999).step_by(2000 / (3 * POOL)).map(cursor_at).collect();
    tree.delete_range(..).unwrap();
    for (n, mut cursor) in cursors {
        cursor.next().unwrap();
        assert!(cursor.entry() == Some((&key(n + 1), &noise(n + 1, 1000))));
    }
}

#[test]
fn a_key_that_is_too_long_is_refused_by_writes_and_absent_in_reads() {
    let (_, tree) = new_tree();
    let (longest, too_long) = (vec![b'k'; MAX_KEY_LEN], vec![b'k'; MAX_KEY_LEN + 1]);
    tree.put(&longest, "fits").unwrap();
    let batch = WriteBatch::from_iter([(&b"a"[..], Some("")), (&too_long, Some(""))]);
    let mut transaction = tree.transaction();
    let refusals = [
        tree.put(&too_long, ""),
        tree.delete(&too_long),
        tree.write_sync(&batch),
        tree.update(&too_long, |_| Some(Vec::new())).map(drop),
        tree.compare_and_swap(&too_long, None, Some(b"")).map(drop),
        tree.bulk_load(|loader| loader.put("a", "").and_then(|()| loader.put(&too_long, ""))),
        transaction.put(&too_long, ""),
        transaction.delete(&too_long),
    ];
    assert_eq!(refusals.map(error_kind), [Some(ErrorKind::TooLarge); 8]);
    transaction.commit().unwrap();

    let huge = vec![b'k'; 1 << 20];
    assert_eq!(tree.multi_get(&[&too_long, &huge]).unwrap(), [None, None]);
    assert_eq!((tree.range(..&huge).count(), tree.prefix(&too_long).count()), (1, 0));
    tree.delete_range(&too_long..&huge).unwrap();
    assert_eq!(settled(&tree).pairs, 1);
    tree.delete_range(&longest..&huge).unwrap();
    assert_eq!(settled(&tree).pairs, 0);
}

/// The value is never touched, so it takes only address space.
#[test]
#[cfg(target_pointer_width = "64")]
fn a_value_that_is_too_long_is_refused() {
    let ((_, tree), value) = (new_tree(), vec![0; stepwell_btree::MAX_VALUE_LEN + 1]);
    let refusals = [
        tree.put("key", &value),
        tree.transaction().put("key", &value),
        tree.compare_and_swap("key", None, Some(&value)).map(drop),
        tree.bulk_load(|loader| loader.put("key", &value)),
    ];
    assert_eq!(refusals.map(error_kind), [Some(ErrorKind::TooLarge); 4]);
    assert_eq!(settled(&tree).pairs, 0);
}
