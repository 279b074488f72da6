//! Serializable transactions.

use std::thread;

use stepwell::{Db, Error, ErrorKind, Transaction};
use stepwell_testkit::random::Rng;

use crate::{key, tiny_in_memory};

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
    thread::scope(|scope| {
        for mut rng in (0..4).map(Rng::with_seed) {
            scope.spawn(move || {
                for _ in 0..300 {
                    let (from, to) = (key(rng.usize(..ACCOUNTS)), key(rng.usize(..ACCOUNTS)));
                    let amount = rng.i64(1..100);
                    let transfer = db.transact::<_, Error>(|transaction| {
                        add(transaction, &from, -amount)?;
                        add(transaction, &to, amount)?;
                        add(transaction, "transfers", 1)
                    });
                    transfer.unwrap();
                    assert_eq!(total(), 0);
                }
            });
        }
    });
    assert_eq!(db.get("transfers").unwrap().map(balance), Some(1200));
}
