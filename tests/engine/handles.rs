//! Closing, and what outlives it.

use std::cmp::Ordering;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};

use stepwell::{
    Comparator, Cursor, Db, Error, ErrorKind, Event, FilterPolicy, Iter, Snapshot, Transaction,
};

use crate::{fill, key, tiny_in_memory};

#[derive(Default)]
struct Counting(AtomicUsize);

impl Comparator for Counting {
    fn name(&self) -> &str {
        "test.Counting"
    }
    fn compare(&self, a: &[u8], b: &[u8]) -> Ordering {
        self.0.fetch_add(1, SeqCst);
        a.cmp(b)
    }
}

const _: () = {
    const fn shared<T: Send + Sync + 'static>() {}
    const fn sent<T: Send + 'static>() {}
    shared::<(Db, Snapshot, Error)>();
    sent::<(Iter, Cursor, Transaction)>();
};

#[test]
fn whatever_survives_a_close_says_so_and_calls_no_user_code() {
    let comparator = Arc::new(Counting::default());
    let options = tiny_in_memory().comparator(comparator.clone());
    let db = options.open("db").unwrap();
    fill(&db, 500, "value");
    let (clone, snapshot, mut cursor, mut iter) =
        (db.clone(), db.snapshot(), db.cursor(), db.iter());
    let mut transaction = db.transaction();
    cursor.first().unwrap();
    db.close().unwrap();
    let comparisons = comparator.0.load(SeqCst);
    for result in [
        clone.put("key", "value"),
        clone.get(key(1)).map(drop),
        clone.multi_get(&["b", "a"]).map(drop),
        clone.range("a".."z").next().unwrap().map(drop),
        clone.estimate("a".."z").map(drop),
        clone.compact("a".."z"),
        clone.delete_range("a".."z"),
        clone.bulk_load(|_| Ok(())),
        clone.checkpoint("copy"),
        clone.sync(),
        clone.flush(),
        clone.wait_for_background(),
        clone.stats().map(drop),
        snapshot.get(key(1)).map(drop),
        cursor.next(),
        cursor.seek_ge("key"),
        iter.next().unwrap().map(drop),
        transaction.put("key", "value"),
        transaction.commit(),
    ] {
        assert_eq!(result.unwrap_err().kind(), ErrorKind::Closed);
    }
    clone.close().unwrap();
    drop((clone, snapshot, cursor, iter));
    assert_eq!(comparator.0.load(SeqCst), comparisons);
    assert_eq!(options.open("db").unwrap().iter().count(), 500);
}

#[test]
fn the_last_handle_of_any_kind_closes_the_database() {
    let options = tiny_in_memory();
    let db = options.open("db").unwrap();
    fill(&db, 500, "value");
    let iter = db.snapshot().iter();
    drop(db);
    assert_eq!(options.open("db").unwrap_err().kind(), ErrorKind::Locked);
    assert_eq!(iter.count(), 500);
    options.open("db").unwrap();
}

#[test]
fn a_lent_value_stays_whole_while_the_borrower_reads_and_writes() {
    let db = tiny_in_memory().cache_size(0).open("db").unwrap();
    fill(&db, 500, "value");
    db.flush().unwrap();
    let checked = db.get_with(key(3), |value| {
        assert_eq!(db.get(key(400)).unwrap().unwrap(), b"value400");
        fill(&db, 500, "other");
        db.compact(..).unwrap();
        value == b"value3"
    });
    assert_eq!(checked.unwrap(), Some(true));
}

#[test]
fn the_sink_hears_of_flushes_and_compactions() {
    let (sender, receiver) = mpsc::channel();
    let options = tiny_in_memory().on_event(move |event| {
        sender.send((matches!(event, Event::Flushed { .. }), event.to_string())).unwrap();
    });
    let db = options.open("db").unwrap();
    db.put("key", "value").unwrap();
    db.compact(..).unwrap();
    db.close().unwrap();
    let mut events: Vec<_> = receiver.try_iter().collect();
    events.sort();
    assert!(matches!(&events[..], [(false, merged), (true, _)] if merged.starts_with("merged")));
}

#[test]
fn a_custom_filter_is_stored_and_consulted_only_under_its_name() {
    /// Knows the lengths of its keys.
    struct Lengths(&'static str);
    impl FilterPolicy for Lengths {
        fn name(&self) -> &str {
            self.0
        }
        fn create(&self, keys: &[&[u8]]) -> Vec<u8> {
            keys.iter().map(|key| key.len() as u8).collect()
        }
        fn may_contain(&self, filter: &[u8], key: &[u8]) -> bool {
            filter.contains(&(key.len() as u8))
        }
    }
    let options = tiny_in_memory();
    let db = options.clone().filter_policy(Lengths("test.Lengths")).open("db").unwrap();
    ["a", "z"].iter().for_each(|key| db.put(key, "value").unwrap());
    db.flush().unwrap();
    drop(db);
    for (name, hits) in [("test.Lengths", 1), ("test.Other", 0)] {
        let db = options.clone().filter_policy(Lengths(name)).open("db").unwrap();
        assert!(db.contains_key("z").unwrap() && !db.contains_key("long").unwrap());
        assert_eq!(db.stats().unwrap().filter_hits, hits);
    }
}
