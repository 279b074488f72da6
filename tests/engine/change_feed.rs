//! Positions, and the feed of changes after one.

use std::collections::BTreeSet;
use std::ops::Bound::{Excluded, Included};
use std::path::Path;
use std::thread;
use std::time::Duration;

use stepwell::{
    Change, Content, Db, ErrorKind, Feed, FileSystem, MemoryFileSystem, Options, Position,
    WriteBatch,
};
use stepwell_testkit::disk::{CallKind, Disk, Verdict};
use stepwell_testkit::leveldb::{LevelDb, Settings};
use stepwell_testkit::random::Rng;
use stepwell_testkit::threads::{Gate, Task, eventually};
use stepwell_testkit::{files, pairs_of};

use crate::{key, noise, tiny, tiny_in_memory};

const PLENTY: u64 = 1 << 30;
const LONG: Duration = Duration::from_secs(3600);

/// What is durable now.
pub(crate) fn drain(feed: &mut Feed) -> stepwell::Result<Vec<Change>> {
    std::iter::from_fn(|| feed.next_timeout(Duration::ZERO).transpose()).collect()
}

pub(crate) fn changes(db: &Db, since: &Position) -> stepwell::Result<Vec<Change>> {
    drain(&mut db.changes_since(since)?)
}

/// A batch as its keys, with a minus before those that it deletes.
fn describe(change: &Change) -> String {
    let keys = |batch: &WriteBatch| {
        let shown = |(key, value): (&[u8], Option<&[u8]>)| {
            format!("{}{}", if value.is_some() { "" } else { "-" }, key.escape_ascii())
        };
        batch.iter().map(shown).collect::<Vec<_>>().join(" ")
    };
    match change.content() {
        Content::Batch(batch) => keys(batch),
        Content::DeleteRange { start: Included(start), end: Excluded(end) } => {
            format!("{}..{}", start.escape_ascii(), end.escape_ascii())
        }
        Content::LoadPart { pairs, is_first: true, is_last: true } => {
            format!("load {}", keys(pairs))
        }
        other => format!("{other:?}"),
    }
}

fn described(db: &Db, since: &Position) -> Vec<String> {
    changes(db, since).unwrap().iter().map(describe).collect()
}

fn refusal(db: &Db, since: &Position) -> ErrorKind {
    changes(db, since).unwrap_err().kind()
}

#[test]
fn every_kind_of_write_is_one_change_that_names_the_one_before() {
    let options = tiny_in_memory().keep_changes(PLENTY);
    let db = options.open("db").unwrap().tracked();
    assert_eq!(db.position().unwrap(), Position::START);
    let mut positions = vec![Position::START];
    let mut note = |written: stepwell::Result<()>| {
        written.unwrap();
        assert_eq!(db.last_write().unwrap(), db.position().unwrap());
        positions.push(db.snapshot().position().unwrap());
    };
    note(db.put("a", "1"));
    note(db.write(&[("b", Some("2")), ("a", None)].into_iter().collect()));
    note(db.delete_range("b".."c"));
    note(db.transact(|transaction| transaction.put("c", "3").and(transaction.put("d", "4"))));
    note(db.bulk_load(|loader| loader.put("e", "5").and(loader.put("f", "6"))));
    note(db.bulk_load(|_| Ok(())));
    note(db.update("c", |_| None).map(drop));
    note(db.keyspace("g/").put("h", "7"));
    // None of these is a change.
    db.write(&WriteBatch::new()).and(db.delete_range("z".."a")).and(db.compact(..)).unwrap();
    assert!(!db.compare_and_swap("d", None, None).unwrap());
    db.bulk_load(|loader| loader.put("y", "").and(loader.put("x", ""))).unwrap_err();

    let expected = ["a", "b -a", "b..c", "c d", "load e f", "load ", "-c", "g/h"];
    let check = |db: &Db| {
        for (index, position) in positions.iter().enumerate() {
            assert_eq!(described(db, &position.to_string().parse().unwrap()), expected[index..]);
        }
        let found = changes(db, &Position::START).unwrap();
        assert!(found.iter().map(Change::position).eq(positions[1..].iter().copied()));
        assert!(found.iter().map(Change::previous).eq(positions[..8].iter().copied()));
        assert_eq!(db.position().unwrap(), positions[8]);
    };
    assert!(positions.is_sorted_by(|a, b| a < b));
    check(&db);
    check(&options.clone().read_only(true).open("db").unwrap());
    db.close().unwrap();
    check(&options.clone().read_only(true).open("db").unwrap());
    check(&options.open("db").unwrap());
}

