//! Too much, too many and too slow.

use stepwell_raft::MAX_REQUEST_SIZE;

use crate::answers::{Calls, PATIENT, assert_contains, lone_node, ok, refused};
use crate::harness::{Node, Request, wait_until};
use crate::wire::Wire;

/// A value of which eight all but fill a budget.
const LARGE: usize = MAX_REQUEST_SIZE - 1000;

/// Asks for the value of `large` again and again, and reads nothing. That is more than the
/// system's buffers take, so that one answer stays with the node.
fn never_reading(node: &Node) -> Wire {
    let mut wire = Wire::to(node);
    wire.send("GET /v1/keys/large HTTP/1.1\r\n\r\n".repeat(8));
    wire.wait_for_answer();
    wire
}

#[test]
fn body_that_is_too_large_is_a_413_before_it_is_sent() {
    let node = lone_node();
    for len in [MAX_REQUEST_SIZE + 1, usize::MAX / 2] {
        let response = Wire::announcing(&node, "k", len).response();
        assert_contains(&refused(&response, 413, "too_large"), "8388608");
        assert_eq!(response.header("connection"), Some("close"));
    }
}

#[test]
fn client_that_sends_all_before_it_reads_still_gets_its_413() {
    let node = lone_node();
    let body = vec![b'x'; 4 * MAX_REQUEST_SIZE];
    let declared = Request::post("/v1/batch", &body).to_bytes();
    refused(&Wire::to(&node).send(declared).response(), 413, "too_large");

    let mut wire = Wire::to(&node);
    wire.send("PUT /v1/keys/k HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n");
    wire.send(format!("{:x}\r\n", body.len())).send(body).send("\r\n0\r\n\r\n");
    assert_contains(&refused(&wire.response(), 413, "too_large"), "the body");
}

#[test]
fn key_and_value_may_fill_a_request_exactly() {
    let node = lone_node();
    let mut client = node.client();
    // A put counts its key, its value and 32 bytes more.
    let value = vec![7; MAX_REQUEST_SIZE - 1 - 32];
    client.put("k", &value);
    assert!(client.value("k").unwrap() == value);
    refused(&client.call(&Request::put("/v1/keys/kk", value)), 413, "too_large");
}

#[test]
fn headers_that_are_too_long_are_refused() {
    let node = lone_node();
    let long_url = Request::get(&format!("/v1/keys/{}", "k".repeat(70_000)));
    assert_eq!(Wire::to(&node).send(long_url.to_bytes()).response().status, 414);
    let long_header = Request::get("/health").header("Padding", &"x".repeat(1 << 20));
    assert_eq!(Wire::to(&node).send(long_header.to_bytes()).response().status, 431);
}

