//! Serializable transactions.

use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;

use stepwell::{Db, Decision, Error, ErrorKind, Options, Transaction};
use stepwell_testkit::disk::Disk;
use stepwell_testkit::random::Rng;

use crate::{fill, key, tiny_in_memory};

type Write = fn(&Db, &'static str);
type Read = fn(&Transaction);

fn conflicts(read: impl Fn(&Transaction), write: impl Fn(&Db)) -> bool {
    let db = tiny_in_memory().open("db").unwrap();
    ["b", "d", "f", "h"].iter().for_each(|key| db.put(key, "old").unwrap());
    let mut transaction = db.transaction();
    read(&transaction);
    transaction.put("result", "value").unwrap();
    write(&db);
    let kind = transaction.commit().err().map(|error| error.kind());
    assert_eq!(db.contains_key("result").unwrap(), kind.is_none());
    kind.inspect(|&kind| assert_eq!(kind, ErrorKind::Conflict)).is_some()
}

#[test]
fn any_kind_of_write_conflicts_exactly_where_the_transaction_looked() {
    let writes: [Write; 5] = [
        |db, key| db.put(key, "new").unwrap(),
        |db, key| db.delete(key).and_then(|()| db.compact(..)).unwrap(),
        |db, key| db.transact(|other| other.put(key, "new")).unwrap(),
        |db, key| db.delete_range(key..=key).unwrap(),
        |db, key| db.bulk_load(|loader| loader.put(key, "new")).unwrap(),
    ];
    let reads: [(&str, Read); 8] = [
        ("d", |t| drop(t.get("d"))),
        ("c", |t| drop(t.contains_key("c"))),
        ("be", |t| drop(t.multi_get(&["e", "b"]))),
        ("cde", |t| _ = t.range("c".."f").count()),
        ("cdef", |t| _ = t.range("c"..).take(2).count()),
        ("fg", |t| drop(t.range(.."h").next_back())),
        ("e", |t| _ = t.prefix("e").count()),
        ("bcde", |t| {
            let mut cursor = t.cursor();
            cursor.seek_le("e").and_then(|()| cursor.prev()).and_then(|()| cursor.next()).unwrap();
        }),
    ];
    for (looked_at, read) in reads {
        for (number, write) in writes.iter().enumerate() {
            for key in ["b", "c", "d", "e", "f", "g", "h"] {
                let found = conflicts(read, |db| write(db, key));
                assert_eq!(
                    found,
                    looked_at.contains(key),
                    "write {number} to {key} after {looked_at}"
                );
            }
        }
    }
}

#[test]
fn a_conflict_names_the_key() {
    const KEY: &[u8] = b"seat:\xff\n12";
    let point_reads: [Read; 3] = [
        |t| drop(t.get(KEY)),
        |t| drop(t.contains_key(KEY)),
        |t| drop(t.multi_get::<&[u8]>(&[b"a", KEY])),
    ];
    let scans: [Read; 2] = [|t| _ = t.prefix("seat:").count(), |t| _ = t.iter().rev().count()];
    type Change = fn(&Db) -> stepwell::Result<()>;
    let changes: [(&str, Change); 6] = [
        ("put", |db| db.put(KEY, "new")),
        ("flushed delete", |db| db.delete(KEY).and_then(|()| db.flush())),
        ("commit", |db| db.transact(|other| other.put(KEY, "new"))),
        ("load", |db| db.bulk_load(|loader| loader.put(KEY, "new"))),
        ("range delete", |db| db.delete_range(KEY..=KEY)),
        ("compaction filter", |db| db.compact(..)),
    ];
    let check = |read: Read, (name, change): (&str, Change)| {
        let filter =
            |key: &[u8], _: &[u8]| if key == KEY { Decision::Remove } else { Decision::Keep };
        let db = tiny_in_memory().compaction_filter(filter).open("db").unwrap();
        [b"a", KEY, b"z"].iter().for_each(|key| db.put(key, "old").unwrap());
        let mut transaction = db.transaction();
        transaction.get("z").unwrap();
        read(&transaction);
        transaction.put("result", "value").unwrap();
        change(&db).unwrap();
        let error = transaction.commit().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Conflict);
        assert!(error.message().contains(r"seat:\xff\n12"), "after a {name}: {error}");
    };
    for read in point_reads.into_iter().chain(scans) {
        changes.into_iter().for_each(|change| check(read, change));
    }
    for read in point_reads {
        check(read, ("wide range delete", |db| db.delete_range("b".."y")));
    }
}

