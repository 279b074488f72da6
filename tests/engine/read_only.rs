//! Reading beside a writer.

use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;

use stepwell::{Db, ErrorKind, Options};
use stepwell_testkit::leveldb::{LevelDb, Settings};
use stepwell_testkit::threads::eventually;
use stepwell_testkit::{files, pairs_of};

use crate::{fill, key, tiny};

const SLOTS: usize = 300;
const WRITES: usize = 40_000;
/// The writer gets at most twice this far ahead of the reader, so that it cannot finish unwatched.
const LEAD: usize = 2000;

#[test]
fn it_changes_no_file_and_refuses_every_write() {
    let dir = tempfile::tempdir().unwrap();
    fill(&tiny().open(&dir).unwrap(), 500, "value");
    std::fs::remove_file(dir.path().join("LOCK")).unwrap();
    let before = files::contents(dir.path());
    let db = Options::new().read_only(true).open(&dir).unwrap();
    (0..20_000).for_each(|n| db.cursor().seek_ge(key(n % 500)).unwrap());
    let mut transaction = db.transaction();
    transaction.put("key", "value").unwrap();
    for result in [
        db.put("key", "value"),
        db.sync(),
        db.flush(),
        db.compact(..),
        db.delete_range(..),
        db.bulk_load(|_| Ok(())),
        transaction.commit(),
    ] {
        assert_eq!(result.unwrap_err().kind(), ErrorKind::ReadOnly);
    }
    assert_eq!(db.iter().count(), 500);
    db.wait_for_background().unwrap();
    db.close().unwrap();
    assert!(files::contents(dir.path()) == before);
}

#[test]
fn it_reads_on_after_the_writer_has_removed_its_files() {
    for maps in [true, false] {
        let dir = tempfile::tempdir().unwrap();
        let writer = tiny().open(&dir).unwrap();
        fill(&writer, 500, "old");
        let reader = Options::new().read_only(true).mapped_reads(maps).open(&dir).unwrap();
        let (old, snapshot) = (pairs_of(&writer), reader.snapshot());
        fill(&writer, 600, "new");
        writer.compact(..).unwrap();
        assert!(pairs_of(&reader) == old);
        reader.catch_up().unwrap();
        assert!(pairs_of(&reader) == pairs_of(&writer));
        assert!(snapshot.iter().map(Result::unwrap).eq(old));
    }
}

/// Write number `n` goes to slot `n % SLOTS`, so a prefix of the writes holds consecutive numbers.
fn write_in_turn(seen: &AtomicUsize, put: impl Fn(&[u8], &[u8])) {
    for n in 0..WRITES {
        if n % LEAD == 0 {
            eventually("the reader keeps up", || seen.load(SeqCst) + LEAD >= n);
        }
        put(key(n % SLOTS).as_bytes(), format!("{n:0200}").as_bytes());
    }
}

fn writes_seen(db: &Db) -> usize {
    let number = |(_, value)| String::from_utf8(value).unwrap().parse::<usize>().unwrap();
    let mut numbers: Vec<_> = pairs_of(db).into_iter().map(number).collect();
    numbers.sort_unstable();
    let count = numbers.last().map_or(0, |last| last + 1);
    assert!(numbers.into_iter().eq(count.saturating_sub(SLOTS)..count), "not a prefix");
    count
}

fn follow(dir: &Path, write: impl FnOnce(&AtomicUsize) + Send) {
    let options = Options::new().read_only(true).paranoid_checks(true);
    let (reader, seen) = (options.open(dir).unwrap(), AtomicUsize::new(0));
    thread::scope(|scope| {
        let writer = scope.spawn(|| write(&seen));
        while !writer.is_finished() {
            reader.catch_up().unwrap();
            let copy = tempfile::tempdir().unwrap();
            reader.checkpoint(&copy).unwrap();
            let now = writes_seen(&reader);
            assert!(now >= seen.load(SeqCst) && writes_seen(&options.open(dir).unwrap()) >= now);
            assert_eq!(writes_seen(&Db::open(&copy).unwrap()), now);
            seen.store(now, SeqCst);
        }
    });
    reader.catch_up().unwrap();
    assert_eq!(writes_seen(&reader), WRITES);
}

#[test]
fn beside_a_running_writer_it_sees_growing_prefixes() {
    let dir = tempfile::tempdir().unwrap();
    let writer = Options::new().write_buffer_size(64 << 10).open(&dir).unwrap();
    follow(dir.path(), |seen| write_in_turn(seen, |key, value| writer.put(key, value).unwrap()));
}

#[test]
#[ignore = "needs C++ LevelDB: apt-get install libleveldb-dev"]
fn beside_a_running_leveldb_it_sees_growing_prefixes() {
    let dir = tempfile::tempdir().unwrap();
    let open =
        || LevelDb::open(dir.path(), Settings { create: true, ..Default::default() }).unwrap();
    drop(open());
    follow(dir.path(), |seen| {
        let writer = open();
        write_in_turn(seen, |key, value| writer.put(key, value));
    });
}
