//! The log store's syncs, purges and reads. Its entries are of a type that is not ours.

use std::ops::Range;
use std::pin::pin;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, mpsc};

use futures_util::FutureExt;
use openraft::RaftLogReader;
use openraft::entry::RaftEntry;
use openraft::storage::{IOFlushed, RaftLogStorage, RaftLogStorageExt};
use openraft::type_config::TypeConfigExt;
use openraft::type_config::alias::EntryOf;
use stepwell::Options;
use stepwell_raft::storage::LogStore;
use stepwell_testkit::disk::{CallKind, Disk, Verdict};
use tokio::runtime::Builder;

use crate::cluster::until;
use crate::entries::log_id;

openraft::declare_raft_types!(pub(crate) Text: D = String, R = ());

pub(crate) fn open(disk: &Disk) -> LogStore<Text> {
    LogStore::with_file_system("log", disk.clone()).unwrap()
}

pub(crate) fn entries(term: u64, indexes: Range<u64>, size: usize) -> Vec<EntryOf<Text>> {
    indexes
        .map(|index| RaftEntry::new_normal(log_id(term, index), format!("{index:>size$}")))
        .collect()
}

/// Holds up the disk's calls of one kind on one kind of file, for as long as `gate` is locked.
fn hold_up(
    disk: &Disk,
    gate: &Arc<Mutex<()>>,
    kind: CallKind,
    extension: &'static str,
) -> Arc<AtomicUsize> {
    let (gate, count) = (gate.clone(), Arc::new(AtomicUsize::new(0)));
    let counted = count.clone();
    disk.intercept(move |call| {
        if call.is(kind, extension) {
            counted.fetch_add(1, Ordering::SeqCst);
            drop(gate.lock());
        }
        Verdict::Proceed
    });
    count
}

#[tokio::test]
#[allow(clippy::await_holding_lock)]
async fn appends_during_a_sync_return_at_once_are_readable_and_share_the_next_sync() {
    let (disk, gate) = (Disk::new(), Arc::new(Mutex::new(())));
    let mut log = open(&disk);
    let syncs = hold_up(&disk, &gate, CallKind::Sync, "log");
    let closed = gate.lock().unwrap();
    let mut callbacks = Vec::new();
    for index in 0..100 {
        let (done, synced) = Text::oneshot();
        log.append(entries(1, index..index + 1, 10), IOFlushed::signal(done)).await.unwrap();
        callbacks.push(synced);
        until("the first sync has begun", || syncs.load(Ordering::SeqCst) == 1).await;
    }
    assert_eq!(
        log.get_log_reader().await.try_get_log_entries(..).await.unwrap(),
        entries(1, 0..100, 10)
    );
    assert!(callbacks.iter_mut().all(|synced| synced.try_recv().is_err()));

    drop(closed);
    for synced in callbacks {
        synced.await.unwrap().unwrap();
    }
    assert_eq!(syncs.load(Ordering::SeqCst), 2);
}

#[tokio::test]
#[allow(clippy::await_holding_lock)]
async fn appends_go_on_while_a_purge_frees_its_space() {
    let (disk, gate) = (Disk::new(), Arc::new(Mutex::new(())));
    let mut log = open(&disk);
    for first in (0..1200).step_by(100) {
        log.blocking_append(entries(1, first..first + 100, 10_000)).await.unwrap();
    }
    // After this open, every entry is in a table and no flush is due.
    drop(log);
    let mut log = open(&disk);
    assert!(disk.used() > 12_000_000);

    let tables = hold_up(&disk, &gate, CallKind::Create, "ldb");
    let closed = gate.lock().unwrap();
    log.purge(log_id(1, 1189)).await.unwrap();
    until("the purge is rewriting a table", || tables.load(Ordering::SeqCst) > 0).await;
    for index in 1200..1220 {
        log.blocking_append(entries(1, index..index + 1, 10_000)).await.unwrap();
    }
    drop(closed);

    until("the space is free", || disk.used() < 1_000_000).await;
    let kept = log.get_log_reader().await.try_get_log_entries(..).await.unwrap();
    assert_eq!(kept, entries(1, 1190..1220, 10_000));
}

#[tokio::test]
async fn a_read_for_replication_is_bounded_in_bytes_and_has_no_gap_between_disk_and_memory() {
    let mut log = open(&Disk::new());
    let mut all = entries(1, 0..100, 60_000);
    all.extend(
        (100..102).map(|index| RaftEntry::new_normal(log_id(1, index), "x".repeat(1_500_000))),
    );
    for entry in &all {
        log.blocking_append([entry.clone()]).await.unwrap();
    }
    let mut reader = log.get_log_reader().await;
    for start in 0..102 {
        let read = reader.limited_get_log_entries(start, 200).await.unwrap();
        assert!((1..=18).contains(&read.len()), "{} entries from {start}", read.len());
        assert!(read == all[start as usize..][..read.len()], "from {start}");
    }
    assert!(reader.try_get_log_entries(..).await.unwrap() == all);
}

#[tokio::test]
async fn after_a_failed_write_the_log_takes_nothing_that_would_leave_a_hole() {
    let disk = Disk::new();
    let mut log = open(&disk);
    log.blocking_append(entries(1, 0..2, 10)).await.unwrap();
    disk.set_capacity(disk.used());
    assert!(log.blocking_append(entries(1, 2..4, 10)).await.is_err());
    disk.heal();
    assert!(log.blocking_append(entries(1, 4..6, 10)).await.is_err());
    drop(log);
    assert_eq!(open(&disk).get_log_state().await.unwrap().last_log_id, Some(log_id(1, 1)));
}

