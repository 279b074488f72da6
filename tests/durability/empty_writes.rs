//! What a call promises when it has nothing to write.

use std::io::ErrorKind;

use stepwell::{Db, Options, Result, WriteBatch};
use stepwell_testkit::disk::{CallKind, Disk, Verdict};
use stepwell_testkit::pairs_of;
use stepwell_testkit::random::for_each_seed;

use crate::{PATH, key, noise};

type Call = fn(&Db) -> Result<()>;

const SYNCED_CALLS: [(&str, Call); 6] = [
    ("write_sync", |db| db.write_sync(&WriteBatch::new())),
    ("commit_sync", |db| db.transaction().commit_sync()),
    ("bulk_load", |db| db.bulk_load(|_| Ok(()))),
    ("delete_range of a vacant range", |db| db.delete_range("x".."y")),
    ("delete_range of an empty range", |db| db.delete_range("x".."x")),
    ("delete_range of an inverted range", |db| db.delete_range("y".."x")),
];

const UNSYNCED_CALLS: [(&str, Call); 3] = [
    ("write", |db| db.write(&WriteBatch::new())),
    ("update", |db| db.update("absent", |_| None).map(drop)),
    ("compare_and_swap", |db| db.compare_and_swap("absent", Some(b"other"), None).map(drop)),
];

#[test]
fn a_synced_call_with_nothing_to_write_makes_the_earlier_writes_durable() {
    for_each_seed(10, |rng| {
        for (name, call) in SYNCED_CALLS {
            let disk = Disk::new();
            let db = Options::new().file_system(disk.clone()).open(PATH).unwrap();
            (0..20).for_each(|n| db.put(key(n), noise(n, 100)).unwrap());
            call(&db).unwrap();
            let rebooted = disk.image().after_power_cut(rng);
            let recovered = Options::new().file_system(rebooted).open(PATH).unwrap();
            assert!(pairs_of(&recovered) == pairs_of(&db), "writes before {name} were lost");
        }
    });
}

/// A database whose log holds a write that has failed, on a disk that still fails every sync.
fn after_a_failed_write() -> (Disk, Db) {
    let disk = Disk::new();
    let db = Options::new().file_system(disk.clone()).open(PATH).unwrap();
    db.put("earlier", "value").unwrap();
    disk.intercept(|call| match call.kind {
        CallKind::Sync => Verdict::Fail(ErrorKind::Other),
        _ => Verdict::Proceed,
    });
    let mut batch = WriteBatch::new();
    batch.put("failed", "value");
    db.write_sync(&batch).unwrap_err();
    assert!(has_failed_write_after_a_kill(&disk));
    (disk, db)
}

fn has_failed_write_after_a_kill(disk: &Disk) -> bool {
    let recovered = Options::new().file_system(disk.image().restore()).open(PATH).unwrap();
    assert!(recovered.contains_key("earlier").unwrap());
    recovered.contains_key("failed").unwrap()
}

#[test]
fn a_write_of_nothing_succeeds_only_once_a_failed_write_is_gone_for_good() {
    for (name, call) in SYNCED_CALLS.into_iter().chain(UNSYNCED_CALLS) {
        let (disk, db) = after_a_failed_write();
        assert!(call(&db).is_err(), "{name} succeeded on a failing disk");
        disk.heal();
        // The flush that was under way can still report the fault.
        call(&db).or_else(|_| call(&db)).unwrap();
        assert!(!has_failed_write_after_a_kill(&disk), "the failed write has outlived {name}");
    }
}

#[test]
fn a_transaction_that_has_only_read_commits_on_a_failing_disk() {
    let (_disk, db) = after_a_failed_write();
    let transaction = db.transaction();
    assert!(!transaction.contains_key("failed").unwrap());
    transaction.commit().unwrap();
}
