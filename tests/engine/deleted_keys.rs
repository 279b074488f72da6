//! Cursors get past deleted keys at a cost that does not grow, and never past a live one.

use std::cell::Cell;
use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use stepwell::{Comparator, Cursor, Db, Decision, MemoryFileSystem, Options, Readable};
use stepwell_testkit::random::{Rng, for_each_seed};
use stepwell_testkit::threads::eventually;

use crate::key;

thread_local!(static COMPARISONS: Cell<u64> = const { Cell::new(0) });

/// Bytewise order. Each step of a cursor takes a comparison or more.
struct Counting;

impl Comparator for Counting {
    fn name(&self) -> &str {
        "test.Counting"
    }

    fn compare(&self, a: &[u8], b: &[u8]) -> Ordering {
        COMPARISONS.set(COMPARISONS.get() + 1);
        a.cmp(b)
    }
}

fn in_memory() -> Options {
    Options::new().file_system(MemoryFileSystem::new())
}

/// No compaction comes to the cursors' aid.
fn counting() -> Db {
    in_memory().comparator(Counting).seek_compaction(false).open("db").unwrap()
}

/// The key at one end, and the comparisons that finding it took.
fn end_of(mut cursor: Cursor, is_forward: bool) -> (Option<String>, u64) {
    let before = COMPARISONS.get();
    if is_forward { cursor.first() } else { cursor.last() }.unwrap();
    (cursor.key().map(|key| String::from_utf8_lossy(key).into()), COMPARISONS.get() - before)
}

/// Stepping over the deleted keys of any test here takes over ten times as many.
const FEW: u64 = 400;

#[test]
fn the_head_of_a_queue_is_found_at_a_steady_cost_in_memtables_and_tables() {
    for (is_forward, flushes) in [(true, false), (false, false), (true, true), (false, true)] {
        let (db, job) = (counting(), |n: usize| key(if is_forward { n } else { 9999 - n }));
        let _keeps_tombstones = db.snapshot();
        (0..10).for_each(|n| db.put(job(n), "job").unwrap());
        for n in 0..5000 {
            db.put(job(n + 10), "job").unwrap();
            let (head, cost) = end_of(db.cursor(), is_forward);
            assert!(head == Some(job(n)) && cost < FEW, "{head:?} for {cost} at job {n}");
            db.delete(job(n)).unwrap();
            if flushes && n % 1500 == 1499 {
                db.flush().unwrap();
            }
        }
    }
}

#[test]
fn so_it_is_when_the_same_keys_come_and_go() {
    for (keys, is_forward) in [(1, true), (1, false), (5000, true), (5000, false)] {
        let (db, mut rng) = (counting(), Rng::with_seed(1));
        (0..keys).for_each(|n| db.delete(key(n)).unwrap());
        let (rounds, mut total) = (5000, 0);
        for _ in 0..rounds {
            let job = key(rng.usize(..keys));
            db.put(&job, "job").unwrap();
            let (head, to_find) = end_of(db.cursor(), is_forward);
            db.delete(&job).unwrap();
            let (none, to_miss) = end_of(db.cursor(), is_forward);
            assert_eq!((head, none), (Some(job), None));
            total += to_find + to_miss;
        }
        assert!(total / rounds < 2 * FEW, "{} for each round over {keys} keys", total / rounds);
    }
}

#[test]
fn so_it_is_for_a_snapshot_that_the_writer_has_left_behind_and_for_a_transaction() {
    for is_forward in [true, false] {
        let db = counting();
        (0..5000).chain(5001..10_000).for_each(|n| db.delete(key(n)).unwrap());
        db.put(key(5000), "live").unwrap();
        let snapshot = db.snapshot();
        (0..5000).for_each(|_| db.put(key(5000), "newer").unwrap());
        let mut transaction = db.transaction();
        transaction.put(key(5000), "own").unwrap();
        for reader in [db.reader(), snapshot.reader()] {
            assert!(end_of(reader.cursor(), is_forward).1 > 10 * FEW);
        }
        for reader in [db.reader(), snapshot.reader(), transaction.reader()] {
            let (end, cost) = end_of(reader.cursor(), is_forward);
            assert!(end == Some(key(5000)) && cost < FEW, "{end:?} for {cost}");
        }
    }
}

