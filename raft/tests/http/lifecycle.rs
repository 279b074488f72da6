//! Starting and stopping.

use std::fs::File;
use std::process::Command;

use rustix::process::Signal;

use crate::answers::{Calls, PATIENT, assert_contains, lone_node, ok, refused};
use crate::harness::{Node, Request, wait_until};
use crate::wire::Wire;

#[test]
fn same_line_restarts_a_node_however_it_ended() {
    let mut node = lone_node();
    for (key, signal) in [("a", Signal::TERM), ("b", Signal::INT), ("c", Signal::KILL)] {
        node.client().put(key, "");
        node.signal(signal);
        assert_eq!(node.wait_for_exit().success(), signal != Signal::KILL);
        node.start();
    }
    assert_eq!(node.client().keys(""), "a b c");
    assert_contains(&node.stderr(), &format!("listening on http://{}\n", node.address()));
}

#[test]
fn sigterm_lets_a_running_request_finish_and_takes_no_new_one() {
    let mut node = lone_node();
    let mut idle = Wire::to(&node);
    ok(idle.send(Request::get("/v1/status").to_bytes()).response());
    let mut running = Wire::announcing(&node, "k", 1);
    assert_eq!(running.response().status, 100);

    node.signal(Signal::TERM);
    assert_eq!(idle.rest(), b"");
    let late = node.client().call(&Request::put("/v1/keys/late", ""));
    refused(&late, 503, "stopped");
    ok(running.send("v").response());
    assert!(node.wait_for_exit().success());
    node.start();
    assert_eq!(node.client().keys(""), "k");
}

#[test]
fn request_that_never_finishes_is_waited_for_until_the_deadline_or_a_second_signal() {
    for (timeout, signals) in [("10ms", 1), ("10m", 2)] {
        let mut node = Node::new(1).flags(["--timeout", timeout, "--client-timeout", "10m"]);
        node.start();
        let mut stuck = Wire::announcing(&node, "k", 1);
        assert_eq!(stuck.response().status, 100);
        for _ in 0..signals {
            node.signal(Signal::TERM);
            wait_until("the signal to be seen", || node.stderr().contains("SIGTERM"));
        }
        assert!(node.wait_for_exit().success());
    }
}

#[test]
fn two_signals_at_once_still_close_the_files() {
    let mut node = lone_node();
    node.pause();
    node.signal(Signal::TERM);
    node.signal(Signal::INT);
    node.resume();
    assert!(node.wait_for_exit().success());
}

#[test]
fn signal_during_the_start_ends_it_cleanly() {
    let scratch = tempfile::tempdir().unwrap();
    let pipe = scratch.path().join("token");
    assert!(Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let mut node = Node::new(1).flags(["--token-file"]).flags([&pipe]);
    node.spawn();
    // This returns once the node has opened the pipe, where it then waits for its token.
    let _writer = File::options().write(true).open(&pipe).unwrap();
    assert!(node.terminate().success());
    assert_contains(&node.stderr(), "during the start");
}

#[test]
#[cfg(target_os = "linux")]
fn node_works_with_a_closed_full_or_unread_stderr() {
    let scratch = tempfile::tempdir().unwrap();
    let pipe = scratch.path().join("unread");
    assert!(Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let mut unread = File::options().read(true).write(true).open(&pipe).unwrap();
    rustix::io::ioctl_fionbio(&unread, true).unwrap();
    while std::io::Write::write(&mut unread, &[0; 4096]).is_ok() {}

    for redirection in ["2>&-", "2>/dev/full", &format!("2>'{}'", pipe.display())] {
        let script = format!(r#"exec "$@" {redirection}"#);
        let mut node = Node::new(1).flags(PATIENT).launched_by(["sh", "-c", &script, "sh"]);
        node.spawn();
        node.wait_until_healthy();
        node.client().put("k", "v");
        assert!(node.terminate().success(), "{redirection}");
    }
}

#[test]
fn node_that_cannot_write_its_files_says_why_and_exits_with_1() {
    // Files may have 1024 blocks, which is at most 1 MiB, and a write beyond that fails.
    let limited = ["sh", "-c", r#"trap '' XFSZ; ulimit -f 1024 && exec "$@""#, "sh"];
    let mut node = Node::new(1).flags(PATIENT).launched_by(limited).started();
    let mut value = vec![0; 2 << 20];
    stepwell_testkit::random::Rng::unseeded().fill(&mut value);
    let response = node.client().call(&Request::put("/v1/keys/k", value));
    assert!(matches!(response.status, 500 | 503), "{response:?}");
    assert_eq!(node.wait_for_exit().code(), Some(1));
    assert_contains(node.stderr().lines().last().unwrap(), "File too large");
}
