//! The pool that all databases share.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;

use stepwell::{Db, Decision, FileSystem};
use stepwell_testkit::disk::{CallKind, Disk, Verdict};
use stepwell_testkit::threads::{Gate, Task};
use stepwell_testkit::{files, pairs_of};

use super::{CHURNED_PAIRS, churn, load, small, system};
use crate::child::{self, Limit};
use crate::{PATH, eventually, key, noise};

fn flush_overlapping_tables(db: &Db, count: usize) {
    for n in 0..count {
        db.put("first", noise(n, 10)).and_then(|()| db.put("last", noise(n, 10))).unwrap();
        db.flush().unwrap();
    }
}

alone! {
    /// With no thread, nothing can wake.
    fn idle_databases_have_no_threads_and_resume_when_a_reader_lets_go() {
        let (root, threads_before) = (tempfile::tempdir().unwrap(), system::threads());
        let path = |n: usize| root.path().join(n.to_string());
        let databases: Vec<_> = (0..30).map(|n| small().open(path(n)).unwrap()).collect();
        databases.iter().for_each(churn);
        let (with_cursor, with_snapshot) = (&databases[0], &databases[1]);
        with_cursor.flush().unwrap();
        let (cursor, snapshot) = (with_cursor.cursor(), with_snapshot.snapshot());
        with_cursor.delete_range(..).unwrap();
        (0..200).for_each(|n| with_snapshot.delete(key(n)).unwrap());
        let is_idle = || system::threads() == threads_before;
        let has_tables = |n| !files::named(&path(n), ".ldb").is_empty();
        eventually("the threads end", is_idle);
        assert!(has_tables(0) && has_tables(1));

        drop(cursor);
        eventually("the cursor's tables are removed", || !has_tables(0));
        drop(snapshot);
        eventually("the snapshot's pairs are reclaimed", || !has_tables(1));
        // Its memtable had a deletion before it fell idle.
        (0..200).for_each(|n| databases[2].delete(key(n)).unwrap());
        eventually("the later deletions are noticed", || !has_tables(2));
        eventually("the threads end again", is_idle);
    }
}

#[test]
fn a_flush_waits_for_no_compaction_and_no_database_for_anothers_disk() {
    let (compactions, disks) = (Gate::default(), Gate::default());
    let on = |disk: &Disk| small().background_threads(1).file_system(disk.clone());
    compactions.close();
    disks.close();
    let stuck: Vec<_> = (1..=8)
        .map(|count| {
            let (disk, gate) = (Disk::new(), compactions.clone());
            let options = on(&disk).compaction_filter(move |_, _| {
                gate.pass();
                Decision::Keep
            });
            let db = options.open(PATH).unwrap();
            flush_overlapping_tables(&db, 4);
            eventually("its compaction begins", || compactions.arrivals() == count);
            flush_overlapping_tables(&db, 1);
            db.put("key", "value").unwrap();
            let gate = disks.clone();
            disk.intercept(move |call| {
                (call.kind == CallKind::Sync).then(|| gate.pass());
                Verdict::Proceed
            });
            Task::spawn("a flush on a slow disk", move || db.flush())
        })
        .collect();
    eventually("every slow flush begins", || disks.arrivals() == 8);
    let db = on(&Disk::new()).open(PATH).unwrap();
    Task::spawn("the database with a sound disk", move || {
        flush_overlapping_tables(&db, 20);
        db.wait_for_background().unwrap();
    })
    .finish();
    compactions.open();
    disks.open();
    stuck.into_iter().for_each(|task| task.finish().unwrap());
}

alone! {
    fn the_pools_size_bounds_the_extra_compactions() {
        for (size, expects_extra) in [(1, false), (4, true)] {
            let (running, most) = (AtomicUsize::new(0), Arc::new(AtomicUsize::new(0)));
            let seen = most.clone();
            let options = small().background_threads(size).compaction_filter(move |_, _| {
                seen.fetch_max(running.fetch_add(1, SeqCst) + 1, SeqCst);
                thread::sleep(std::time::Duration::from_micros(20));
                running.fetch_sub(1, SeqCst);
                Decision::Keep
            });
            let db = options.file_system(Disk::new()).open(PATH).unwrap();
            (0..6000).for_each(|n| db.put(key(n * 7919 % 5000), noise(n, 400)).unwrap());
            db.close().unwrap();
            let most = most.load(SeqCst);
            assert!(most <= size && (most > 1) == expects_extra, "{most} in a pool of {size}");
        }
    }
}