#[test]
fn writers_that_share_a_sync_each_get_their_own_change_and_position() {
    let (disk, gate) = (Disk::new(), Gate::default());
    let db = Options::new().file_system(disk.clone()).keep_changes(PLENTY).open("db").unwrap();
    let held = gate.clone();
    disk.intercept(move |call| {
        if call.is(CallKind::Sync, "log") {
            held.pass();
        }
        Verdict::Proceed
    });
    gate.close();
    let write = |number: usize| {
        let db = db.tracked();
        let task = Task::spawn("a writer", move || {
            let (first, second) = (key(2 * number), key(2 * number + 1));
            if number.is_multiple_of(2) {
                db.write_sync(&[(&first, Some("")), (&second, Some(""))].into_iter().collect())?;
            } else {
                let mut transaction = db.transaction();
                transaction.put(&first, "").and(transaction.put(&second, ""))?;
                transaction.commit_sync()?;
            }
            Ok::<_, stepwell::Error>((format!("{first} {second}"), db.last_write()?.to_string()))
        });
        task.settle();
        task
    };
    let writers: Vec<_> = (0..7).map(write).collect();
    gate.open();
    let written: BTreeSet<_> = writers.into_iter().map(|task| task.finish().unwrap()).collect();
    assert_eq!(gate.arrivals(), 2);
    let found = changes(&db, &Position::START).unwrap();
    let found = found.iter().map(|change| (describe(change), change.position().to_string()));
    assert_eq!(found.collect::<BTreeSet<_>>(), written);
}

#[test]
fn a_change_comes_only_once_it_is_synced_and_no_write_waits_for_that() {
    let dir = tempfile::tempdir().unwrap();
    let options = Options::new().keep_changes(PLENTY).change_sync_delay(LONG);
    let db = options.open(&dir).unwrap();
    let reader = options.read_only(true).open(&dir).unwrap();
    db.put("key", "value").unwrap();
    // A feed may begin where the database is not durable yet.
    reader.catch_up().unwrap();
    let ahead = [&db, &reader].map(|db| db.changes_since(&db.position().unwrap()).unwrap());
    let feeds = [&db, &reader].map(|db| db.changes_since(&Position::START).unwrap());
    db.put("later", "value").unwrap();
    let mut feeds: Vec<_> = feeds.into_iter().chain(ahead).collect();
    let mut counts = || feeds.iter_mut().map(|it| drain(it).unwrap().len()).collect::<Vec<_>>();
    assert_eq!(counts(), [0; 4]);
    db.sync().unwrap();
    assert_eq!(counts(), [2, 2, 1, 1]);
}

#[test]
fn a_waiting_feed_is_woken_by_the_writers_own_sync_and_by_the_close() {
    let db = tiny_in_memory().keep_changes(PLENTY).open("db").unwrap();
    let mut feed = db.changes_since(&Position::START).unwrap();
    let waiting = Task::spawn("a feed", move || (feed.next_timeout(Duration::MAX), feed));
    waiting.settle();
    db.put("key", "value").unwrap();
    let (change, mut feed) = waiting.finish();
    assert_eq!(describe(&change.unwrap().unwrap()), "key");

    let waiting = Task::spawn("a feed", move || feed.next_timeout(Duration::MAX));
    waiting.settle();
    db.close().unwrap();
    assert_eq!(waiting.finish().unwrap_err().kind(), ErrorKind::Closed);
}

