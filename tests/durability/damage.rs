//! Damaged and missing files give an error that names them, and never a wrong answer.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;
use stepwell::{Db, Error, ErrorKind, Event, FileSystem, Options, WriteBatch};
use stepwell_testkit::disk::{Disk, Image};
use stepwell_testkit::{Pairs, pairs_of};

use crate::{PATH, child, key, noise, tiny};

const KEYS: usize = 40;

fn options(disk: &Disk) -> Options {
    tiny().write_buffer_size(1 << 20).file_system(disk.clone())
}

/// A closed database with tables in two levels and a log.
struct Sample {
    image: Image,
    /// The pairs after each prefix of the log.
    states: Vec<Pairs>,
}

impl Sample {
    fn new() -> Self {
        let disk = Disk::new();
        let db = options(&disk).open(PATH).unwrap();
        (0..KEYS).for_each(|n| db.put(key(n), noise(n, 20).repeat(2)).unwrap());
        db.compact(..).unwrap();
        (0..KEYS).step_by(3).for_each(|n| db.put(key(n), noise(n + 100, 10)).unwrap());
        (1..KEYS).step_by(5).for_each(|n| db.delete(key(n)).unwrap());
        db.flush().unwrap();
        let mut states = vec![pairs_of(&db)];
        for (n, value) in [noise(0, 30), vec![0; 600], noise(1, 9), vec![0; 40]].iter().enumerate()
        {
            let mut batch = WriteBatch::new();
            batch.delete(key(n + 20));
            batch.put(key(n), value);
            db.write(&batch).unwrap();
            states.push(pairs_of(&db));
        }
        db.close().unwrap();
        Self { image: disk.image(), states }
    }

    fn whole(&self) -> &Pairs {
        self.states.last().unwrap()
    }

    fn files(&self, part: &str) -> BTreeMap<PathBuf, Vec<u8>> {
        let mut files = self.image.restore().contents("");
        files.retain(|path, _| path.to_string_lossy().contains(part));
        assert!(!files.is_empty(), "no {part} file");
        files
    }

    /// Gives `check` a disk for every `stride`th bit of the files with `part` in their names.
    fn flip_bits(&self, part: &str, stride: usize, mut check: impl FnMut(&Disk, &Path, &[u8])) {
        for (path, bytes) in self.files(part) {
            for bit in (0..bytes.len() * 8).step_by(stride) {
                let (disk, mut bytes) = (self.image.restore(), bytes.clone());
                bytes[bit / 8] ^= 1 << (bit % 8);
                disk.write(&path, bytes.clone());
                let checking = std::panic::AssertUnwindSafe(|| check(&disk, &path, &bytes));
                assert!(std::panic::catch_unwind(checking).is_ok(), "bit {bit} of {path:?}");
            }
        }
    }
}

#[track_caller]
fn assert_locates(error: &Error, path: &Path) {
    assert_eq!((error.kind(), error.path()), (ErrorKind::Corruption, Some(path)), "{error}");
    assert!(error.offset().is_some(), "{error}");
}

/// Whatever the options, an open fails and leaves every file as it was.
#[track_caller]
fn assert_refused(disk: &Disk) -> Error {
    let before = disk.contents("");
    options(disk).read_only(true).open(PATH).unwrap_err();
    let error = options(disk).create_if_missing(true).open(PATH).unwrap_err();
    assert!(error.to_string().contains("stepwell repair"), "{error}");
    assert!(disk.contents("") == before);
    error
}