#[test]
fn clients_get_a_quarter_of_the_descriptors_and_then_a_503() {
    let limited = ["sh", "-c", r#"ulimit -n 200 && exec "$@""#, "sh"];
    let node = Node::new(1).flags(PATIENT).launched_by(limited).started();
    let status = Request::get("/v1/status");
    let mut client = node.client();
    assert_eq!(client.metric("stepwell_http_max_connections"), 50.0);
    let mut others: Vec<_> = (1..50).map(|_| node.client()).collect();
    for other in &mut others {
        ok(other.call(&status));
    }

    let response = node.client().call(&Request::put("/v1/keys/refused", vec![0; 1 << 20]));
    assert_contains(&refused(&response, 503, "busy"), "50 connections");
    assert_eq!(response.header("retry-after"), Some("1"));
    assert_eq!(client.metric("stepwell_http_refused_connections_total"), 1.0);

    // A refused client that stays holds a descriptor too, so that only some can be answered.
    let (mut crowd, mut unanswered) = (Vec::new(), 0);
    for _ in 0..200 {
        let mut wire = Wire::to(&node);
        unanswered += usize::from(wire.send(status.to_bytes()).rest().is_empty());
        crowd.push(wire);
    }
    assert!(unanswered > 0);
    client.put("flushed", vec![0; LARGE]);
    client.put("k", "v");
    drop(crowd);

    others.pop();
    wait_until("a connection to be free", || {
        node.client().send(&status).is_ok_and(|response| response.status == 200)
    });
}

#[test]
fn large_bodies_share_a_budget_that_small_ones_do_not_need() {
    let node = lone_node();
    let mut senders: Vec<_> = (0..8).map(|_| Wire::announcing(&node, "k", LARGE)).collect();
    for sender in &mut senders {
        assert_eq!(sender.response().status, 100);
    }
    let response = Wire::announcing(&node, "k", 1 << 20).response();
    assert_contains(&refused(&response, 503, "busy"), "64 MiB of request bodies");
    let mut client = node.client();
    client.put("small", vec![0; 16 << 10]);

    drop(senders);
    wait_until("the budget to be free", || client.metric("stepwell_http_body_bytes") == 0.0);
    client.put("k", vec![0; 1 << 20]);
}

#[test]
fn large_answers_share_a_budget_that_small_ones_do_not_need() {
    let node = lone_node();
    let mut client = node.client();
    client.put("large", vec![b'x'; LARGE]);
    client.put("small", vec![b'x'; 16 << 10]);
    let mut readers = Vec::new();
    while client.metric("stepwell_http_answer_bytes") < (8 * LARGE) as f64 {
        assert!(readers.len() < 16, "answers that are not read are not counted");
        readers.push(never_reading(&node));
    }
    for target in ["/v1/keys/large", "/v1/keys?prefix=large"] {
        let response = client.call(&Request::get(target));
        assert_contains(&refused(&response, 503, "busy"), "64 MiB of answers");
    }
    assert!(client.value("small").is_some());

    drop(readers);
    wait_until("the budget to be free", || client.metric("stepwell_http_answer_bytes") == 0.0);
    assert_eq!(client.value("large").unwrap().len(), LARGE);
}

#[test]
fn write_is_a_503_while_too_many_wait_for_a_quorum() {
    let absent = Node::new(2);
    let node = Node::new(1);
    let founders = format!("1={},2={}", node.address(), absent.address());
    let node = node.flags(PATIENT).flags(["--cluster", &founders]).started();
    let request = Request::put("/v1/keys/k", vec![0; LARGE]).to_bytes();
    let mut writers: Vec<_> = (0..8).map(|_| Wire::to(&node)).collect();
    for writer in &mut writers {
        writer.send(&request);
    }
    let mut client = node.client();
    wait_until("the writes to wait", || client.metric("stepwell_raft_waiting_writes") == 8.0);
    refused(&client.call(&Request::put("/v1/keys/k", vec![0; 16 << 10])), 503, "busy");
}

#[test]
fn client_that_is_idle_or_slow_loses_its_connection() {
    let mut node = lone_node();
    node.client().put("large", vec![b'x'; LARGE]);
    node.kill();
    let node = node.flags(["--client-timeout", "1s"]).started();

    let mut idle = Wire::to(&node);
    ok(idle.send(Request::get("/v1/status").to_bytes()).response());
    let mut slow_headers = Wire::to(&node);
    slow_headers.send("GET /v1/status HTTP/1.1\r\n");
    let mut slow_body = Wire::to(&node);
    slow_body.send("PUT /v1/keys/k HTTP/1.1\r\nContent-Length: 2\r\n\r\nx");
    let mut slow_reader = never_reading(&node);

    assert_eq!(idle.rest(), b"");
    assert_eq!(slow_headers.rest(), b"");
    refused(&slow_body.response(), 408, "request_timeout");
    wait_until("only the asking connection to be left", || {
        node.client().metric("stepwell_http_connections") == 1.0
    });
    assert!(slow_reader.rest().len() < 8 * LARGE);
    assert_eq!(node.client().value("k"), None);
}