#[tokio::test]
async fn a_read_that_meets_a_missing_entry_fails() {
    let disk = Disk::new();
    open(&disk).blocking_append(entries(1, 0..10, 10)).await.unwrap();
    let fifth = [&b"e"[..], &5u64.to_be_bytes()].concat();
    Options::new().file_system(disk.clone()).open("log").unwrap().delete(fifth).unwrap();

    let mut log = open(&disk);
    let mut reader = log.get_log_reader().await;
    for indexes in [0..10, 3..6, 5..6, 5..8] {
        let error = reader.try_get_log_entries(indexes.clone()).await.unwrap_err();
        assert!(error.to_string().contains("lacks entry 5"), "{error}");
        assert!(reader.limited_get_log_entries(indexes.start, indexes.end).await.is_err());
    }
    assert_eq!(reader.try_get_log_entries(..5).await.unwrap(), entries(1, 0..5, 10));
    assert_eq!(reader.try_get_log_entries(6..).await.unwrap(), entries(1, 6..10, 10));
}

#[tokio::test]
async fn a_read_fails_if_the_first_entry_after_a_purge_is_missing() {
    let disk = Disk::new();
    let mut log = open(&disk);
    log.blocking_append(entries(1, 0..10, 10)).await.unwrap();
    log.purge(log_id(1, 4)).await.unwrap();
    drop(log);
    let fifth = [&b"e"[..], &5u64.to_be_bytes()].concat();
    Options::new().file_system(disk.clone()).open("log").unwrap().delete(fifth).unwrap();

    let error = open(&disk).get_log_reader().await.try_get_log_entries(5..8).await.unwrap_err();
    assert!(error.to_string().contains("lacks entry 5"), "{error}");
}

#[tokio::test]
async fn a_gap_after_a_purge_is_a_hole_before_a_reopen_as_well_as_after() {
    for purges_first in [true, false] {
        let disk = Disk::new();
        let mut log = open(&disk);
        if purges_first {
            log.purge(log_id(1, 4)).await.unwrap();
        }
        log.blocking_append(entries(1, 8..10, 10)).await.unwrap();
        log.purge(log_id(1, 4)).await.unwrap();
        let before = log.get_log_reader().await.try_get_log_entries(..).await.unwrap_err();
        drop(log);
        let after = open(&disk).get_log_reader().await.try_get_log_entries(..).await.unwrap_err();
        for error in [before, after] {
            assert!(error.to_string().contains("lacks entry 5"), "{error}");
        }
    }
}

#[test]
fn a_read_does_not_show_a_truncation_that_came_after_its_start() {
    let runtime = Builder::new_current_thread().max_blocking_threads(1).build().unwrap();
    runtime.block_on(async {
        // The first half is only in the database, and the second in memory.
        let disk = Disk::new();
        open(&disk).blocking_append(entries(1, 0..10, 10)).await.unwrap();
        let mut log = open(&disk);
        log.blocking_append(entries(1, 10..20, 10)).await.unwrap();

        // The read of the database waits for the only blocking thread.
        let (release, released) = mpsc::channel::<()>();
        tokio::task::spawn_blocking(move || released.recv());
        let mut reader = log.get_log_reader().await;
        let mut read = pin!(reader.try_get_log_entries(..));
        assert!(read.as_mut().now_or_never().is_none());

        log.truncate_after(Some(log_id(1, 4))).await.unwrap();
        log.blocking_append(entries(2, 5..20, 10)).await.unwrap();
        drop(release);
        assert_eq!(read.await.unwrap(), entries(1, 0..20, 10));
    });
}

#[tokio::test]
async fn a_purge_of_what_is_purged_already_brings_nothing_back() {
    let disk = Disk::new();
    let mut log = open(&disk);
    log.blocking_append(entries(1, 0..10, 10)).await.unwrap();
    log.purge(log_id(1, 7)).await.unwrap();
    log.purge(log_id(1, 3)).await.unwrap();
    drop(log);

    let mut log = open(&disk);
    assert_eq!(log.get_log_state().await.unwrap().last_purged_log_id, Some(log_id(1, 7)));
    let kept = log.get_log_reader().await.try_get_log_entries(..).await.unwrap();
    assert_eq!(kept, entries(1, 8..10, 10));
}

#[tokio::test]
async fn a_log_with_damage_before_its_end_is_refused() {
    let disk = Disk::new();
    let mut log = open(&disk);
    for index in 0..20 {
        log.blocking_append(entries(1, index..index + 1, 5000)).await.unwrap();
    }
    drop(log);
    let is_wal =
        |(path, _): &(std::path::PathBuf, _)| path.extension().is_some_and(|it| it == "log");
    let (name, mut bytes) = disk.contents("log").into_iter().find(is_wal).unwrap();
    bytes[10_000] ^= 1;
    disk.write(std::path::Path::new("log").join(&name), bytes);
    let error = LogStore::<Text>::with_file_system("log", disk).unwrap_err().to_string();
    assert!(error.contains(name.to_str().unwrap()), "{error}");
}

#[test]
fn another_programs_database_and_a_later_format_are_not_taken_for_a_log() {
    for (key, cause) in [("user:1", "another program"), ("meta/format", "needs a later Stepwell")] {
        let disk = Disk::new();
        Options::new().file_system(disk.clone()).open("log").unwrap().put(key, "2").unwrap();
        let error = LogStore::<Text>::with_file_system("log", disk).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
