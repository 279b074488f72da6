//! The commands on a database in IndexedDB's order.

use std::fs;

use stepwell::{IndexedDbComparator, Options};
use stepwell_testkit::files;

use crate::program::WorkDir;

/// The key of a record whose own key is a number, in store 1 of database 1.
fn record(number: f64) -> Vec<u8> {
    [&[0, 1, 1, 1, 3][..], &number.to_le_bytes()].concat()
}

/// Version 1 of a record that holds a short string.
fn value(text: &str) -> Vec<u8> {
    [&[1, 0xff, 20, 0xff, 15, b'"', text.len() as u8][..], text.as_bytes()].concat()
}

const STORE_NAME: &[u8] = &[0, 1, 0, 0, 50, 1, 0];
const ONE: &str = "0001010103000000000000f03f";

fn open(work: &WorkDir) -> stepwell::Db {
    Options::new().comparator(IndexedDbComparator).open(work.path("db")).unwrap()
}

fn with_records() -> WorkDir {
    let work = WorkDir::new();
    let db = open(&work);
    db.put(STORE_NAME, b"\0s").unwrap();
    for (number, text) in [(2.0, "two"), (1.0, "one"), (-1.0, "minus")] {
        db.put(record(number), value(text)).unwrap();
    }
    work
}

fn remove_manifest(work: &WorkDir) {
    fs::remove_file(work.path(&work.file("MANIFEST"))).unwrap();
}

fn is_indexed_db(work: &WorkDir, name: &str) -> bool {
    work.run(&format!("ldbdump {name} --manifest")).ok().contains("comparator idb_cmp1")
}

#[test]
fn the_commands_take_the_order_from_the_manifest_and_ranges_go_by_bytes() {
    let work = with_records();
    work.run("stepwell compact db").ok();
    assert!(
        work.run(&format!("stepwell get db --hex {ONE} --format hex")).ok().ends_with("6f6e65\n")
    );
    let scan =
        work.run("stepwell scan db --hex --prefix 00010101 --keys-only --format hex").lines();
    assert_eq!(scan, ["0001010103000000000000f0bf", ONE, "00010101030000000000000040"]);
    assert!(work.run("ldbdump db --verify").ok().starts_with("healthy: "));

    work.run("stepwell delete-range db --hex --prefix 0001010103000000000000f0").ok();
    assert_eq!(work.run("ldbdump db --decode --format raw").ok(), "two");
    work.run("stepwell rollback db --to 4 --output before").ok();
    assert!(is_indexed_db(&work, "before"));
    assert_eq!(work.run("stepwell diff before db --count").out, "2\n");
    work.run("stepwell compact db --hex --prefix 00").fails(2, "compact all of it");
}

#[test]
fn a_key_that_chromium_could_not_compare_is_refused() {
    let work = with_records();
    let before = files::contents(&work.path("db"));
    work.run("stepwell put db user:1 Ada").fails(2, "not an IndexedDB's key");
    work.feed("stepwell load db - --format csv", b"user:1,Ada").fails(2, "line 1: user:1 is not");
    assert!(files::contents(&work.path("db")) == before);
}

#[test]
fn with_no_manifest_repair_goes_by_the_keys_says_so_and_obeys_a_flag() {
    let work = with_records();
    remove_manifest(&work);
    let ran = work.run("stepwell repair db --output guessed");
    assert!(ran.err.contains("every key is an IndexedDB's") && is_indexed_db(&work, "guessed"));
    assert_eq!(work.run("stepwell repair db --output told --comparator bytewise").err, "");
    assert!(!is_indexed_db(&work, "told"));

    // Its table names the comparator, which overrules the keys.
    fs::remove_file(files::named(&work.path("told"), "MANIFEST").remove(0)).unwrap();
    assert_eq!(work.run("stepwell repair told").err, "");
    assert!(!is_indexed_db(&work, "told"));

    let work = with_records();
    open(&work).put("stranger", "").unwrap();
    remove_manifest(&work);
    work.run("stepwell repair db").fails(2, "--comparator names the order");
    work.run("stepwell repair db --comparator idb_cmp1").ok();
    assert!(is_indexed_db(&work, "db"));

    let work = WorkDir::new();
    work.store("db", &vec![(record(1.0), value("one")), ("stranger".into(), Vec::new())]);
    remove_manifest(&work);
    assert!(work.run("stepwell repair db").err.contains("but stranger is not"));
    assert!(!is_indexed_db(&work, "db"));
}