/// Calls `test` for each kind of read, with a closure that makes it, sees it fail and carries on.
fn for_each_failed_read(test: impl Fn(&Db, &dyn Fn(&Transaction) -> Error)) {
    type Attempt = fn(&Transaction) -> Option<Error>;
    let reads: [Attempt; 9] = [
        |t| t.get(key(0)).err(),
        |t| t.get_with(key(0), <[u8]>::len).err(),
        |t| t.contains_key(key(0)).err(),
        |t| t.multi_get(&[key(99), key(0)]).err(),
        |t| t.iter().find_map(Result::err),
        |t| t.prefix("key").rev().find_map(Result::err),
        |t| t.range(..key(50)).keys().find_map(Result::err),
        |t| t.cursor().first().err(),
        |t| {
            let mut cursor = t.cursor();
            let moved = cursor.last().and_then(|()| (0..100).try_for_each(|_| cursor.prev()));
            moved.err()
        },
    ];
    for (read, is_damaged) in reads.into_iter().flat_map(|read| [(read, true), (read, false)]) {
        let disk = Disk::new();
        let options = Options::new().file_system(disk.clone()).block_size(200).mapped_reads(false);
        let db = options.open("db").unwrap();
        fill(&db, 100, "value");
        db.flush().and_then(|()| db.close()).unwrap();
        for (path, mut bytes) in disk.contents("") {
            if is_damaged && path.extension() == Some("ldb".as_ref()) {
                bytes[10] ^= 1;
                disk.write(path, bytes);
            }
        }
        let db = options.open("db").unwrap();
        db.wait_for_background().unwrap();
        test(&db, &|transaction| {
            if !is_damaged {
                disk.fail_after(0, u64::MAX);
            }
            let error = read(transaction).expect("a failed read");
            disk.heal();
            // A later read that succeeds makes up for nothing.
            assert!(transaction.contains_key(key(99)).unwrap());
            error
        });
    }
}

#[test]
fn a_commit_after_a_failed_read_fails_with_that_error() {
    for commit in [Transaction::commit, Transaction::commit_sync] {
        for_each_failed_read(|db, fail| {
            let mut transaction = db.transaction();
            let cause = fail(&transaction);
            transaction.put("result", "value").unwrap();
            let error = commit(transaction).expect_err("it committed");
            assert_eq!((error.kind(), error.path()), (cause.kind(), cause.path()));
            assert!(!db.contains_key("result").unwrap());
            db.transact(|next| next.put("result", "value")).unwrap();
        });
    }
}

/// What the closure concluded from the failed read would otherwise be returned as the answer.
#[test]
fn transact_fails_at_once_after_a_failed_read_even_if_nothing_was_written() {
    for_each_failed_read(|db, fail| {
        let mut causes = Vec::new();
        let outcome = db.transact(|transaction| {
            causes.push(fail(transaction).kind());
            Ok::<_, Error>(())
        });
        assert_eq!([outcome.expect_err("it committed").kind()], causes[..]);
    });
}

#[test]
fn write_skew_is_refused() {
    let db = tiny_in_memory().open("db").unwrap();
    let doctors = ["on call:ada", "on call:grace"];
    doctors.iter().for_each(|doctor| db.put(doctor, "").unwrap());
    let [first, second] = doctors.map(|doctor| {
        let mut transaction = db.transaction();
        assert_eq!(transaction.prefix("on call:").count(), 2);
        transaction.delete(doctor).unwrap();
        transaction
    });
    first.commit_sync().unwrap();
    assert_eq!(second.commit().unwrap_err().kind(), ErrorKind::Conflict);
    assert_eq!(db.iter().count(), 1);
}

#[test]
fn concurrent_transfers_neither_make_nor_lose_money() {
    const ACCOUNTS: usize = 6;
    let db = &tiny_in_memory().open("db").unwrap();
    let balance = |value: Vec<u8>| i64::from_le_bytes(value.try_into().unwrap());
    let total = || db.prefix("key").map(|pair| balance(pair.unwrap().1)).sum::<i64>();
    let add = |transaction: &mut Transaction, key: &str, amount: i64| {
        let old = transaction.get(key)?.map_or(0, balance);
        thread::yield_now();
        transaction.put(key, (old + amount).to_le_bytes())
    };
    let (attempts, all_have_read) = (&AtomicUsize::new(0), &Barrier::new(4));
    thread::scope(|scope| {
        for mut rng in (0..4).map(Rng::with_seed) {
            scope.spawn(move || {
                for _ in 0..300 {
                    let (from, to) = (key(rng.usize(..ACCOUNTS)), key(rng.usize(..ACCOUNTS)));
                    let amount = rng.i64(1..100);
                    let transfer = db.transact::<_, Error>(|transaction| {
                        add(transaction, &from, -amount)?;
                        add(transaction, &to, amount)?;
                        add(transaction, "transfers", 1)?;
                        // However the threads are scheduled, their first attempts collide.
                        if attempts.fetch_add(1, SeqCst) < 4 {
                            all_have_read.wait();
                        }
                        Ok(())
                    });
                    transfer.unwrap();
                    assert_eq!(total(), 0);
                }
            });
        }
    });
    assert_eq!(db.get("transfers").unwrap().map(balance), Some(1200));
    assert!(attempts.load(SeqCst) >= 1203);
}
