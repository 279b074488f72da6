//! What released versions stored must open whole for ever. `tests/fixtures/` has a directory for
//! each stored format, which is never changed again.

use std::collections::BTreeMap;
use std::path::Path;

use stepwell::inspect::Inspector;
use stepwell::{BackupStore, Compression, Options, WriteBatch};
use stepwell_testkit::{files, fixtures, pairs_of};

use crate::key;

const CODECS: [Compression; 5] = [
    Compression::None,
    Compression::Snappy,
    Compression::Zstd,
    Compression::Zlib,
    Compression::Deflate,
];

/// Three rounds of writes, each of which shadows and deletes some of the one before.
fn round(round: usize) -> WriteBatch {
    let mut batch = WriteBatch::new();
    for number in (0..240).step_by(round + 1) {
        match number % 7 == round {
            true => batch.delete(key(number)),
            false => batch.put(key(number), format!("round {round} ").repeat(number % 5)),
        }
    }
    batch.put("", [0, 0xff, round as u8]);
    batch
}

fn expected() -> Vec<(Vec<u8>, Vec<u8>)> {
    let mut pairs = BTreeMap::new();
    for batch in [0, 1, 2].map(round) {
        for (key, value) in batch.iter() {
            match value {
                Some(value) => pairs.insert(key.to_vec(), value.to_vec()),
                None => pairs.remove(key),
            };
        }
    }
    pairs.into_iter().collect()
}

/// Leaves one round in a deep level, one in level 0 and one in the log.
fn write_set(directory: &Path) {
    for codec in CODECS {
        let options = Options::new().compression(codec).block_size(1 << 10);
        let db = options.open(directory.join(codec.to_string())).unwrap();
        db.write(&round(0)).unwrap();
        db.compact(..).unwrap();
        db.write(&round(1)).unwrap();
        db.flush().unwrap();
        db.write(&round(2)).unwrap();
        if codec == Compression::Snappy {
            BackupStore::new(directory.join("backups")).create(&db).unwrap();
        }
        db.close().unwrap();
    }
}

fn check_database(path: &Path) {
    let verified = Inspector::open(path).unwrap().verify().unwrap();
    assert_eq!(verified.faults, 0, "{}", path.display());
    let db = Options::new().paranoid_checks(true).create_if_missing(false).open(path).unwrap();
    assert!(db.recovery_report().is_empty());
    assert!(pairs_of(&db) == expected(), "{}", path.display());
    for (key, value) in expected() {
        assert_eq!(db.get(key).unwrap(), Some(value));
    }
    db.compact(..).unwrap();
    assert!(pairs_of(&db) == expected(), "{}", path.display());
}

fn check_set(directory: &Path) {
    let copy = files::copy_of(directory);
    let path = |name: &str| copy.path().join(name);
    for codec in CODECS {
        check_database(&path(&codec.to_string()));
    }
    let (store, restored) = (BackupStore::new(path("backups")), path("restored"));
    let [backup] = &store.list().unwrap()[..] else { panic!("there should be one backup") };
    store.verify(backup.id).unwrap();
    store.restore(backup.id, &restored).unwrap();
    check_database(&restored);
}

#[test]
fn what_each_release_stored_opens_whole() {
    fixtures::released(env!("CARGO_MANIFEST_DIR"), "format-").iter().for_each(|set| check_set(set));
}

#[test]
fn what_this_version_stores_opens_whole() {
    fixtures::write_and_check("STEPWELL_NEW_FIXTURES", write_set, check_set);
}

/// A database that repair has rebuilt, and a backup store whose two backups have been pruned.
fn write_maintained_set(directory: &Path) {
    let (path, store) = (directory.join("repaired"), BackupStore::new(directory.join("pruned")));
    let db = Options::new().open(&path).unwrap();
    for number in 0..2 {
        db.write(&round(number)).unwrap();
        db.flush().unwrap();
        store.create(&db).unwrap();
    }
    db.write(&round(2)).unwrap();
    db.close().unwrap();
    assert_eq!(store.prune(0).unwrap(), [1, 2]);
    std::fs::remove_file(path.join("CURRENT")).unwrap();
    Options::new().repair(&path).unwrap();
}

fn check_maintained_set(directory: &Path) {
    let copy = files::copy_of(directory);
    let (path, store) =
        (copy.path().join("repaired"), BackupStore::new(copy.path().join("pruned")));
    check_database(&path);
    assert!(store.list().unwrap().is_empty());
    assert_eq!(store.create(&Options::new().open(path).unwrap()).unwrap().id, 3);
}

#[test]
fn what_each_release_repaired_and_pruned_goes_on() {
    for set in fixtures::released(env!("CARGO_MANIFEST_DIR"), "maintained-") {
        check_maintained_set(&set);
    }
}

#[test]
fn what_this_version_repairs_and_prunes_goes_on() {
    fixtures::write_and_check(
        "STEPWELL_NEW_MAINTAINED",
        write_maintained_set,
        check_maintained_set,
    );
}
