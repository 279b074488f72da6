//! Sending, verifying and installing snapshots.

use std::path::Path;

use openraft::storage::RaftStateMachine;
use stepwell_raft::Request;
use stepwell_testkit::disk::Disk;

use crate::cluster::{Cluster, until};
use crate::entries::{StateMachine, apply, build_snapshot, log_id, open, pairs, text};

/// It has a table, since a range delete flushes, and a write after that.
async fn leader() -> StateMachine {
    let mut leader = open(&Disk::new());
    let requests = [
        Request::put("a", "in a table"),
        Request::delete_range("x".."y"),
        Request::put("b", "later"),
    ];
    apply(&mut leader, 0, &[Request::put("x1", "")]).await.unwrap();
    apply(&mut leader, 1, &requests).await.unwrap();
    leader
}

async fn follower_on(disk: &Disk) -> StateMachine {
    let mut follower = open(disk);
    apply(&mut follower, 0, &[Request::put("old", "")]).await.unwrap();
    follower
}

async fn assert_untouched(follower: &StateMachine, disk: &Disk) {
    assert_eq!(text(&follower.data().snapshot()), "old=");
    until("the refused files are gone", || disk.contents("node/snapshots").len() <= 1).await;
}

#[tokio::test]
async fn a_snapshot_that_is_cut_short_or_changed_anywhere_on_its_way_replaces_nothing() {
    let mut sent = Vec::new();
    let snapshot = build_snapshot(&mut leader().await).await.unwrap();
    snapshot.snapshot.send(&mut sent).await.unwrap();
    let disk = Disk::new();
    let mut follower = follower_on(&disk).await;
    for at in 0..sent.len() {
        assert!(follower.data().receive(&mut &sent[..at]).await.is_err(), "cut at {at}");
        let mut changed = sent.clone();
        changed[at] ^= 1 << (at % 8);
        assert!(follower.data().receive(&mut &changed[..]).await.is_err(), "changed at {at}");
    }
    assert_untouched(&follower, &disk).await;

    let before = follower.data().snapshot();
    let received = follower.data().receive(&mut &sent[..]).await.unwrap();
    follower.install_snapshot(&snapshot.meta, received).await.unwrap();
    assert_eq!(text(&follower.data().snapshot()), "a=in a table b=later");
    assert_eq!(before.get("old").unwrap_err().kind(), stepwell::ErrorKind::Closed);
}

#[tokio::test]
async fn a_table_that_is_damaged_on_the_senders_disk_is_not_passed_on() {
    let leaders_disk = Disk::new();
    let mut leader = open(&leaders_disk);
    let mut requests: Vec<_> = (0..100).map(|key| Request::put([key], [key; 1000])).collect();
    requests.push(Request::delete_range([99]..));
    apply(&mut leader, 0, &requests).await.unwrap();
    let snapshot = build_snapshot(&mut leader).await.unwrap();
    let mut files = leaders_disk.contents("node/snapshots").into_iter();
    let (name, mut bytes) =
        files.find(|(name, _)| name.extension().is_some_and(|it| it == "ldb")).unwrap();
    // No lookup of a first or a last key meets this block.
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    leaders_disk.write(Path::new("node/snapshots").join(name), bytes);
    let mut sent = Vec::new();
    snapshot.snapshot.send(&mut sent).await.unwrap();

    let disk = Disk::new();
    let follower = follower_on(&disk).await;
    let error = follower.data().receive(&mut &sent[..]).await.unwrap_err().to_string();
    assert!(error.contains(".ldb") && error.contains("checksum"), "{error}");
    assert_untouched(&follower, &disk).await;
}

#[tokio::test]
async fn a_snapshot_cannot_name_a_file_outside_its_directory() {
    let disk = Disk::new();
    let follower = follower_on(&disk).await;
    for name in ["../../data/000099.log", "/000001.log", "..", "LOCK"] {
        let sent = [&[name.len() as u8], name.as_bytes(), &[0; 13]].concat();
        let error = follower.data().receive(&mut &sent[..]).await.unwrap_err().to_string();
        assert!(error.contains("no name for a file"), "{error}");
    }
    assert_untouched(&follower, &disk).await;
}

#[tokio::test]
async fn a_snapshot_of_other_entries_than_raft_expects_replaces_nothing() {
    let mut snapshot = build_snapshot(&mut leader().await).await.unwrap();
    snapshot.meta.last_log_id = Some(log_id(1, 9));
    let disk = Disk::new();
    let mut follower = follower_on(&disk).await;
    assert!(follower.install_snapshot(&snapshot.meta, snapshot.snapshot).await.is_err());
    assert_untouched(&follower, &disk).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_missed_purged_entries_catches_up_by_snapshot_with_the_request_ids() {
    let mut cluster = Cluster::with(3, |config| config.log_size(20_000)).await;
    cluster.write(1, Request::put("deleted meanwhile", "")).await;
    cluster.node(3).snapshot().await.unwrap();
    let missed_from = cluster.node(3).status().last_index.unwrap() + 20;
    cluster.stop(3).await;

    cluster.write(1, Request::delete("deleted meanwhile")).await;
    let once = Request::put("once", "1").id("once");
    cluster.node(1).write(once.clone()).await.unwrap();
    for number in 0..100 {
        cluster.write(1, Request::put(format!("key {number}"), [b'v'; 1000])).await;
    }
    until("both have purged", || {
        [1, 2].iter().all(|&id| cluster.node(id).status().purged_index > Some(missed_from))
    })
    .await;

    cluster.start(3).await;
    let expected = pairs(&cluster.node(1).snapshot().await.unwrap());
    assert!(pairs(&cluster.node(3).snapshot().await.unwrap()) == expected);
    assert_eq!(expected.len(), 101);

    // Alone, and after a restart, it has only what the snapshot gave it.
    cluster.node(3).remove(1).await.unwrap();
    cluster.node(3).remove(2).await.unwrap();
    cluster.stop(3).await;
    cluster.start(3).await;
    assert!(cluster.node(3).write(once).await.unwrap().is_repeat);
    assert!(pairs(&cluster.node(3).snapshot().await.unwrap()) == expected);
}
