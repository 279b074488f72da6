//! Repair, through the public API.

mod damage;
mod foreign;
mod forged;
mod interruption;
mod obsolete;
mod refusals;

use std::collections::BTreeMap;
use std::ops::RangeBounds;
use std::path::{Path, PathBuf};

use stepwell::{AffectedRange, Db, Options, RepairReport};
use stepwell_testkit::disk::Disk;
use stepwell_testkit::random::{self, Rng};
use stepwell_testkit::{Pairs, pairs_of};

/// A database's files, by their paths in its directory.
type Files = BTreeMap<PathBuf, Vec<u8>>;

const DB: &str = "db";

/// Buffers so small that a few hundred writes reach several levels.
fn tiny() -> Options {
    Options::new().write_buffer_size(4 << 10).table_size(2 << 10).block_size(200)
}

fn on(disk: &Disk) -> Options {
    tiny().file_system(disk.clone())
}

fn disk_with(files: &Files) -> Disk {
    let disk = Disk::new();
    files.iter().for_each(|(path, bytes)| disk.write(Path::new(DB).join(path), bytes.clone()));
    disk
}

fn named(files: &Files, part: &str) -> Vec<PathBuf> {
    files.keys().filter(|path| path.to_string_lossy().contains(part)).cloned().collect()
}

fn without(files: &Files, part: &str) -> Files {
    let mut files = files.clone();
    files.retain(|path, _| !path.to_string_lossy().contains(part));
    files
}

/// The files that `work` leaves in a new database.
fn built(options: Options, work: impl FnOnce(&Db, &Disk)) -> Files {
    let disk = Disk::new();
    let db = options.file_system(disk.clone()).open(DB).unwrap();
    work(&db, &disk);
    db.close().unwrap();
    disk.contents(DB)
}

/// A closed database with overwrites and deletes in several levels and in its log.
struct Sample {
    files: Files,
    live: Pairs,
    /// Every value that each key has had.
    history: BTreeMap<Vec<u8>, Vec<Vec<u8>>>,
}

impl Sample {
    fn new(rng: &mut Rng, writes: usize) -> Self {
        let (mut live, mut history) = (Pairs::new(), BTreeMap::<_, Vec<_>>::new());
        let files = built(tiny(), |db, _| {
            for number in 0..writes {
                let key = random::key(rng, writes / 3);
                if rng.u8(..4) == 0 {
                    db.delete(key).unwrap();
                } else {
                    let value = [number.to_string().into_bytes(), random::value(rng)].concat();
                    db.put(&key, &value).unwrap();
                    history.entry(key).or_default().push(value);
                }
                if number + 12 == writes || rng.u8(..50) == 0 {
                    db.flush().unwrap();
                    db.wait_for_background().unwrap();
                }
            }
            db.wait_for_background().unwrap();
            live = pairs_of(db);
        });
        Self { files, live, history }
    }

    /// Nothing is invented, and the report covers each key that is not as it was.
    fn check(&self, report: &RepairReport, found: &Pairs) {
        let (before, after) = (map_of(&self.live), map_of(found));
        for (key, values) in &self.history {
            match (before.get(key), after.get(key)) {
                (old, new) if old == new => {}
                (_, None) => assert!(covers(&report.lost, key), "{key:?} is gone: {report:#?}"),
                (_, Some(value)) => {
                    assert!(values.contains(value), "{key:?} has a value that it never had");
                    assert!(covers(&report.stale, key), "{key:?} is stale: {report:#?}");
                }
            }
        }
        assert!(after.keys().all(|key| self.history.contains_key(key)));
    }
}

fn map_of(pairs: &Pairs) -> BTreeMap<Vec<u8>, Vec<u8>> {
    pairs.iter().cloned().collect()
}

fn covers(ranges: &[AffectedRange], key: &Vec<u8>) -> bool {
    ranges.iter().any(|range| (range.start.as_ref(), range.end.as_ref()).contains(&key))
}

/// The pairs of a database that opens without complaint, and whose lookups agree with its scan.
fn read_back(disk: &Disk, path: &str) -> Pairs {
    let db = on(&disk.image().restore()).paranoid_checks(true).open(path).unwrap();
    assert!(db.recovery_report().is_empty(), "{:?}", db.recovery_report());
    let pairs = pairs_of(&db);
    pairs.iter().for_each(|(key, value)| assert_eq!(db.get(key).unwrap().as_ref(), Some(value)));
    pairs
}

/// Each of `files` is still in the directory or in `lost/`, byte for byte.
fn assert_nothing_deleted(files: &Files, disk: &Disk) {
    let now = disk.contents(DB);
    for (path, bytes) in files {
        let name = path.file_name().unwrap().to_str().unwrap();
        let is_it = |(found, its_bytes): (&PathBuf, _)| {
            found.to_str().unwrap().ends_with(name) && its_bytes == bytes
        };
        assert!(now.iter().any(is_it), "{name} is gone from {disk:?}");
    }
}

/// Repairs a copy of `files`, and checks what holds for every repair.
fn repaired(files: &Files) -> (RepairReport, Pairs) {
    let disk = disk_with(files);
    let report = on(&disk).repair(DB).unwrap();
    let pairs = read_back(&disk, DB);
    assert_eq!(report.pairs, pairs.len() as u64);
    assert_nothing_deleted(files, &disk);
    let again = on(&disk).repair_dry_run(DB).unwrap();
    assert!(again.damage.is_empty() && again.lost.is_empty(), "{again:#?}");
    (report, pairs)
}