#[test]
fn a_flipped_bit_in_a_table_fails_only_the_reads_that_need_it() {
    let (sample, mut flips, mut harmless) = (Sample::new(), 0, 0);
    let whole = BTreeMap::from_iter(sample.whole().clone());
    sample.flip_bits(".ldb", 7, |disk, path, _| {
        flips += 1;
        let db = options(disk).mapped_reads(flips % 2 == 0).open(PATH).unwrap();
        for key in (0..KEYS).map(key) {
            match db.get(&key) {
                Ok(found) => assert_eq!(found.as_ref(), whole.get(&key)),
                Err(error) => assert_locates(&error, path),
            }
        }
        assert_eq!(db.get(key(0)).unwrap().as_ref(), whole.get(&key(0)), "it came from the log");
        let check_scan = |scan: Vec<stepwell::Result<_>>, expected: Vec<(&Vec<u8>, &Vec<u8>)>| {
            assert!(scan.len() == expected.len() || scan.last().unwrap().is_err());
            for (index, found) in scan.into_iter().enumerate() {
                match found {
                    Ok((key, value)) => assert_eq!((&key, &value), expected[index]),
                    Err(error) => assert_locates(&error, path),
                }
            }
        };
        check_scan(db.iter().collect(), whole.iter().collect());
        check_scan(db.iter().rev().collect(), whole.iter().rev().collect());
        match db.compact(..) {
            Ok(()) => harmless += usize::from(pairs_of(&db) == *sample.whole()),
            Err(error) => return assert_locates(&error, path),
        }
        assert_eq!(pairs_of(&db), *sample.whole());
    });
    // Filters, properties and the footer's padding are not needed for a right answer.
    assert!(harmless > 0 && harmless < flips / 3, "{harmless} of {flips} flips went unreported");
}

#[test]
fn a_flipped_bit_in_a_log_keeps_the_prefix_and_the_file_and_is_reported() {
    let sample = Sample::new();
    sample.flip_bits(".log", 3, |disk, path, damaged| {
        let before = disk.contents("");
        assert_locates(&options(disk).paranoid_checks(true).open(PATH).unwrap_err(), path);
        assert!(disk.contents("") == before);

        let events = Arc::new(AtomicUsize::new(0));
        let seen = events.clone();
        let count = move |event: Event<'_>| {
            seen.fetch_add(matches!(event, Event::SetAside(_)).into(), Relaxed);
        };
        let db = options(disk).on_event(count).open(PATH).unwrap();
        let [report] = db.recovery_report() else { panic!("{:?}", db.recovery_report()) };
        assert_locates(&report.cause, path);
        assert!(report.is_damage && events.load(Relaxed) == 1);
        assert!(report.path.starts_with(Path::new(PATH).join("lost")));
        assert_eq!(disk.contents("")[&report.path], damaged);
        // The marker has 19 bytes, and the records that follow it end here.
        let offset = report.cause.offset().unwrap();
        let intact = [94, 740, 794].iter().filter(|&&end| end <= offset).count();
        assert_eq!(pairs_of(&db), sample.states[intact], "damage at {offset}");
    });
}

#[test]
fn a_damaged_log_is_a_warning_to_the_log_crate() {
    struct Warnings(Mutex<Vec<String>>);
    impl log::Log for Warnings {
        fn enabled(&self, _: &log::Metadata<'_>) -> bool {
            true
        }

        fn log(&self, record: &log::Record<'_>) {
            self.0.lock().push(record.args().to_string());
        }

        fn flush(&self) {}
    }
    static WARNINGS: Warnings = Warnings(Mutex::new(Vec::new()));

    child::isolated("damage::a_damaged_log_is_a_warning_to_the_log_crate", || {
        log::set_logger(&WARNINGS).unwrap();
        log::set_max_level(log::LevelFilter::Warn);
        let sample = Sample::new();
        let (disk, (path, mut bytes)) =
            (sample.image.restore(), sample.files(".log").pop_first().unwrap());
        bytes[50] ^= 1;
        disk.write(path, bytes);
        let db = options(&disk).open(PATH).unwrap();
        assert_eq!(*WARNINGS.0.lock(), [db.recovery_report()[0].to_string()]);
    });
}

#[test]
fn a_flipped_bit_in_the_manifest_or_current_is_refused() {
    let sample = Sample::new();
    sample.flip_bits("MANIFEST", 1, |disk, path, _| assert_locates(&assert_refused(disk), path));
    sample.flip_bits("CURRENT", 1, |disk, _, _| drop(assert_refused(disk)));
}