alone! {
    fn a_compaction_uses_as_many_threads_as_the_pool_has() {
        let gate = Gate::default();
        let in_filter = gate.clone();
        let options = small().background_threads(12).compaction_filter(move |_, _| {
            in_filter.pass();
            Decision::Keep
        });
        let db = options.file_system(Disk::new()).open(PATH).unwrap();
        super::load(&db, 1000, 1000, 0);
        gate.close();
        let compaction = Task::spawn("the compaction", move || db.compact(..));
        eventually("twelve threads merge at once", || gate.arrivals() == 12);
        gate.open();
        compaction.finish().unwrap();
    }
}

alone! {
    fn where_no_thread_can_be_started_the_caller_does_the_work() {
        let root = tempfile::tempdir().unwrap();
        system::forbid(libc::SYS_clone3, None, libc::EAGAIN);
        system::forbid(libc::SYS_clone, None, libc::EAGAIN);
        assert!(thread::Builder::new().spawn(|| ()).is_err());
        let options = small().table_size(1 << 10);
        let db = options.open(root.path()).unwrap();
        (0..5).for_each(|_| churn(&db));
        let stats = db.stats().unwrap();
        assert!(stats.levels[0].tables < 4 && stats.last_background_error.is_none(), "{stats:?}");
        assert_eq!(pairs_of(&db).len(), CHURNED_PAIRS);
        load(&db, 700, 1100, 0);
        db.delete_range(key(600)..).unwrap();
        assert_eq!(files::named(root.path(), ".ldb").len(), db.tables().unwrap().len());
        db.flush().and_then(|()| db.compact(..)).and_then(|()| db.wait_for_background()).unwrap();
        db.close().unwrap();
        assert_eq!(pairs_of(&options.open(root.path()).unwrap()).len(), 600);
    }
}

/// Windows refuses while another process has the file mapped.
#[test]
fn a_file_that_cannot_be_removed_yet_is_removed_later() {
    let (disk, is_refusing) = (Disk::new(), Arc::new(AtomicBool::new(true)));
    let db = small().file_system(disk.clone()).open(PATH).unwrap();
    let (refuses, refusals) = (is_refusing.clone(), Gate::default());
    let counter = refusals.clone();
    disk.intercept(move |call| {
        if call.kind != CallKind::Remove || !refuses.load(SeqCst) {
            return Verdict::Proceed;
        }
        counter.pass();
        Verdict::Fail(io::ErrorKind::PermissionDenied)
    });
    churn(&db);
    db.delete_range(..).and_then(|()| db.wait_for_background()).unwrap();
    let first_attempts = refusals.arrivals();
    eventually("a second attempt", || refusals.arrivals() > first_attempts);
    is_refusing.store(false, SeqCst);
    // CURRENT, LOCK, the MANIFEST and one log.
    eventually("the files are gone", || disk.list(PATH.as_ref()).unwrap().len() == 4);
    assert!(db.stats().unwrap().last_background_error.is_none());
}

#[test]
fn the_callers_code_is_dropped_with_the_last_handle_while_the_pool_goes_on() {
    let _other = small().file_system(Disk::new()).open(PATH).unwrap();
    for _ in 0..200 {
        let witness = Arc::new(());
        let held = witness.clone();
        let options = small().file_system(Disk::new()).on_event(move |_| drop(held.clone()));
        let db = options.open(PATH).unwrap();
        flush_overlapping_tables(&db, 1);
        drop((options, db));
        assert_eq!(Arc::strong_count(&witness), 1);
    }
}

alone! {
    fn a_database_whose_log_has_failed_falls_idle_too() {
        let (disk, threads_before) = (Disk::new(), system::threads());
        let db = small().file_system(disk.clone()).open(PATH).unwrap();
        load(&db, 200, 400, 0);
        (0..200).for_each(|n| db.delete(key(n)).unwrap());
        disk.intercept(|call| match call.is(CallKind::Append, "log") {
            true => Verdict::Fail(io::ErrorKind::Other),
            false => Verdict::Proceed,
        });
        db.put("key", "value").unwrap_err();
        eventually("the threads end", || system::threads() == threads_before);
    }
}

alone! {
    fn threads_keep_out_of_a_short_address_space_and_return_when_it_grows() {
        let (root, threads_before) = (tempfile::tempdir().unwrap(), system::threads());
        child::limit(Limit::AddressSpace, Some(system::address_space() + (100 << 20)));
        let db = small().open(root.path()).unwrap();
        churn(&db);
        db.compact(..).unwrap();
        (0..200).for_each(|n| db.delete(key(n)).unwrap());
        assert_eq!(system::threads(), threads_before);

        child::limit(Limit::AddressSpace, None);
        // The pool does not try again at once.
        thread::sleep(std::time::Duration::from_millis(10));
        db.delete(key(0)).unwrap();
        eventually("the space comes back", || files::named(root.path(), ".ldb").is_empty());
    }
}
