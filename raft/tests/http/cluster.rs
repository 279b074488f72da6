//! Several nodes: forwarding, membership and the loss of the quorum.

use rustix::process::Signal;
use serde_json::json;

use crate::answers::{Calls, PATIENT, lone_node, ok, refused};
use crate::harness::{Client, Cluster, Node, Request, wait_for, wait_until};
use crate::wire::Wire;

fn add(id: u64, node: &Node) -> Request {
    Request::post("/v1/members", json!({"id": id, "address": node.address()}).to_string())
}

/// Each member's id, and whether it votes.
fn members(client: &mut Client) -> Vec<(u64, bool)> {
    let answer = ok(client.call(&Request::get("/v1/members"))).json();
    let members = answer["members"].as_array().unwrap().iter();
    members.map(|it| (it["id"].as_u64().unwrap(), it["is_voter"].as_bool().unwrap())).collect()
}

/// A change of membership is idempotent, and an election may cut it short.
#[track_caller]
fn change(client: &mut Client, request: &Request) {
    wait_until("a change of membership", || {
        let response = client.call(request);
        assert!(matches!(response.status, 200 | 503), "{response:?}");
        response.status == 200
    });
}

#[test]
fn any_node_reads_what_any_node_has_written() {
    let cluster = Cluster::start(3, &PATIENT);
    std::thread::scope(|scope| {
        for writer in 0..12 {
            let mut clients: Vec<_> = cluster.nodes.iter().map(Node::client).collect();
            scope.spawn(move || {
                for round in 0..6 {
                    let (key, value) = (format!("{writer}"), format!("{writer} {round}"));
                    clients[(writer + round) % 3].put(&key, &value);
                    for client in &mut clients {
                        assert_eq!(client.value(&key).unwrap(), value.as_bytes());
                    }
                }
            });
        }
    });
}

#[test]
fn member_is_added_promoted_and_removed() {
    let first = lone_node();
    let second = Node::new(2).flags(PATIENT).flags(["--join"]).started();
    let (mut to_first, mut to_second) = (first.client(), second.client());
    to_first.put("k", "v");
    refused(&to_first.call(&Request::post("/v1/members/2/promote", "")), 404, "unknown_member");
    refused(&to_first.call(&Request::delete("/v1/members/1")), 409, "membership_refused");

    change(&mut to_first, &add(2, &second));
    assert_eq!(members(&mut to_second), [(1, true), (2, false)]);
    change(&mut to_second, &Request::post("/v1/members/2/promote", ""));
    assert_eq!(members(&mut to_first), [(1, true), (2, true)]);
    change(&mut to_second, &Request::delete("/v1/members/1"));
    assert_eq!(members(&mut to_second), [(2, true)]);

    drop(first);
    to_second.put("later", "v");
    assert_eq!(to_second.keys(""), "k later");
}

#[test]
fn sigterm_hands_the_leadership_over() {
    // With this timeout no node ever calls an election, so the cluster has to grow from one.
    let node = |id| Node::new(id).flags(PATIENT).flags(["--election-timeout", "10m"]);
    let mut cluster = Cluster { nodes: vec![node(1).started()] };
    let mut client = cluster[1].client();
    for id in [2, 3] {
        cluster.nodes.push(node(id).flags(["--join"]).started());
        change(&mut client, &add(id, &cluster[id]));
        change(&mut client, &Request::post(&format!("/v1/members/{id}/promote"), ""));
    }
    client.put("k", "v");
    assert_eq!(cluster.leader(), 1);

    // The others do not have to wait for the old leader's slowest client.
    let mut running = Wire::announcing(&cluster[1], "running", 1);
    assert_eq!(running.response().status, 100);
    cluster[1].signal(Signal::TERM);
    let successor = cluster.leader_among(&[2, 3]);
    ok(running.send("v").response());
    assert!(cluster[1].wait_for_exit().success());
    assert_eq!(cluster[successor].client().keys(""), "k running");
}