#[test]
fn a_missing_empty_or_resized_file_is_named_and_nothing_is_created_or_removed() {
    let sample = Sample::new();
    for (path, bytes) in ["CURRENT", "MANIFEST", ".ldb"].into_iter().flat_map(|p| sample.files(p)) {
        let mut stand_ins = vec![None, Some(Vec::new())];
        if path.extension().is_some() {
            stand_ins.extend([Some(bytes[1..].to_vec()), Some([&bytes[..], &[0]].concat())]);
        }
        for stand_in in stand_ins {
            let disk = sample.image.restore();
            disk.remove_file(&path).unwrap();
            stand_in.into_iter().for_each(|bytes| disk.write(&path, bytes));
            assert_eq!(assert_refused(&disk).path(), Some(&*path));
        }
    }
}

#[test]
fn a_log_with_data_is_a_database_even_without_current_or_tables() {
    let disk = Disk::new();
    options(&disk).open(PATH).unwrap().put("key", "value").unwrap();
    disk.remove_file(&Path::new(PATH).join("CURRENT")).unwrap();
    assert_eq!(assert_refused(&disk).kind(), ErrorKind::MissingFile);
}

/// It looks like a torn or an older MANIFEST, so the open may succeed.
#[test]
fn a_manifest_cut_anywhere_never_costs_a_table() {
    let sample = Sample::new();
    let (path, bytes) = sample.files("MANIFEST").pop_first().unwrap();
    for len in 0..bytes.len() {
        let disk = sample.image.restore();
        disk.write(&path, &bytes[..len]);
        if let Ok(db) = options(&disk).open(PATH) {
            assert!(!db.recovery_report().is_empty(), "cut at {len}");
        }
        let files = disk.contents("");
        for (path, bytes) in sample.files(".ldb").into_iter().chain(sample.files(".log")) {
            assert!(files.values().any(|kept| *kept == bytes), "{path:?}, cut at {len}");
        }
    }
}

/// Flips a bit in the first block of the newest tables of `level`.
fn damage_tables(disk: &Disk, db: Db, level: usize, count: usize) {
    let tables = db.tables().unwrap().into_iter().filter(|table| table.level == level);
    let paths: Vec<_> = tables.take(count).map(|t| format!("{PATH}/{:06}.ldb", t.number)).collect();
    assert_eq!(paths.len(), count);
    db.close().unwrap();
    for path in paths {
        let mut bytes = disk.contents("").remove(Path::new(&path)).unwrap();
        bytes[10] ^= 1;
        disk.write(path, bytes);
    }
}

#[test]
fn damaged_tables_neither_stop_writes_nor_spin_a_compaction() {
    for (level, count) in [(0, 1), (0, 3), (1, 1), (1, 4)] {
        let (disk, failures) = (Disk::new(), Arc::new(AtomicUsize::new(0)));
        let db = options(&disk).open(PATH).unwrap();
        (0..200).for_each(|n| db.put(key(n), noise(n, 30)).unwrap());
        db.compact(..).unwrap();
        for _ in 0..3 {
            (0..200).step_by(9).for_each(|n| db.put(key(n), noise(n, 30)).unwrap());
            db.flush().unwrap();
        }
        damage_tables(&disk, db, level, count);

        let seen = failures.clone();
        let db = tiny().file_system(disk.clone()).on_event(move |event| {
            seen.fetch_add(matches!(event, Event::Failed(_)).into(), Relaxed);
        });
        let db = db.open(PATH).unwrap();
        (0..3000).for_each(|n| db.put(key(n * 7 % 200), noise(n * 7 % 200 + 1, 30)).unwrap());
        db.wait_for_background().unwrap();
        let failures = failures.load(Relaxed);
        assert!((1..=2 * count).contains(&failures), "{failures} failures in level {level}");
        assert_eq!(
            db.stats().unwrap().last_background_error.unwrap().kind(),
            ErrorKind::Corruption
        );
        assert!((0..200).all(|n| db.get(key(n)).unwrap() == Some(noise(n + 1, 30))));
    }
}
