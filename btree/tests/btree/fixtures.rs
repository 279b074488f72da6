//! What released versions stored must open whole for ever. `tests/fixtures/` has a tree for each stored
//! format, which is never changed again.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use stepwell_btree::{Error, Options, Tree};
use stepwell_testkit::{files, fixtures};

fn pair(number: usize, round: u8) -> (Vec<u8>, Vec<u8>) {
    let len = if number % 200 == 7 { 20_000 } else { number % 150 };
    (format!("key {number:04}").into_bytes(), vec![round + number as u8 % 16; len])
}

fn expected() -> BTreeMap<Vec<u8>, Vec<u8>> {
    (0..400)
        .filter(|n| !(100..390).contains(n))
        .map(|n| pair(n, b'a' + u8::from(n % 7 == 0)))
        .collect()
}

/// Copies a tree in the middle of a load, as a crash would leave it. Then its log has every kind of
/// change, its doublewrite file has copies, and its undo log has history and a writer to roll back.
fn write(path: &Path) {
    let dir = tempfile::tempdir().unwrap();
    let tree = Options::new().cache_size(0).open(&dir).unwrap();
    let put = |(key, value)| tree.put(key, value).unwrap();
    (0..400).map(|n| pair(n, b'a')).for_each(put);
    tree.flush().unwrap();
    tree.delete_range("key 0100".."key 0380").unwrap();
    tree.wait_for_background().unwrap();

    let _history = tree.snapshot();
    (0..400).step_by(7).filter(|n| !(100..380).contains(n)).map(|n| pair(n, b'b')).for_each(put);
    tree.delete_range("key 0380".."key 0390").unwrap();
    let cut_off = tree.bulk_load(|loader| {
        for (key, value) in (395..1300).map(|n| pair(n, b'z' - 16)) {
            loader.put(key, value)?;
        }
        tree.sync()?;
        assert!(tree.stats()?.page_writes > 0);
        fs::create_dir_all(path).unwrap();
        for file in fs::read_dir(&dir).unwrap().map(Result::unwrap) {
            if file.file_name() != "LOCK" {
                fs::copy(file.path(), path.join(file.file_name())).unwrap();
            }
        }
        loader.put("", "out of order")
    });
    cut_off.map_err(|error: Error| error.kind()).unwrap_err();
}

fn check(stored: &Path) {
    let copy = files::copy_of(stored);
    let read = |tree: &Tree| {
        assert!(tree.recovery_report().is_empty());
        assert!(tree.iter().map(Result::unwrap).eq(expected()));
        assert_eq!(tree.check().unwrap().pairs, expected().len() as u64);
    };
    read(&Options::new().read_only(true).open(&copy).unwrap());
    let tree = Options::new().paranoid_checks(true).open(&copy).unwrap();
    read(&tree);
    tree.wait_for_background().unwrap();
    let shape = tree.check().unwrap();
    assert_eq!((shape.delete_marked_records, shape.overflow_pages), (0, 2));
    tree.close().unwrap();
    read(&Tree::open(&copy).unwrap());
}

#[test]
fn every_stored_format_opens_whole() {
    fixtures::released(env!("CARGO_MANIFEST_DIR"), "format-").iter().for_each(|tree| check(tree));
}

#[test]
fn what_this_version_stores_opens_whole() {
    fixtures::write_and_check("STEPWELL_NEW_FIXTURES", write, check);
}
