//! Directories that other programs wrote, and other programs reading ours.

use stepwell::ErrorKind;
use stepwell_testkit::leveldb::{LevelDb, Settings};
use stepwell_testkit::random::for_each_seed;
use stepwell_testkit::{corpus, files};

use super::*;

fn assert_leveldb_reads(dir: &Path, expected: &Pairs) {
    let db = LevelDb::open(dir, Settings { paranoid: true, create: false }).unwrap();
    assert!(db.pairs().unwrap() == *expected);
    expected.iter().for_each(|(key, value)| assert_eq!(db.get(key).as_ref(), Some(value)));
    db.compact(None);
    assert!(db.pairs().unwrap() == *expected);
}

#[test]
#[ignore = "needs C++ LevelDB: apt-get install libleveldb-dev"]
fn leveldb_reads_what_repair_makes_of_our_directories() {
    for_each_seed(4, |rng| {
        let healthy = Sample::new(rng, 1500).files;
        let mut flipped = healthy.clone();
        named(&healthy, ".ldb").iter().for_each(|name| flipped.get_mut(name).unwrap()[9] ^= 1);
        for files in [without(&flipped, "MANIFEST"), flipped, healthy] {
            let disk = disk_with(&files);
            on(&disk).repair(DB).unwrap();
            assert_leveldb_reads(disk.export(DB).path(), &read_back(&disk, DB));
        }
    });
}

#[test]
#[ignore = "needs C++ LevelDB: apt-get install libleveldb-dev"]
fn leveldbs_own_directory_is_refused_while_open_and_then_repaired_without_its_manifest() {
    for_each_seed(3, |rng| {
        let dir = tempfile::tempdir().unwrap();
        let db = LevelDb::open(dir.path(), Settings { paranoid: true, create: true }).unwrap();
        for round in 0..12_000 {
            let key = random::key(rng, 2000);
            if rng.u8(..4) == 0 {
                db.delete(&key)
            } else {
                db.put(&key, &random::value(rng))
            }
            if round % 5000 == 4999 {
                db.compact(Some((b"k1", b"k4")));
            }
        }
        let expected = db.pairs().unwrap();
        assert_eq!(Options::new().repair(&dir).unwrap_err().kind(), ErrorKind::Locked);
        drop(db);
        std::fs::remove_file(&files::named(dir.path(), "MANIFEST")[0]).unwrap();
        Options::new().repair(&dir).unwrap();
        assert_leveldb_reads(dir.path(), &expected);
    });
}

#[test]
#[ignore = "needs the corpus"]
fn real_databases_are_healthy_and_survive_the_loss_of_their_manifests() {
    let mut samples = corpus::samples();
    samples.retain(|sample| sample.kind == "db");
    assert!(samples.len() > 10);
    for sample in samples {
        println!("{}", sample.path.display());
        let whole = files::contents(&sample.path);
        let bare = without(&without(&whole, "MANIFEST"), "CURRENT");
        if sample.comparator == "leveldb.BytewiseComparator" {
            let (report, pairs) = repaired(&whole);
            assert!(report.damage.is_empty(), "{report:#?}");
            assert_eq!(corpus::digest(&pairs), sample.digest);
            let (report, pairs) = repaired(&bare);
            assert!(report.lost.is_empty(), "{report:#?}");
            assert_eq!(corpus::digest(&pairs), sample.digest);
            continue;
        }
        // A log alone does not show its order.
        let has_tables = !named(&bare, ".ldb").is_empty();
        for files in [whole].into_iter().chain(has_tables.then_some(bare)) {
            let disk = disk_with(&files);
            assert_eq!(on(&disk).repair(DB).unwrap_err().kind(), ErrorKind::ComparatorMismatch);
            assert!(disk.contents(DB) == files);
        }
    }
}

#[test]
#[ignore = "needs the corpus"]
fn real_tables_of_every_codec_are_read_without_their_indexes() {
    for name in ["mc-rbedrock1", "zlib-id2", "zstd-id2", "ganache"] {
        let mut files = files::contents(&corpus::root().join(name));
        let expected = repaired(&files).1;
        for table in named(&files, ".ldb") {
            let bytes = files.get_mut(&table).unwrap();
            bytes.truncate(bytes.len() - 50);
        }
        let (report, pairs) = repaired(&files);
        assert!(pairs == expected && report.lost.is_empty(), "{name}: {report:#?}");
        assert!(report.tables_kept == 0 && report.tables_rewritten > 0, "{name}");
    }
}
