//! What a release has stored opens whole. `tests/fixtures/` has a directory for each format.

use std::fs;
use std::path::{Path, PathBuf};

use stepwell::WriteBatch;
use stepwell_raft::{Config, ErrorKind, Node, Request};
use stepwell_testkit::{files, fixtures};

use crate::cluster::{PATIENCE, until};
use crate::entries::{StateMachine, text};

/// Every kind of request. The last one's condition fails.
fn requests() -> [Request; 4] {
    let mut batch = WriteBatch::new();
    batch.extend([
        ("a", Some("1")),
        ("b", Some("2")),
        ("c", Some("3")),
        ("d", None),
        ("e", Some("")),
    ]);
    [
        Request::batch(&batch).if_absent("a").id("batch"),
        Request::delete_range("b".."c").id("range"),
        Request::put(b"\xff", b"\0").if_equal("a", "1").id("put"),
        Request::delete("a").if_equal("e", "").if_absent("c").id("refused"),
    ]
}

/// What the requests lead to.
const PAIRS: &str = r"a=1 c=3 e= \xff=\x00";

fn released_sets() -> Vec<PathBuf> {
    fixtures::released(env!("CARGO_MANIFEST_DIR"), "format-")
}

async fn start(dir: &Path, log_size: u64) -> Node {
    Config::new(7, dir, "127.0.0.1:0").timeout(PATIENCE).log_size(log_size).start().await.unwrap()
}

/// `data` has the requests only in its state machine, and `log` only in its Raft log.
async fn write(set: &Path) {
    for (name, log_size) in [("data", 0), ("log", u64::MAX)] {
        let node = start(&set.join(name), log_size).await;
        for request in requests() {
            let _outcome = node.write(request).await;
        }
        until("it has purged", || {
            log_size > 0 || node.status().purged_index == node.status().applied_index
        })
        .await;
        node.shutdown().await.unwrap();
    }
    fs::remove_dir_all(set.join("log/data")).unwrap();
}

async fn check(set: &Path) {
    for name in ["data", "log"] {
        let copy = files::copy_of(&set.join(name));
        let node = start(copy.path(), u64::MAX).await;
        assert_eq!(text(&node.snapshot().await.unwrap()), PAIRS);
        let [written @ .., refused] = requests();
        for request in written {
            assert!(node.write(request).await.unwrap().is_repeat);
        }
        node.write(Request::delete("c").id("new")).await.unwrap();
        let error = node.write(refused).await.unwrap_err();
        assert_eq!((error.kind(), error.failed_condition()), (ErrorKind::ConditionFailed, Some(1)));
        node.shutdown().await.unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn what_each_release_stored_opens_whole() {
    for set in released_sets() {
        check(&set).await;
    }
}

/// A crash has come between the removal of the old data and the copying of the new.
#[test]
fn an_installation_that_a_release_began_is_finished() {
    for set in released_sets() {
        let snapshot = Path::new("snapshots/0123456789abcdef");
        let database = files::contents(&set.join("data/data")).into_iter();
        let marker = (snapshot.with_extension("installing"), Vec::new());
        let left = database.map(|(name, bytes)| (snapshot.join(name), bytes)).chain([marker]);
        let dir = files::directory_of(left.collect());
        let machine = StateMachine::open(dir.path()).unwrap();
        assert_eq!(text(&machine.data().snapshot()), PAIRS);
    }
}

/// With `STEPWELL_NEW_FIXTURES=<new directory>`, this leaves the nodes there to be committed.
#[tokio::test(flavor = "multi_thread")]
async fn what_this_version_stores_opens_whole() {
    let scratch = tempfile::tempdir().unwrap();
    let set =
        std::env::var_os("STEPWELL_NEW_FIXTURES").map_or(scratch.path().join("set"), PathBuf::from);
    fs::create_dir(&set).unwrap();
    write(&set).await;
    check(&set).await;
}
