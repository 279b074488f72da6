//! What `catch_up` does when the directory is damaged or replaced, and what it costs.

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use stepwell::{BackupStore, Cursor, Db, ErrorKind, Options, Snapshot};
use stepwell_testkit::disk::{CallKind, Disk, Verdict};
use stepwell_testkit::threads::{Gate, Task, eventually};
use stepwell_testkit::{Pairs, files, pairs_of};

use crate::{key, noise};

const VALUE_LEN: usize = 200;

/// Every `version` of a pair has the same size, in a log and in a table.
fn value(number: usize, version: usize) -> Vec<u8> {
    noise(number + version * 1_000_000, VALUE_LEN)
}

fn put(db: &Db, numbers: Range<usize>, version: usize) {
    numbers.for_each(|n| db.put(key(n), value(n, version)).unwrap());
}

fn load(db: &Db, mut numbers: Range<usize>, version: usize) {
    db.bulk_load(|loader| numbers.try_for_each(|n| loader.put(key(n), value(n, version)))).unwrap();
}

fn newest(dir: &Path, part: &str) -> PathBuf {
    files::named(dir, part).pop().unwrap()
}

/// A read-only handle, with what it showed on opening and a snapshot and a cursor from then.
struct Follower {
    db: Db,
    first: Pairs,
    snapshot: Snapshot,
    cursor: Cursor,
}

impl Follower {
    fn open(options: &Options, path: &Path) -> Self {
        let db = options.clone().read_only(true).open(path).unwrap();
        Self { first: pairs_of(&db), snapshot: db.snapshot(), cursor: db.cursor(), db }
    }

    #[track_caller]
    fn assert_shows(&mut self, expected: &Pairs, place: &str) {
        assert!(pairs_of(&self.db) == *expected, "{place}: a scan shows other pairs");
        for (key, value) in expected {
            assert!(self.db.get(key).unwrap().as_ref() == Some(value), "{place}: a get differs");
        }
        let in_snapshot: Pairs = self.snapshot.iter().map(Result::unwrap).collect();
        assert!(in_snapshot == self.first, "{place}: a snapshot changed");
        self.cursor.first().unwrap();
        for (key, value) in &self.first {
            assert!(self.cursor.entry() == Some((key, value)), "{place}: a cursor changed");
            self.cursor.next().unwrap();
        }
        assert!(self.cursor.entry().is_none(), "{place}: a cursor has more pairs");
    }

    /// `catch_up` either fails and changes nothing, or shows `current`. So does the next one.
    #[track_caller]
    fn assert_fails_or_shows(&mut self, current: &Pairs, place: &str) {
        for _ in 0..2 {
            let before = pairs_of(&self.db);
            let expected = if self.db.catch_up().is_ok() { current } else { &before };
            self.assert_shows(expected, place);
        }
    }
}

#[test]
fn it_fails_at_damage_in_a_log_and_goes_on_once_that_is_gone() {
    for (is_in_a_new_log, is_paranoid) in [(false, false), (true, false), (false, true)] {
        let dir = tempfile::tempdir().unwrap();
        let writer = Db::open(&dir).unwrap();
        put(&writer, 0..10, 0);
        let mut follower = Follower::open(&Options::new().paranoid_checks(is_paranoid), dir.path());
        if is_in_a_new_log {
            writer.flush().unwrap();
        }
        put(&writer, 5..40, 1);
        let (first, last) = (follower.first.clone(), pairs_of(&writer));
        writer.close().unwrap();
        let log = newest(dir.path(), ".log");
        let flip = |bytes: &mut Vec<u8>| {
            let at = bytes.windows(VALUE_LEN).position(|found| found == value(20, 1)).unwrap();
            bytes[at] ^= 1;
        };
        let sound = fs::read(&log).unwrap();
        files::edit(&log, flip);
        for _ in 0..2 {
            let error = follower.db.catch_up().expect_err("the damage went unnoticed");
            assert_eq!((error.kind(), error.path()), (ErrorKind::Corruption, Some(&*log)));
            follower.assert_shows(&first, "after the error");
        }
        fs::write(&log, sound).unwrap();
        follower.db.catch_up().unwrap();
        follower.assert_shows(&last, "with the log put back");
    }
}

#[test]
fn it_never_goes_backwards_when_files_lose_what_it_has_read() {
    type Loss = fn(&mut Vec<u8>);
    let losses: [(&str, &str, Loss); 6] = [
        (".log", "a flipped bit", |bytes| bytes[500] ^= 1),
        (".log", "half cut off", |bytes| bytes.truncate(bytes.len() / 2)),
        (".log", "all cut off", Vec::clear),
        (".log", "a zeroed end", |bytes| bytes[500..].fill(0)),
        ("MANIFEST", "a byte cut off", |bytes| bytes.truncate(bytes.len() - 1)),
        ("MANIFEST", "a zeroed end", |bytes| bytes.iter_mut().rev().take(20).for_each(|b| *b = 0)),
    ];
    for (file, name, lose) in losses {
        let dir = tempfile::tempdir().unwrap();
        let writer = Db::open(&dir).unwrap();
        put(&writer, 0..20, 0);
        writer.flush().unwrap();
        put(&writer, 10..30, 1);
        writer.close().unwrap();
        let mut follower = Follower::open(&Options::new(), dir.path());
        files::edit(&newest(dir.path(), file), lose);
        let first = follower.first.clone();
        follower.assert_fails_or_shows(&first, &format!("{file} with {name}"));
        // Recovery drops what is lost, and its new writes take the sequence numbers past it.
        let writer = Db::open(&dir).unwrap();
        put(&writer, 100..200, 2);
        assert_eq!(follower.db.catch_up().unwrap_err().kind(), ErrorKind::Replaced, "{name}");
        follower.assert_fails_or_shows(&first, &format!("{file} with {name}, recovered"));
    }
}

