//! One reader beside the writer, in every order that loom finds: `.ci/steps/32-loom`.
//!
//! A B+ tree's page has two slots here. Each key is one byte, and is its own value.

use std::sync::atomic::Ordering::{Acquire, Release};

use super::{ORDER, put, target};
use crate::comparator::KeyOrder;
use crate::cursor::Cursor;
use crate::format::key::{Lookup, SequenceNumber};
use crate::memtable::atomic::AtomicU64;
use crate::memtable::{Memtable, MemtableKind, MemtableWriter};

/// The keys that are there when the reader starts, and those that are inserted beside it.
type Inserts = (&'static str, &'static str);

const SKIPLIST: &[Inserts] = &[("", "ba"), ("ad", "bc"), ("ace", "db")];

const BTREE: &[Inserts] = &[
    // Moves a leaf's entry.
    ("b", "a"),
    // Splits the root, which is a leaf.
    ("ac", "b"),
    // Splits a leaf that has a neighbour.
    ("acd", "b"),
    // Splits a leaf and the root above it.
    ("acdef", "b"),
];

/// `read` is given the keys that it must find, which are those published when it starts.
fn explore(
    kind: MemtableKind,
    cases: &[Inserts],
    read: impl Fn(&Memtable, &[u8]) + Copy + Send + Sync + 'static,
) {
    for &(earlier, later) in cases {
        println!("inserting {later:?} among {earlier:?}");
        let mut model = loom::model::Builder::new();
        model.preemption_bound.get_or_insert(2);
        model.max_branches = 10_000;
        model.check(move || {
            let keys = [earlier, later].concat().into_bytes();
            let mut writer = MemtableWriter::new(kind, KeyOrder::Bytewise, 0);
            let memtable = writer.memtable().clone();
            let mut insert = |at: usize| put(&mut writer, &keys[at..=at], at as u64 + 1);
            (0..earlier.len()).for_each(&mut insert);
            let published = std::sync::Arc::new(AtomicU64::new(earlier.len() as u64));
            let reader = loom::thread::spawn({
                let (published, keys) = (published.clone(), keys.clone());
                move || read(&memtable, &keys[..published.load(Acquire) as usize])
            });
            for at in earlier.len()..keys.len() {
                insert(at);
                published.store(at as u64 + 1, Release);
            }
            reader.join().unwrap();
        });
    }
}

/// One lookup to a run, since the orders of several would multiply.
fn explore_lookups(kind: MemtableKind, cases: &[Inserts]) {
    // The key that is inserted, and one that it displaces.
    for key in *b"bc" {
        explore(kind, cases, move |memtable, published| {
            let (sequence, mut found) = (SequenceNumber(published.len() as u64), None);
            memtable.get(Lookup::new(&[key], sequence, ORDER), &mut |value| found = Some(value[0]));
            assert_eq!(found, published.contains(&key).then_some(key));
        });
    }
}

/// The keys from the cursor's position on. Even an entry that is not yet published must be whole.
fn walk<C: Cursor>(mut cursor: C, step: fn(&mut C) -> crate::error::Result<()>) -> Vec<u8> {
    let mut keys = Vec::new();
    while let Some(key) = cursor.key() {
        assert_eq!(key.user, cursor.value());
        keys.push(key.user[0]);
        step(&mut cursor).unwrap();
    }
    keys
}

fn scan_forward(memtable: &Memtable, published: &[u8]) {
    let mut cursor = memtable.cursor();
    cursor.seek(target(b"a")).unwrap();
    let keys = walk(cursor, Cursor::next);
    assert!(keys.is_sorted_by(|a, b| a < b), "{keys:?}");
    assert!(published.iter().all(|key| keys.contains(key)), "{keys:?} of {published:?}");
}

fn scan_backward(memtable: &Memtable, published: &[u8]) {
    let mut cursor = memtable.cursor();
    cursor.last().unwrap();
    let keys = walk(cursor, Cursor::prev);
    assert!(keys.is_sorted_by(|a, b| a > b), "{keys:?}");
    assert!(published.iter().all(|key| keys.contains(key)), "{keys:?} of {published:?}");
}

#[test]
fn a_lookup_in_the_skiplist_finds_every_published_key() {
    explore_lookups(MemtableKind::Skiplist, SKIPLIST);
}

#[test]
fn a_forward_scan_of_the_skiplist_finds_every_published_key() {
    explore(MemtableKind::Skiplist, SKIPLIST, scan_forward);
}

#[test]
fn a_backward_scan_of_the_skiplist_finds_every_published_key() {
    explore(MemtableKind::Skiplist, SKIPLIST, scan_backward);
}

#[test]
fn a_lookup_in_the_btree_finds_every_published_key() {
    explore_lookups(MemtableKind::BPlusTree, BTREE);
}

#[test]
fn a_forward_scan_of_the_btree_finds_every_published_key() {
    explore(MemtableKind::BPlusTree, BTREE, scan_forward);
}

#[test]
fn a_backward_scan_of_the_btree_finds_every_published_key() {
    explore(MemtableKind::BPlusTree, BTREE, scan_backward);
}