#[test]
fn so_it_is_inside_transactions_that_have_written_and_for_a_follower() {
    let options = in_memory().comparator(Counting).seek_compaction(false);
    let db = options.open("db").unwrap();
    let follower = options.read_only(true).open("db").unwrap();
    (0..6000).for_each(|n| db.put(key(n), "job").unwrap());
    for jobs in (0..3000).map(|n| n..n + 1).chain(std::iter::once(3000..6000)) {
        follower.catch_up().unwrap();
        let (head, cost) = end_of(follower.cursor(), true);
        assert!(head == Some(key(jobs.start)) && cost < FEW, "{head:?} for {cost}");
        let mut transaction = db.transaction();
        transaction.put("tally", "").unwrap();
        for n in jobs {
            let (head, cost) = end_of(transaction.cursor(), true);
            assert!(head == Some(key(n)) && cost < FEW, "{head:?} for {cost} at job {n}");
            transaction.delete(key(n)).unwrap();
        }
        transaction.commit().unwrap();
    }
}

#[test]
fn more_deleted_stretches_than_are_remembered_get_flushed_and_compacted() {
    let db = in_memory().comparator(Counting).open("db").unwrap();
    (0..300).for_each(|n| db.put(key(100 * n), "").unwrap());
    // So much else is live that the space alone is not worth a compaction.
    let other = |n| (format!("other{n:06}"), crate::noise(n, 100));
    db.bulk_load(|loader| (0..400_000).map(other).try_for_each(|(k, v)| loader.put(k, v))).unwrap();
    db.compact(..).unwrap();
    (0..30_000).filter(|n| n % 100 != 0).for_each(|n| db.delete(key(n)).unwrap());
    db.put("zzz", "").unwrap();
    eventually("a cheap scan", || {
        let before = COMPARISONS.get();
        assert_eq!(db.range(.."other").keys().count(), 300);
        COMPARISONS.get() - before < 5000
    });
}

#[test]
fn a_span_that_was_emptied_after_a_snapshot_still_shows_that_snapshot_its_key() {
    let db = in_memory().open("db").unwrap();
    let first_from = |start: usize, mut cursor: Cursor| {
        cursor.seek_ge(key(start)).unwrap();
        cursor.key().map(<[u8]>::to_vec)
    };
    (0..100).chain(200..300).for_each(|n| db.delete(key(n)).unwrap());
    db.put(key(150), "").unwrap();
    let older = db.snapshot();
    db.put(key(50), "").unwrap();
    let newer = db.snapshot();
    assert_eq!(first_from(200, db.cursor()), None);
    assert_eq!(first_from(0, older.cursor()), Some(key(150).into()));
    db.delete(key(50)).unwrap();
    assert_eq!(first_from(0, db.cursor()), Some(key(150).into()));
    assert_eq!(first_from(0, newer.cursor()), Some(key(50).into()));
}

/// Makes a few moves, and compares each with what `live` holds.
fn check_moves(cursor: &mut Cursor, live: &BTreeSet<String>, keys: usize, rng: &mut Rng) {
    let mut at: Option<&String> = None;
    for _ in 0..5 {
        let target = key(rng.usize(..keys));
        let moved;
        (moved, at) = match (rng.u8(..8), at) {
            (0, _) => (cursor.first(), live.first()),
            (1, _) => (cursor.last(), live.last()),
            (2 | 3, Some(at)) => {
                (cursor.next(), live.range::<String, _>((Excluded(at), Unbounded)).next())
            }
            (4 | 5, Some(at)) => (cursor.prev(), live.range::<String, _>(..at).next_back()),
            (even, _) if even % 2 == 0 => (cursor.seek_ge(&target), live.range(target..).next()),
            _ => (cursor.seek_le(&target), live.range(..=target).next_back()),
        };
        moved.unwrap();
        assert_eq!(cursor.key().map(String::from_utf8_lossy).as_deref(), at.map(|key| &key[..]));
    }
}