#[test]
fn a_feed_of_a_read_only_handle_follows_a_busy_writer_through_its_restarts() {
    const WRITES: usize = 6000;
    let dir = tempfile::tempdir().unwrap();
    let options = tiny().write_buffer_size(32 << 10).table_size(32 << 10).keep_changes(PLENTY);
    options.open(&dir).unwrap().close().unwrap();
    let reader = options.clone().read_only(true).open(&dir).unwrap();
    let mut feed = reader.changes_since(&Position::START).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| {
            for numbers in Vec::from_iter(0..WRITES).chunks(500) {
                let db = options.open(&dir).unwrap();
                for &number in numbers {
                    match number % 333 {
                        0 => db.bulk_load(|loader| loader.put(key(number), "")).unwrap(),
                        _ => db.put(key(number), noise(number, 100)).unwrap(),
                    }
                }
            }
        });
        for number in 0..WRITES {
            let change = feed.next_timeout(Duration::from_secs(60)).unwrap().unwrap();
            assert_eq!(describe(&change).trim_start_matches("load "), key(number));
        }
    });
    assert!(drain(&mut feed).unwrap().is_empty());
}

#[test]
fn such_a_feed_holds_no_table_and_ends_only_when_its_handle_is_closed() {
    let disk = Disk::new();
    let options = Options::new().file_system(disk.clone());
    options.open("db").unwrap().put("large", noise(0, 1 << 20)).unwrap();
    let db = options.clone().keep_changes(PLENTY).open("db").unwrap();
    let open = || options.clone().read_only(true).open("db").unwrap();
    let mut feed = open().changes_since(&db.position().unwrap()).unwrap();
    db.delete_range(..).unwrap();
    eventually("the table's space comes back", || disk.used() < 500_000);
    assert_eq!(drain(&mut feed).unwrap().len(), 1);

    let reader = open();
    let mut feed = reader.changes_since(&feed.position()).unwrap();
    reader.close().unwrap();
    assert_eq!(drain(&mut feed).unwrap_err().kind(), ErrorKind::Closed);
}

fn kept_files(file_system: &dyn FileSystem, dir: &str) -> Vec<u64> {
    let names = file_system.list(dir.as_ref()).unwrap().into_iter();
    let kept = names.filter(|name| name.to_string_lossy().starts_with("CHANGES-"));
    let kept = kept.filter(|name| name != "CHANGES-HEAD");
    kept.map(|name| file_system.file_size(&Path::new(dir).join(name)).unwrap()).collect()
}

#[test]
fn the_history_stays_within_its_limit_and_what_is_gone_is_an_error() {
    const LIMIT: u64 = 100 << 10;
    let files = MemoryFileSystem::new();
    let options = Options::new().file_system(files.clone()).write_buffer_size(16 << 10);
    let db = options.clone().keep_changes(LIMIT).open("db").unwrap();
    let mut slow = db.changes_since(&Position::START).unwrap();
    let positions: Vec<_> = (0..1000)
        .map(|number| db.put(key(number), noise(number, 500)).and(db.position()).unwrap())
        .collect();
    db.flush().unwrap();
    let kept: u64 = kept_files(&files, "db").iter().sum();
    assert!((LIMIT / 2..=LIMIT).contains(&kept), "{kept}");
    assert!((kept..=LIMIT).contains(&db.stats().unwrap().kept_change_bytes));
    for (index, position) in positions.iter().enumerate().step_by(7) {
        match changes(&db, position) {
            Ok(found) => assert_eq!(found.len(), 999 - index),
            Err(error) => assert!(error.kind() == ErrorKind::ChangesGone && index < 900, "{error}"),
        }
    }
    assert_eq!(drain(&mut slow).unwrap_err().kind(), ErrorKind::ChangesGone);
    assert_eq!(slow.position(), Position::START);

    // A load over the limit takes all of the history with it.
    db.bulk_load(|loader| loader.put("large", noise(0, 200 << 10))).unwrap();
    assert_eq!(
        (kept_files(&files, "db"), refusal(&db, &positions[999])),
        (vec![], ErrorKind::ChangesGone)
    );
    assert!(described(&db, &db.position().unwrap()).is_empty());
}

