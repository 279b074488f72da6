//! Key spaces, and paging through a range.

use stepwell::{Db, ErrorKind, IndexedDbComparator, Iter, Readable, WriteBatch};
use stepwell_testkit::pairs_of;

use crate::{key, tiny_in_memory};

fn open() -> Db {
    tiny_in_memory().open("db").unwrap()
}

pub(crate) fn text(pairs: impl Iterator<Item = stepwell::Result<(Vec<u8>, Vec<u8>)>>) -> String {
    let shown = |(key, value): (Vec<u8>, Vec<u8>)| {
        format!("{}={}", key.escape_ascii(), value.escape_ascii())
    };
    pairs.map(|pair| shown(pair.unwrap())).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_key_space_sees_only_its_own_pairs_whatever_its_prefix_ends_in() {
    for prefix in [&b"m/"[..], b"m\xff", b"\xff\xff", b"\0"] {
        let db = open();
        let outside =
            [&b""[..], b"m", b"m.", b"m0", b"m\xfe\xff", b"n", b"\xff", b"\xff\xfe", b"\x01"];
        outside.iter().try_for_each(|key| db.put(key, "outside")).unwrap();
        let space = db.keyspace(prefix);
        for (key, value) in [(&b""[..], "1"), (b"b", "2"), (b"\xff", "3")] {
            space.put(key, value).unwrap();
        }
        assert_eq!(db.get([prefix, b"b"].concat()).unwrap(), Some(b"2".to_vec()));
        assert_eq!(text(space.iter()), r"=1 b=2 \xff=3");
        assert_eq!(text(space.range(..="b").rev()), "b=2 =1");
        assert_eq!(text(space.prefix(b"\xff")), r"\xff=3");
        assert_eq!(
            space.multi_get(&["b", "m", ""]).unwrap(),
            [Some(b"2".to_vec()), None, Some(b"1".to_vec())]
        );
        assert_eq!(space.estimate(..).unwrap().entries, 3);
        let mut cursor = space.cursor();
        cursor.seek_lt("b").unwrap();
        assert_eq!(cursor.entry(), Some((&b""[..], &b"1"[..])));
        cursor.prev().unwrap();
        assert_eq!(cursor.entry(), None);

        space.delete_range("a"..).unwrap();
        assert_eq!(text(space.iter()), "=1");
        space.clear().and(space.compact(..)).unwrap();
        assert_eq!(pairs_of(&db).len(), outside.len());
    }
}

#[test]
fn every_write_of_a_nested_key_space_gets_both_prefixes() {
    let db = open();
    let space = db.keyspace("a/").keyspace("b/");
    space.write(&[("1", Some("batch")), ("gone", Some(""))].into_iter().collect()).unwrap();
    space.write_sync(&[("2", Some("synced"))].into_iter().collect()).unwrap();
    space.delete("gone").and(space.bulk_load(|loader| loader.put("3", "load"))).unwrap();
    assert_eq!(space.update("4", |_| Some("update".into())).unwrap(), Some("update".into()));
    assert!(space.compare_and_swap("5", None, Some(b"swap")).unwrap());
    space.transact(|transaction| transaction.put("6", transaction.get("5")?.unwrap())).unwrap();
    let expected = "a/b/1=batch a/b/2=synced a/b/3=load a/b/4=update a/b/5=swap a/b/6=swap";
    assert_eq!((text(db.iter()).as_str(), space.key_prefix()), (expected, &b"a/b/"[..]));
}

#[test]
fn several_key_spaces_share_a_batch_a_snapshot_and_a_transaction() {
    let db = open();
    let (orders, stock) = (db.keyspace("order/"), db.keyspace("stock/"));
    let mut batch = WriteBatch::new();
    orders.in_batch(&mut batch).put("1", "tea");
    stock.in_batch(&mut batch).put("tea", "5");
    stock.in_batch(&mut batch).delete("milk");
    db.write(&batch).unwrap();
    assert!(stock.writes_in(&batch).eq([(&b"tea"[..], Some(&b"5"[..])), (b"milk", None)]));

    let (snapshot, mut transaction) = (db.snapshot(), db.transaction());
    orders.in_transaction(&mut transaction).put("2", "tea").unwrap();
    stock.in_transaction(&mut transaction).delete("tea").unwrap();
    assert_eq!(text(orders.in_transaction(&mut transaction).iter()), "1=tea 2=tea");
    // Outside what it has scanned.
    stock.put("milk", "1").unwrap();
    transaction.commit().unwrap();
    assert_eq!(text(db.iter()), "order/1=tea order/2=tea stock/milk=1");
    assert_eq!(
        [&orders, &stock].map(|it| text(it.in_snapshot(&snapshot).iter())),
        ["1=tea", "tea=5"]
    );

    let mut transaction = orders.transaction();
    assert_eq!(stock.in_transaction(&mut transaction).iter().count(), 1);
    transaction.put("3", "milk").and(stock.clear()).unwrap();
    assert_eq!(transaction.commit().unwrap_err().kind(), ErrorKind::Conflict);
    assert!(!orders.contains_key("3").unwrap());
}

fn check_reads_are_refused(source: &impl Readable) {
    let errors = [
        source.get("a").map(drop),
        source.contains_key("a").map(drop),
        source.multi_get::<&str>(&[]).map(drop),
        source.iter().next().unwrap().map(drop),
        source.prefix("a").next_back().unwrap().map(drop),
        source.cursor().seek_ge("a"),
        source.estimate(..).map(drop),
    ];
    assert_eq!(errors.map(|it| it.unwrap_err().kind()), [ErrorKind::InvalidArgument; 7]);
}

#[test]
fn under_a_custom_comparator_every_use_is_refused() {
    let db = tiny_in_memory().comparator(IndexedDbComparator).open("db").unwrap();
    let space = db.keyspace("a").keyspace("b").expiring(std::time::Duration::ZERO);
    check_reads_are_refused(&space);
    check_reads_are_refused(&space.snapshot());
    let mut batch = WriteBatch::new();
    space.in_batch(&mut batch).delete("a");
    let errors = [
        space.put("a", ""),
        space.delete("a"),
        space.write(&WriteBatch::new()),
        db.write(&batch),
        space.clear(),
        space.compact(..),
        space.bulk_load(|_| Ok(())),
        space.update("a", |_| None).map(drop),
        space.transaction().put("a", ""),
    ];
    assert!(errors.iter().all(|it| it.as_ref().unwrap_err().to_string().contains("idb_cmp1")));
    assert!(pairs_of(&db).is_empty());
}

#[test]
fn so_is_a_snapshot_or_a_transaction_of_another_database() {
    let (space, other) = (open().keyspace("a"), open());
    check_reads_are_refused(&space.in_snapshot(&other.snapshot()));
    let refusal = space.in_transaction(&mut other.transaction()).put("a", "");
    assert_eq!(refusal.unwrap_err().kind(), ErrorKind::InvalidArgument);
}

#[test]
fn pages_resume_after_a_key_that_may_be_gone() {
    let db = open();
    let space = db.keyspace("page/");
    let keys = |pairs: Iter| pairs.keys().map(Result::unwrap);
    for is_reverse in [false, true] {
        (0..100).try_for_each(|number| space.put(key(number), "")).unwrap();
        let mut seen: Vec<Vec<u8>> = Vec::new();
        loop {
            let all = space.range(key(5)..key(95));
            let page: Vec<_> = match (seen.last(), is_reverse) {
                (None, false) => keys(all).take(7).collect(),
                (None, true) => keys(all).rev().take(7).collect(),
                (Some(last), false) => keys(all.after(last)).take(7).collect(),
                (Some(last), true) => keys(all.before(last)).rev().take(7).collect(),
            };
            let Some(last) = page.last() else { break };
            if seen.len().is_multiple_of(2) {
                space.delete(last).unwrap();
            }
            seen.extend(page);
        }
        if is_reverse {
            seen.reverse();
        }
        assert!(seen.into_iter().eq((5..95).map(|number| key(number).into_bytes())));
    }
}

#[test]
fn resuming_never_widens_a_range_or_brings_back_what_was_yielded() {
    let db = open();
    ["a", "b", "c", "d", "e", "f"].iter().try_for_each(|key| db.put(key, "")).unwrap();
    assert_eq!(text(db.range("c".."e").after("a").before("z")), "c= d=");
    assert_eq!(text(db.range("c".."e").after("e")), "");
    let mut begun = db.iter();
    assert_eq!(
        text([begun.next_back(), begun.next(), begun.next()].into_iter().flatten()),
        "f= a= b="
    );
    db.put("cc", "later").unwrap();
    assert_eq!(text(begun.after("")), "c= d= e=");
}

#[test]
fn a_restricted_snapshot_shows_exactly_the_pairs_that_are_in_every_range_given() {
    use std::ops::Bound::{Excluded, Included, Unbounded};
    use std::ops::RangeBounds;

    let db = open();
    let keys = ["", "a", "b", "c"];
    for key in keys {
        db.put(format!("m/{key}"), "").unwrap();
    }
    let bounds = [Unbounded, Included("a"), Excluded("a"), Included("b"), Excluded("b")];
    let ranges: Vec<_> = bounds.iter().flat_map(|&start| bounds.map(|end| (start, end))).collect();
    let space = db.keyspace("m/").snapshot();
    for (&first, &second) in ranges.iter().flat_map(|it| ranges.iter().map(move |of| (it, of))) {
        let is_shown =
            |key: &&str| [first, second].iter().all(|it| RangeBounds::<&str>::contains(it, key));
        let expected: Vec<_> =
            keys.into_iter().filter(is_shown).map(|it| format!("{it}=")).collect();
        let once = space.restricted_to(first);
        let twice = once.restricted_to(second).uncached();
        assert_eq!(text(once.range(second)), expected.join(" "), "{first:?} {second:?}");
        assert_eq!(text(twice.iter()), expected.join(" "), "{first:?} {second:?}");
        assert_eq!(twice.iter().rev().count(), expected.len());
        assert_eq!(twice.estimate(..).unwrap().entries, expected.len() as u64);
        for (key, found) in keys.iter().zip(twice.multi_get(&keys).unwrap()) {
            assert_eq!(found.is_some(), is_shown(key));
            assert_eq!(twice.contains_key(key).unwrap(), is_shown(key));
        }
    }
    assert_eq!(text(db.snapshot().restricted_to("m/a".."m/c").iter()), "m/a= m/b=");
}