#[test]
fn among_mostly_deleted_keys_every_reader_agrees_with_a_set() {
    const KEYS: usize = 300;
    for_each_seed(12, |rng| {
        let is_expiring = Arc::new(AtomicBool::new(false));
        let expires = is_expiring.clone();
        let filter = move |_: &[u8], _: &[u8]| {
            if expires.load(Relaxed) { Decision::Remove } else { Decision::Keep }
        };
        let options = in_memory().write_buffer_size(if rng.bool() { 32 << 10 } else { 4 << 20 });
        let db = options.clone().compaction_filter(filter).open("db").unwrap();
        let follower = options.read_only(true).open("db").unwrap();
        let (mut live, mut followed) = (BTreeSet::new(), BTreeSet::new());
        let mut earlier = Vec::new();
        for _ in 0..4000 {
            let (start, any) = (rng.usize(..KEYS), key(rng.usize(..KEYS)));
            match rng.u16(..400) {
                0..60 => db.put(&any, "").map(|()| _ = live.insert(any)).unwrap(),
                60..80 => (start..KEYS.min(start + 80)).map(key).for_each(|key| {
                    db.delete(&key).unwrap();
                    live.remove(&key);
                }),
                80..120 => live.pop_first().into_iter().for_each(|key| db.delete(key).unwrap()),
                120..140 => earlier.push((db.snapshot(), db.cursor(), live.clone())),
                140..144 => {
                    db.bulk_load(|it| it.put(&any, "")).map(|()| _ = live.insert(any)).unwrap()
                }
                144 => db.delete_range(&any[..]..).map(|()| _ = live.split_off(&any)).unwrap(),
                145 => {
                    is_expiring.store(true, Relaxed);
                    db.compact(..).and_then(|()| db.wait_for_background()).unwrap();
                    is_expiring.store(false, Relaxed);
                    live.clear();
                }
                146..156 => follower.catch_up().map(|()| followed.clone_from(&live)).unwrap(),
                156..180 => check_moves(&mut follower.cursor(), &followed, KEYS, rng),
                180..200 => {
                    let (mut transaction, mut own) = (db.transaction(), live.clone());
                    for _ in 0..4 {
                        let any = key(rng.usize(..KEYS));
                        transaction.put(&any, "").map(|()| own.insert(any)).unwrap();
                        for _ in 0..rng.usize(..4) {
                            own.pop_last()
                                .into_iter()
                                .for_each(|key| transaction.delete(key).unwrap());
                        }
                        check_moves(&mut transaction.cursor(), &own, KEYS, rng);
                    }
                }
                200..300 if !earlier.is_empty() => {
                    let chosen = rng.usize(earlier.len().saturating_sub(4)..earlier.len());
                    let (snapshot, cursor, then) = &mut earlier[chosen];
                    check_moves(&mut snapshot.cursor(), then, KEYS, rng);
                    check_moves(cursor, then, KEYS, rng);
                }
                _ => check_moves(&mut db.cursor(), &live, KEYS, rng),
            }
        }
    });
}

#[test]
fn readers_beside_a_writer_never_miss_the_key_that_moves_through_deleted_ones() {
    const KEYS: usize = 400;
    let (db, is_over) = (in_memory().open("db").unwrap(), AtomicBool::new(false));
    (1..KEYS).for_each(|n| db.delete(key(n)).unwrap());
    db.put(key(0), "").unwrap();
    thread::scope(|scope| {
        scope.spawn(|| {
            let (mut rng, mut at) = (Rng::with_seed(1), 0);
            while !is_over.load(Relaxed) {
                let mut batch = stepwell::WriteBatch::new();
                batch.delete(key(at));
                at = rng.usize(..KEYS);
                batch.put(key(at), "");
                db.write(&batch).unwrap();
                thread::yield_now();
            }
        });
        let readers = [true, false].map(|is_forward| {
            let db = &db;
            scope.spawn(move || (0..10_000).all(|_| end_of(db.cursor(), is_forward).0.is_some()))
        });
        let found = readers.map(|reader| reader.join().unwrap_or(false));
        is_over.store(true, Relaxed);
        assert_eq!(found, [true; 2]);
    });
}