#[test]
fn reads_go_on_while_the_leader_replaces_the_data() {
    let mut first = Node::new(1).flags(PATIENT).flags(["--log-size", "64KiB"]).started();
    let mut second = Node::new(2).flags(PATIENT).flags(["--join"]).started();
    let mut client = first.client();
    let writes: Vec<_> =
        (0..20_000).map(|n| json!({"key": format!("n{n}"), "value": ""})).collect();
    ok(client.call(&Request::post("/v1/batch", json!({"writes": writes}).to_string())));
    change(&mut client, &add(2, &second));
    second.wait_until_healthy();
    second.kill();
    let index = |node: &Node, name: &str| node.status()?[name].as_u64();
    let missed = wait_for("the status", || index(&first, "last_index")) + 1;
    wait_until("the log to be purged", || {
        client.put("large", vec![0; 64 << 10]);
        index(&first, "purged_index") > Some(missed)
    });

    // The leader is held back until the scans run. Each is long enough to be cut short.
    first.pause();
    second.start();
    let scan = Request::get("/v1/keys?prefix=n&limit=20000&stale=true");
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                let mut client = second.client();
                wait_until("the new data", || {
                    assert_eq!(ok(client.call(&scan)).text().lines().count(), 20_000);
                    index(&second, "applied_index") > Some(missed)
                });
            });
        }
        first.resume();
    });
}

#[test]
fn node_of_another_cluster_is_not_added() {
    let (ours, theirs) = (lone_node(), Node::new(2).flags(PATIENT).started());
    theirs.client().put("k", "theirs");
    refused(&ours.client().call(&add(2, &theirs)), 409, "other_cluster");
    assert_eq!(members(&mut ours.client()), [(1, true)]);
    assert_eq!(theirs.client().value("k").unwrap(), b"theirs");
}

#[test]
fn peer_with_another_token_is_refused() {
    let first = Node::new(1).flags(["--timeout", "1s"]).token("ours").started();
    first.wait_until_healthy();
    let mut client = first.client();
    let joining = |id| Node::new(id).flags(["--join"]);
    for stranger in [joining(2).token("theirs").started(), joining(2).started()] {
        assert_ne!(client.call(&add(2, &stranger)).status, 200);
        wait_until("the refusal to be logged", || stranger.stderr().contains("token"));
        assert_eq!(stranger.status().unwrap()["cluster"], json!(null));
    }
    let friend = joining(3).token("ours").started();
    change(&mut client, &add(3, &friend));
    friend.wait_until_healthy();
}

#[test]
fn without_a_quorum_calls_fail_and_only_stale_reads_work() {
    let mut cluster = Cluster::start(2, &["--timeout", "300ms"]);
    let leader = cluster.leader();
    let mut client = cluster[leader].client();
    wait_until("a write", || client.call(&Request::put("/v1/keys/k", "v")).status == 200);
    let stale = Request::get("/v1/keys/k?stale=true");
    wait_until("the write to be applied", || client.call(&stale).status == 200);
    let follower = cluster.others(leader)[0];
    cluster[follower].kill();

    let write = client.call(&Request::put("/v1/keys/other", "v"));
    assert_eq!((write.status, &write.json()["error"]), (503, &json!("unavailable")));
    for target in ["/v1/keys/k", "/v1/keys", "/v1/members", "/health"] {
        refused(&client.call(&Request::get(target)), 503, "unavailable");
    }
    assert_eq!(ok(client.call(&stale)).text(), "v");
    assert_eq!(client.keys("stale=true"), "k");
    assert_eq!(client.metric("stepwell_raft_voters"), 2.0);

    cluster[follower].start();
    let mut status = 503;
    wait_until("the quorum to return", || {
        status = client.call(&Request::get("/v1/keys/other")).status;
        status != 503
    });
    assert!(status == 404 || write.json()["may_have_happened"] == true, "{write:?}");
}