#[test]
fn a_feed_that_keeps_up_reads_a_log_that_was_removed_for_the_limit() {
    let db = tiny_in_memory().keep_changes(1).open("db").unwrap();
    let mut feed = db.changes_since(&Position::START).unwrap();
    db.put("a", "").and(db.sync()).unwrap();
    assert_eq!(drain(&mut feed).unwrap().len(), 1);
    db.put("b", "").and(db.flush()).and(db.put("c", "")).and(db.sync()).unwrap();
    assert_eq!(drain(&mut feed).unwrap().iter().map(describe).collect::<Vec<_>>(), ["b", "c"]);
}

#[test]
fn the_setting_is_remembered_until_it_is_zero() {
    let files = MemoryFileSystem::new();
    let options = Options::new().file_system(files.clone());
    let db = options.open("db").unwrap();
    db.put("before", "").unwrap();
    assert_eq!(db.position().unwrap_err().kind(), ErrorKind::Unrecorded);
    assert_eq!(refusal(&db, &Position::START), ErrorKind::Unrecorded);
    drop(db);
    assert!(kept_files(&files, "db").is_empty());

    let start = options.clone().keep_changes(PLENTY).open("db").unwrap().position().unwrap();
    options.open("db").unwrap().put("unnamed", "").unwrap();
    let db = options.open("db").unwrap();
    assert_eq!(described(&db, &start), ["unnamed"]);
    assert_eq!(refusal(&db, &Position::START), ErrorKind::ChangesGone);
    let last_kept = db.position().unwrap();
    drop(db);

    let db = options.clone().keep_changes(0).open("db").unwrap();
    db.put("not kept", "").unwrap();
    assert_eq!((kept_files(&files, "db"), refusal(&db, &start)), (vec![], ErrorKind::Unrecorded));
    drop(db);
    let db = options.clone().keep_changes(PLENTY).open("db").unwrap();
    assert_eq!(refusal(&db, &last_kept), ErrorKind::ChangesGone);
    db.put("last", "").and(db.close()).and(options.destroy("db")).unwrap();
    assert!(files.list("db".as_ref()).is_err());
}

#[test]
fn a_lower_limit_frees_a_full_disk_even_after_a_crash() {
    for limit in [0, 4096] {
        let disk = Disk::new();
        let db = Options::new().file_system(disk.clone()).keep_changes(PLENTY).open("db").unwrap();
        db.put("key", noise(0, 500_000))
            .and(db.flush())
            .and(db.put("last", noise(1, 50_000)))
            .unwrap();
        let killed = disk.image().restore();
        killed.set_capacity(killed.used());
        let options = Options::new().file_system(killed);
        assert_eq!(options.open("db").unwrap_err().kind(), ErrorKind::Io);
        assert_eq!(pairs_of(&options.keep_changes(limit).open("db").unwrap()).len(), 2);
    }
}

#[test]
fn a_feed_that_keeps_up_does_not_list_the_directory() {
    let (disk, listings) = (Disk::new(), Gate::default());
    let db = Options::new().file_system(disk.clone()).keep_changes(PLENTY).open("db").unwrap();
    let (mut feed, counter) = (db.changes_since(&Position::START).unwrap(), listings.clone());
    disk.intercept(move |call| {
        if call.kind == CallKind::List {
            counter.pass();
        }
        Verdict::Proceed
    });
    for _ in 0..10 {
        db.put("key", "").and(db.delete_range(..)).unwrap();
        assert_eq!(drain(&mut feed).unwrap().len(), 2);
    }
    assert_eq!(listings.arrivals(), 0);
}