#[test]
fn the_records_of_a_deleted_store_are_not_live_and_do_not_come_back() {
    let work = with_records();
    let db = open(&work);
    db.delete(record(2.0)).unwrap();
    db.delete(STORE_NAME).unwrap();
    db.close().unwrap();
    let count = |options: &str| work.run(&format!("ldbdump db --decode --count{options}")).ok();
    assert_eq!([count(""), count(" --state deleted"), count(" --at 5")], ["0\n", "3\n", "2\n"]);
    let ran = work.run("stepwell undelete db");
    assert!(
        ran.err.contains("the object store is deleted") && ran.err.ends_with("Restored 0 keys.\n")
    );
}

#[test]
fn undelete_restores_no_transaction_log_and_no_record_whose_blob_is_gone() {
    let work = with_records();
    let db = open(&work);
    let (log, mut blob_list) = ([0, 0, 0, 0, 50, 1, 7], record(3.0));
    blob_list[3] = 3;
    db.put(log, b"\x0a\0").unwrap();
    assert!(work.run("ldbdump db --decode").err.contains("a transaction was unfinished"));
    db.put(record(3.0), [1, 0xff, 0x11, 1, 9, 0]).unwrap();
    db.put(&blob_list, [0, 2, 0, 9]).unwrap();
    for key in [&log[..], &record(3.0), &blob_list, &record(1.0)] {
        db.delete(key).unwrap();
    }
    db.close().unwrap();
    let ran = work.run("stepwell undelete db");
    assert!(ran.err.contains("1 key cannot be restored, since the blobs"), "{ran:?}");
    let keys = work.run("ldbdump db --keys-only --format hex").lines();
    assert!(
        keys.len() == 5 && keys[3..].contains(&ONE.replace("00010101", "00010102")),
        "{keys:?}"
    );
}

#[test]
fn a_record_comes_back_if_its_blob_is_there_to_stay() {
    let work = with_records();
    let (db, mut blob_list) = (open(&work), record(3.0));
    blob_list[3] = 3;
    db.put(record(3.0), [1, 0xff, 0x11, 1, 7, 0]).unwrap();
    db.put(&blob_list, [0, 2, 0, 7]).unwrap();
    db.delete(record(3.0)).unwrap();
    db.close().unwrap();
    fs::create_dir_all(work.path("db.blob/1/00")).unwrap();
    fs::write(work.path("db.blob/1/00/2"), &value("!")[1..]).unwrap();
    let journal = "stepwell put db --hex 0000000003";
    work.run(&format!("{journal} 0102")).ok();
    work.run("stepwell undelete db --decode --key 3").fails(1, "Chromium is about to remove them");
    work.run(&format!("{journal} 0103")).ok();
    work.run("stepwell undelete db --decode --key 3").ok();
    assert_eq!(work.run("ldbdump db --decode --key 3 --format raw").ok(), "!");
}

#[test]
fn a_copy_can_change_the_order_and_warns_when_it_may_lack_metadata() {
    let work = with_records();
    work.run("stepwell copy db wrong --comparator bytewise").ok();
    work.run("stepwell copy wrong right --comparator idb_cmp1").ok();
    assert!(!is_indexed_db(&work, "wrong") && is_indexed_db(&work, "right"));
    assert_eq!(work.run("stepwell scan right").ok(), work.run("stepwell scan db").ok());
    assert!(work.run("stepwell copy db part --grep one").err.contains("its own bookkeeping"));
}