/// Runs `test` with options and a vacant path on the real file system, and on the simulated one.
fn on_each_file_system(test: impl Fn(&Options, &Path, &BackupStore)) {
    let root = tempfile::tempdir().unwrap();
    test(&Options::new(), &root.path().join("db"), &BackupStore::new(root.path().join("backups")));
    let disk = Disk::new();
    let store = BackupStore::with_file_system("backups", disk.clone());
    test(&Options::new().file_system(disk), "db".as_ref(), &store);
}

#[test]
fn it_fails_or_shows_exactly_the_new_database_after_the_directory_was_rebuilt() {
    type Build = fn(&Db, usize);
    let builds: [(&str, Build); 6] = [
        ("a table of the same size", |db, version| load(db, 0..100, version)),
        ("a log of the same size", |db, version| put(db, 0..100, version)),
        ("a table and a log of the same sizes", |db, version| {
            put(db, 0..100, version);
            db.flush().unwrap();
            put(db, 50..150, version);
        }),
        ("a longer log", |db, version| put(db, 0..100 + 50 * version, version)),
        ("a shorter log", |db, version| put(db, 0..100 - 50 * version, version)),
        ("more tables", |db, version| {
            (0..=version).for_each(|n| load(db, n * 100..n * 100 + 100, version));
        }),
    ];
    for (name, build) in builds {
        on_each_file_system(|options, path, _| {
            let rebuild = |version| {
                options.destroy(path).unwrap();
                let db = options.open(path).unwrap();
                build(&db, version);
                pairs_of(&db)
            };
            rebuild(0);
            let mut follower = Follower::open(options, path);
            follower.assert_fails_or_shows(&rebuild(1), name);
        });
    }
}

#[test]
fn it_fails_or_shows_exactly_the_restored_database_after_an_older_backup_took_its_place() {
    type Continue = fn(&Db, usize);
    let first: Continue = |db, version| {
        put(db, 0..150, version);
        db.flush().unwrap();
        put(db, 140..160, version);
    };
    let sequels: [(&str, Option<Continue>); 4] = [
        ("no writes", None),
        ("fewer writes", Some(|db, version| put(db, 100..110, version))),
        ("more writes", Some(|db, version| put(db, 100..600, version))),
        ("files of the same numbers and sizes", Some(first)),
    ];
    for (name, sequel) in sequels {
        on_each_file_system(|options, path, store| {
            let db = options.open(path).unwrap();
            load(&db, 0..100, 0);
            put(&db, 50..120, 1);
            let backup = store.create(&db).unwrap();
            db.close().unwrap();
            let restore_and = |write: Option<Continue>, version| {
                options.destroy(path).unwrap();
                store.restore(backup.id, path).unwrap();
                if let Some(write) = write {
                    write(&options.open(path).unwrap(), version);
                }
                Follower::open(options, path)
            };
            let mut follower = restore_and(Some(first), 2);
            follower.assert_fails_or_shows(&restore_and(sequel, 3).first, name);
        });
    }
}

/// About a megabyte, which stays in the memtable.
const MANY: usize = 5000;
/// The log's last block, the zeros reserved after it, and the small files fit in this.
const LITTLE: u64 = (MANY * VALUE_LEN / 8) as u64;

#[track_caller]
fn assert_reads_little(disk: &Disk, reader: &Db, writer: &Db, place: &str) {
    let before = disk.bytes_read();
    reader.catch_up().unwrap();
    let read = disk.bytes_read() - before;
    assert!(read < LITTLE, "{place}: it read {read} bytes");
    assert!(pairs_of(reader) == pairs_of(writer), "{place}");
}

#[test]
fn it_reads_only_what_is_new_in_a_log() {
    let disk = Disk::new();
    let options = Options::new().file_system(disk.clone());
    let writer = options.open("db").unwrap();
    put(&writer, 0..MANY, 0);
    let reader = options.read_only(true).open("db").unwrap();
    assert!(disk.bytes_read() > (MANY * VALUE_LEN) as u64, "reads of the log are not counted");
    assert_reads_little(&disk, &reader, &writer, "with nothing new");
    for version in 1..4 {
        put(&writer, 0..10, version);
        assert_reads_little(&disk, &reader, &writer, "with ten new writes");
    }
}

#[test]
fn it_does_not_read_the_surviving_log_again_after_a_flush_or_a_compaction() {
    let (disk, new_table) = (Disk::new(), Gate::default());
    let gate = new_table.clone();
    disk.intercept(move |call| {
        if call.is(CallKind::Create, "ldb") {
            gate.pass();
        }
        Verdict::Proceed
    });
    let options = Options::new().file_system(disk.clone());
    let writer = options.open("db").unwrap();
    load(&writer, 0..10, 0);
    put(&writer, 0..10, 1);
    let reader = options.read_only(true).open("db").unwrap();

    // The compaction begins with a flush, which is held while the next log fills.
    new_table.close();
    let db = writer.clone();
    let compaction = Task::spawn("compact", move || db.compact(..).unwrap());
    eventually("the flush's table", || new_table.is_holding());
    put(&writer, 5..MANY, 2);
    reader.catch_up().unwrap();
    let tables = writer.tables().unwrap().len();
    new_table.close();
    eventually("the compaction's table", || new_table.is_holding());
    assert_eq!(writer.tables().unwrap().len(), tables + 1);
    assert_reads_little(&disk, &reader, &writer, "after the flush");
    new_table.open();
    compaction.finish();
    assert_reads_little(&disk, &reader, &writer, "after the compaction");
    assert_eq!(reader.tables().unwrap().len(), 1);
}