#[test]
fn a_position_that_a_power_cut_took_back_never_means_a_later_write() {
    let disk = Disk::new();
    let options = Options::new().keep_changes(PLENTY).change_sync_delay(LONG);
    let db = options.clone().file_system(disk.clone()).open("db").unwrap();
    db.put("kept", "").and(db.sync()).unwrap();
    let (kept, lost) = (db.position().unwrap(), db.put("lost", "").and(db.position()).unwrap());
    let reboot = |seed| disk.image().after_power_cut(&mut Rng::with_seed(seed));
    let mut reopened = (0..100).map(|seed| options.clone().file_system(reboot(seed)).open("db"));
    let db = reopened.find(|db| !db.as_ref().unwrap().contains_key("lost").unwrap());
    let db = db.unwrap().unwrap();
    assert_eq!(refusal(&db, &lost), ErrorKind::OtherHistory);
    for _ in 0..2 {
        db.put("new", "").and(db.sync()).unwrap();
        assert_eq!(refusal(&db, &lost), ErrorKind::OtherHistory);
        assert_eq!(lost.partial_cmp(&db.position().unwrap()), None);
    }
    assert_eq!(described(&db, &kept), ["new", "new"]);
}

#[test]
fn a_copied_restored_repaired_or_unrelated_database_has_another_history() {
    let (dir, options) = (tempfile::tempdir().unwrap(), Options::new().keep_changes(PLENTY));
    let write = |dir: &Path, key: &str| {
        let db = options.open(dir).unwrap();
        db.put(key, "").and(db.position()).unwrap()
    };
    let shared = write(dir.path(), "shared");
    let copy = files::copy_of(dir.path());
    let (ours, theirs) = (write(dir.path(), "ours"), write(copy.path(), "theirs"));
    let unrelated = write(tempfile::tempdir().unwrap().path(), "unrelated");
    let further = write(copy.path(), "further");
    for is_read_only in [true, false] {
        let db = options.clone().read_only(is_read_only).open(&dir).unwrap();
        assert_eq!(described(&db, &shared), ["ours"]);
        for position in [theirs, unrelated, further] {
            assert_eq!(db.changes_since(&position).unwrap_err().kind(), ErrorKind::OtherHistory);
        }
    }

    options.repair(&dir).unwrap();
    assert_eq!(refusal(&options.open(&dir).unwrap(), &ours), ErrorKind::OtherHistory);
    assert_eq!(files::named(&dir.path().join("lost"), "CHANGES-").len(), 2);
}

/// `visit` opens the directory in another engine, and puts the key `foreign` if it is to write.
pub(crate) fn check_other_engine(visit: impl Fn(&Path, bool)) {
    let (dir, options) = (tempfile::tempdir().unwrap(), Options::new().keep_changes(PLENTY));
    let db = options.open(&dir).unwrap();
    db.put("a", "1").and(db.delete_range("x".."y")).and(db.put("b", "2")).unwrap();
    let before = db.position().unwrap();
    drop(db);
    visit(dir.path(), false);
    assert_eq!(described(&options.open(&dir).unwrap(), &Position::START), ["a", "x..y", "b"]);

    visit(dir.path(), true);
    let reader = options.clone().read_only(true).open(&dir).unwrap();
    assert_eq!(reader.position().unwrap_err().kind(), ErrorKind::Unrecorded);
    assert_eq!(refusal(&reader, &Position::START), ErrorKind::Unrecorded);
    let db = options.open(&dir).unwrap();
    let after = db.position().unwrap();
    db.put("c", "3").and(db.sync()).unwrap();
    let mut feed = db.changes_since(&Position::START).unwrap();
    assert_eq!(drain(&mut feed).unwrap_err().kind(), ErrorKind::Unrecorded);
    assert_eq!((feed.position(), refusal(&db, &before)), (before, ErrorKind::Unrecorded));
    assert_eq!((described(&db, &after), pairs_of(&db).len()), (vec!["c".into()], 4));
}

#[test]
#[ignore = "needs C++ LevelDB"]
fn what_cpp_leveldb_wrote_is_an_error_and_what_it_only_read_is_not() {
    check_other_engine(|path, writes| {
        let db = LevelDb::open(path, Settings { paranoid: true, create: false }).unwrap();
        assert_eq!(db.pairs().unwrap(), [(b"a".into(), b"1".into()), (b"b".into(), b"2".into())]);
        if writes {
            db.put(b"foreign", b"");
        }
    });
}

