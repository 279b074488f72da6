//! Directories that other programs wrote.

use stepwell::{Db, ErrorKind, Options};
use stepwell_testkit::{corpus, files, pairs_of};

fn databases(is_bytewise: bool) -> Vec<corpus::Sample> {
    let mut samples = corpus::samples();
    samples.retain(|s| {
        s.kind == "db" && (s.comparator == "leveldb.BytewiseComparator") == is_bytewise
    });
    assert!(samples.len() >= 2);
    samples
}

#[test]
#[ignore = "needs the corpus"]
fn real_databases_open_take_writes_compact_and_reopen() {
    for sample in databases(true) {
        println!("{}", sample.path.display());
        let dir = files::copy_of(&sample.path);
        let db = Options::new().paranoid_checks(true).open(&dir).unwrap();
        let mut pairs = pairs_of(&db);
        assert_eq!(corpus::digest(&pairs), sample.digest);
        assert!(db.recovery_report().is_empty(), "{:?}", db.recovery_report());
        for (key, value) in &pairs {
            assert_eq!(db.get(key).unwrap().as_ref(), Some(value));
        }
        if let Some((key, _)) = pairs.pop() {
            db.delete(key).unwrap();
        }
        db.put(b"\xff\xff\xff\xff\xff\xff\xff\xff\xff", "new").unwrap();
        pairs.push((vec![0xff; 9], b"new".to_vec()));
        db.compact(..).unwrap();
        db.close().unwrap();
        assert!(pairs_of(&Db::open(&dir).unwrap()) == pairs);
    }
}

#[test]
#[ignore = "needs the corpus"]
fn chromes_indexeddb_is_refused_by_name_and_left_alone() {
    for sample in databases(false) {
        let dir = files::copy_of(&sample.path);
        let error = Db::open(&dir).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::ComparatorMismatch);
        assert!(error.message().contains("idb_cmp1") && error.message().contains("Bytewise"));
        assert!(files::contents(dir.path()) == files::contents(&sample.path));
    }
}
