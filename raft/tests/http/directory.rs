//! A node's data as a LevelDB directory.

use std::ops::ControlFlow;

use stepwell::inspect::Inspector;
use stepwell::{BackupStore, Db, Options};

use crate::answers::{Calls, PATIENT, assert_contains, lone_node};
use crate::harness::{Node, wait_until};

#[test]
fn cluster_starts_from_a_copy_of_a_database_and_only_once() {
    let source = tempfile::tempdir().unwrap();
    let db = Db::open(source.path()).unwrap();
    db.put("kept", "1").unwrap();
    db.put("changed", "old").unwrap();
    drop(db);

    let (first, second) = (Node::new(1).flags(PATIENT), Node::new(2).flags(PATIENT));
    let founders = format!("1={},2={}", first.address(), second.address());
    let mut first =
        first.flags(["--cluster", &founders, "--from"]).flags([source.path()]).started();
    let second = second.flags(["--join"]).started();
    assert_eq!(second.client().value("kept").unwrap(), b"1");
    second.client().put("changed", "new");

    assert!(first.terminate().success());
    first.start();
    assert_eq!(first.client().value("changed").unwrap(), b"new");
    assert_eq!(Db::open(source.path()).unwrap().get("changed").unwrap().unwrap(), b"old");
}

#[test]
fn start_from_a_directory_with_no_database_is_refused() {
    let source = tempfile::tempdir().unwrap();
    let mut node = Node::new(1).flags(["--from"]).flags([source.path()]);
    node.spawn();
    assert_eq!(node.wait_for_exit().code(), Some(2));
    assert_contains(&node.stderr(), source.path().to_str().unwrap());
}

#[test]
fn data_is_inspected_and_backed_up_while_the_node_runs() {
    let node = lone_node();
    let mut client = node.client();
    client.put("k", "v");
    let data = node.dir().join("data");

    wait_until("the write to be in the files", || {
        let mut pairs = Vec::new();
        let read = Inspector::open(&data).unwrap().pairs(..[0xff], |key, value| {
            pairs.push([key, b"=", value].concat());
            ControlFlow::Continue(())
        });
        read.is_ok() && pairs == [b"k=v"]
    });

    let scratch = tempfile::tempdir().unwrap();
    let (store, restored) =
        (BackupStore::new(scratch.path().join("store")), scratch.path().join("db"));
    let backup = store.create(&Options::new().read_only(true).open(&data).unwrap()).unwrap();
    client.put("later", "v");
    store.restore(backup.id, &restored).unwrap();
    let successor = Node::new(1).flags(PATIENT).flags(["--from"]).flags([restored]).started();
    assert_eq!(successor.client().keys(""), "k");
}

#[test]
fn directory_serves_one_process_and_one_id() {
    let mut owner = lone_node();
    owner.client().put("k", "v");
    let mut twin = Node::new(1).in_dir(owner.dir());
    twin.spawn();
    assert!(!twin.wait_for_exit().success());
    assert_contains(&twin.stderr(), "in use");

    assert!(owner.terminate().success());
    let mut other = Node::new(2).in_dir(owner.dir());
    other.spawn();
    assert_eq!(other.wait_for_exit().code(), Some(2));
    assert_contains(&other.stderr(), "node 1");
}
