//! Dropping and rewriting pairs as they are compacted.

use std::collections::BTreeMap;

use stepwell::{Decision, ErrorKind, Options, Transaction};
use stepwell_testkit::disk::Disk;
use stepwell_testkit::pairs_of;
use stepwell_testkit::random::for_each_seed;
use stepwell_testkit::threads::{Gate, Task, eventually};

use crate::key;

fn filtered() -> Options {
    crate::tiny_in_memory().compaction_filter(|_, value| match value.split_first() {
        Some((b'-', _)) => Decision::Remove,
        Some((b'+', rest)) => Decision::Replace(rest.to_vec()),
        _ => Decision::Keep,
    })
}

#[test]
fn no_older_value_comes_back_and_no_snapshot_changes() {
    for_each_seed(3, |rng| {
        let db = filtered().open("db").unwrap();
        let (mut model, mut frozen) = (BTreeMap::new(), Vec::new());
        for step in 0..8000 {
            let (key, mark) = (key(rng.usize(..1500)), ["-", "+", ""][rng.usize(..3)]);
            db.put(&key, format!("{mark}{step:030}")).unwrap();
            model.insert(key.into_bytes(), (mark, format!("{step:030}").into_bytes()));
            if step % 500 == 0 {
                let snapshot = db.snapshot();
                let pairs: Vec<_> = snapshot.iter().map(Result::unwrap).collect();
                assert!(pairs.iter().all(|(key, value)| value.ends_with(&model[key].1)));
                frozen.push((snapshot, pairs));
                frozen.retain(|_| rng.u8(..4) > 0);
            }
        }
        db.compact(..).unwrap();
        model.retain(|_, (mark, _)| *mark != "-");
        assert!(
            pairs_of(&db).into_iter().eq(model.into_iter().map(|(key, (_, value))| (key, value)))
        );
        for (snapshot, pairs) in frozen {
            assert!(snapshot.iter().map(Result::unwrap).eq(pairs));
        }
    });
}

/// Whether a transaction that has made a read can commit.
fn commits(mut transaction: Transaction) -> bool {
    transaction.put("result", "value").unwrap();
    let outcome = transaction.commit();
    outcome.inspect_err(|error| assert_eq!(error.kind(), ErrorKind::Conflict)).is_ok()
}

#[test]
fn it_conflicts_with_exactly_the_transactions_that_read_a_key_that_it_changed() {
    type Read = fn(&Transaction);
    let reads: [(&str, Read, bool); 11] = [
        ("a removed key", |t| drop(t.get("b")), false),
        ("a replaced key", |t| drop(t.contains_key("f")), false),
        ("several keys", |t| drop(t.multi_get(&["a", "h"])), false),
        ("a range with a removed key", |t| _ = t.range("a".."c").count(), false),
        ("a range with a replaced key", |t| _ = t.range("e"..="f").rev().count(), false),
        ("a kept key outside the changed ones", |t| drop(t.get("a")), true),
        ("a kept key between them", |t| drop(t.get("d")), true),
        ("an absent key between them", |t| drop(t.get("c")), true),
        ("several kept keys", |t| drop(t.multi_get(&["a", "d", "g"])), true),
        ("a range between them", |t| _ = t.range("c".."f").count(), true),
        ("a scan that stops short", |t| _ = t.range("c"..).next(), true),
    ];
    let db = filtered().open("db").unwrap();
    for (key, value) in [("a", ""), ("b", "-"), ("d", ""), ("f", "+"), ("g", ""), ("h", "-")] {
        db.put(key, value).unwrap();
    }
    let begin = |read: Read| {
        let transaction = db.transaction();
        read(&transaction);
        transaction
    };
    let earlier = reads.map(|(_, read, _)| begin(read));
    db.compact(..).unwrap();
    for ((name, read, expected), transaction) in reads.into_iter().zip(earlier) {
        assert_eq!(commits(transaction), expected, "after reading {name}");
        assert!(commits(begin(read)), "after reading {name} once it was filtered");
    }
}

#[test]
fn its_conflicts_stay_exact_when_it_changes_thousands_of_keys() {
    const KEYS: usize = 10_000;
    let db = filtered().write_buffer_size(4 << 20).open("db").unwrap();
    (0..KEYS).for_each(|n| db.put(key(n), ["-", "kept", "+", "kept"][n % 4]).unwrap());
    let read = |n| {
        let transaction = db.transaction();
        transaction.get(key(n)).unwrap().unwrap();
        (n, transaction)
    };
    let transactions: Vec<_> = (0..KEYS).step_by(99).map(read).collect();
    db.compact(..).unwrap();
    for (n, transaction) in transactions {
        assert_eq!(commits(transaction), n % 2 == 1, "after reading {}", key(n));
    }
}

#[test]
fn it_conflicts_with_a_transaction_that_began_while_the_compaction_ran() {
    let in_filter = Gate::default();
    let gate = in_filter.clone();
    let options = crate::tiny_in_memory().compaction_filter(move |key, _| {
        if key == b"c" {
            gate.pass();
        }
        if key == b"b" { Decision::Keep } else { Decision::Remove }
    });
    let db = options.open("db").unwrap();
    ["a", "b", "c"].iter().for_each(|key| db.put(key, "value").unwrap());
    in_filter.close();
    let own = db.clone();
    let compaction = Task::spawn("compact", move || own.compact(..).unwrap());
    eventually("the last key", || in_filter.is_holding());
    let transactions = ["a", "b", "c"].map(|key| {
        let transaction = db.transaction();
        assert!(transaction.contains_key(key).unwrap());
        transaction
    });
    in_filter.open();
    compaction.finish();
    assert_eq!(transactions.map(commits), [false, true, false]);
}

#[test]
fn a_commit_does_not_read_a_scanned_range_again_because_keys_around_it_changed() {
    let disk = Disk::new();
    let options = filtered().file_system(disk.clone()).mapped_reads(false).cache_size(0);
    let db = options.open("db").unwrap();
    let value = |n| if n == 0 || n == 99 { b"-".to_vec() } else { b"kept".repeat(100) };
    db.bulk_load(|loader| (0..100).try_for_each(|n| loader.put(key(n), value(n)))).unwrap();
    let transaction = db.transaction();
    assert_eq!(transaction.range(key(1)..key(99)).map(Result::unwrap).count(), 98);
    db.compact(..).unwrap();
    db.wait_for_background().unwrap();
    assert!(!db.contains_key(key(0)).unwrap() && !db.contains_key(key(99)).unwrap());
    let before = disk.bytes_read();
    assert!(commits(transaction));
    assert_eq!(disk.bytes_read(), before);
}