#[test]
fn so_are_the_writes_that_another_engine_has_recovered_after_a_crash() {
    let (dir, options) = (tempfile::tempdir().unwrap(), Options::new().keep_changes(PLENTY));
    let db = options.clone().mapped_log(false).open(&dir).unwrap();
    let positions =
        ["a", "b"].map(|key| db.put(key, "").and(db.sync()).and(db.position()).unwrap());
    let crashed = files::copy_of(dir.path());
    let foreign = rusty_leveldb::Options { reuse_logs: false, ..Default::default() };
    drop(rusty_leveldb::DB::open(crashed.path(), foreign).unwrap());
    let db = options.open(&crashed).unwrap();
    assert_eq!(positions.map(|position| refusal(&db, &position)), [ErrorKind::Unrecorded; 2]);
}

#[test]
fn so_is_what_an_engine_appended_to_the_last_log() {
    check_other_engine(|path, writes| {
        let options = rusty_leveldb::Options { reuse_logs: true, ..Default::default() };
        let mut db = rusty_leveldb::DB::open(path, options).unwrap();
        if writes {
            db.put(b"foreign", b"").and(db.flush()).unwrap();
        }
    });
}

#[test]
fn damaged_or_missing_changes_are_an_error_and_never_a_gap() {
    let (dir, options) = (tempfile::tempdir().unwrap(), Options::new().keep_changes(PLENTY));
    let db = options.open(&dir).unwrap();
    db.put("a", "").and(db.put("b", "")).and(db.delete_range("c".."d")).unwrap();
    db.bulk_load(|loader| loader.put("e", "")).and(db.put("f", "")).and(db.close()).unwrap();
    let expected = ["a", "b", "c..d", "load e", "f"];
    let originals = files::contents(dir.path());
    // The load's own file is empty, and the head names it too.
    let kept = originals
        .iter()
        .filter(|(name, bytes)| name.to_string_lossy().contains('_') && !bytes.is_empty());
    assert_eq!(kept.clone().count(), 4);
    for (name, bytes) in kept {
        let cut = (0..bytes.len()).step_by(5).map(|len| Some(bytes[..len].to_vec()));
        for damaged in cut.chain([None]) {
            let mut contents = originals.clone();
            contents.remove(name);
            contents.extend(damaged.map(|bytes| (name.clone(), bytes)));
            let copy = files::directory_of(contents);
            let db = options.clone().read_only(true).open(&copy).unwrap();
            let mut found = Vec::new();
            let read = db.changes_since(&Position::START).and_then(|mut feed| {
                while let Some(change) = feed.next_timeout(Duration::ZERO)? {
                    found.push(describe(&change));
                }
                Ok(())
            });
            assert!(found == expected[..found.len()], "{name:?}");
            let (error, is_there) = (read.unwrap_err(), copy.path().join(name).exists());
            let expected_kind = match (is_there, found.is_empty()) {
                (true, _) => ErrorKind::Corruption,
                (false, true) => ErrorKind::ChangesGone,
                (false, false) => ErrorKind::Unrecorded,
            };
            assert_eq!(error.kind(), expected_kind);
            assert!(!error.to_string().contains("stepwell repair"), "{error}");
        }
    }
}

#[test]
fn what_a_compaction_filter_removes_is_no_change() {
    let options = tiny_in_memory().compaction_filter(|_, _| stepwell::Decision::Remove);
    let db = options.keep_changes(PLENTY).open("db").unwrap();
    let written = db.put("key", "").and(db.position()).unwrap();
    db.compact(..).unwrap();
    eventually("the pair is removed", || pairs_of(&db).is_empty());
    assert_eq!(
        (db.position().unwrap(), described(&db, &Position::START)),
        (written, vec!["key".into()])
    );
}
