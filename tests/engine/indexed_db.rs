//! Chromium's IndexedDB, under its own order.

use std::ops::ControlFlow;

use stepwell::{IndexedDbComparator, Options, inspect};
use stepwell_testkit::{corpus, files, pairs_of};

fn record(key: f64) -> Vec<u8> {
    [&[0, 1, 1, 1, 3][..], &key.to_le_bytes()].concat()
}

#[test]
#[ignore = "needs the corpus"]
fn what_chromium_wrote_is_in_our_order_before_and_after_a_compaction() {
    let samples = corpus::samples().into_iter().filter(|sample| sample.comparator == "idb_cmp1");
    let samples: Vec<_> = samples.collect();
    assert_eq!(samples.len(), 2);
    for sample in samples {
        let dir = files::copy_of(&sample.path);
        for _ in 0..2 {
            let verified = inspect::Inspector::open(&dir).unwrap().verify().unwrap();
            assert!(verified.faults == 0 && verified.is_order_checked);
            let db = Options::new().comparator(IndexedDbComparator).open(&dir).unwrap();
            let mut pairs = pairs_of(&db);
            for (key, value) in &pairs {
                assert!(IndexedDbComparator::is_key(key), "{key:?}");
                assert_eq!(db.get(key).unwrap().as_ref(), Some(value));
            }
            pairs.sort();
            assert_eq!(corpus::digest(&pairs), sample.digest);
            db.compact(..).unwrap();
        }
    }
}

#[test]
fn an_inspector_with_the_comparator_follows_its_order_and_its_idea_of_one_key() {
    let dir = tempfile::tempdir().unwrap();
    let db = Options::new().comparator(IndexedDbComparator).open(&dir).unwrap();
    [0.0, 1.0, 2.0, -1.0].iter().for_each(|&key| db.put(record(key), key.to_string()).unwrap());
    db.flush().unwrap();
    db.delete(record(-0.0)).unwrap();

    let inspector = inspect::Options::new().comparator(IndexedDbComparator).open(&dir).unwrap();
    let mut values = Vec::new();
    let read = inspector.pairs(.., |_, value| {
        values.push(value.escape_ascii().to_string());
        ControlFlow::Continue(())
    });
    assert_eq!(read.map(|()| values).unwrap(), ["-1", "1", "2"]);
}

#[test]
fn verify_finds_a_table_that_is_out_of_that_order() {
    struct Impostor;
    impl stepwell::Comparator for Impostor {
        fn name(&self) -> &str {
            "idb_cmp1"
        }
        fn compare(&self, a: &[u8], b: &[u8]) -> std::cmp::Ordering {
            a.cmp(b)
        }
    }
    let dir = tempfile::tempdir().unwrap();
    let db = Options::new().comparator(Impostor).open(&dir).unwrap();
    [1.0, 2.0].iter().for_each(|&key| db.put(record(key), "value").unwrap());
    db.flush().unwrap();
    assert!(inspect::Inspector::open(&dir).unwrap().verify().unwrap().faults > 0);
}
