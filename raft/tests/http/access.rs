//! The token, and what protects a node that has none.

use crate::answers::{Calls, PATIENT, lone_node, ok, refused};
use crate::harness::{Client, Node, Request, wait_until};
use crate::wire::Wire;

#[test]
fn every_route_but_health_needs_the_token() {
    let node = Node::new(1).flags(PATIENT).token("secret").started();
    let mut stranger = Client::new(node.address());
    for request in [
        Request::get("/v1/keys/k"),
        Request::put("/v1/keys/k", "v"),
        Request::delete("/v1/keys?all=true"),
        Request::post("/v1/batch", r#"{"writes":[]}"#),
        Request::get("/v1/status"),
        Request::delete("/v1/members/1"),
        Request::get("/metrics"),
        Request::get("/health/../metrics"),
    ] {
        let response = stranger.call(&request);
        refused(&response, 401, "unauthorized");
        assert_eq!(response.header("www-authenticate"), Some("Bearer"));
    }
    let put = |credentials| Request::put("/v1/keys/k", "v").header("Authorization", credentials);
    for wrong in ["Bearer secre", "Bearer secrets", "Bearer SECRET", "Bearer ", "Digest secret"] {
        refused(&stranger.call(&put(wrong)), 401, "unauthorized");
    }
    assert_eq!(node.client().value("k"), None);

    ok(stranger.call(&put("bearer secret")));
    wait_until("health with no token", || stranger.call(&Request::get("/health")).status == 200);
    assert!(!node.stderr().contains("secret"));
}

#[test]
fn token_is_checked_before_the_body_is_asked_for() {
    let node = Node::new(1).token("secret").started();
    refused(&Wire::announcing(&node, "k", 1 << 20).response(), 401, "unauthorized");
}

#[test]
fn token_file_may_end_in_a_line_break_and_overrides_the_environment() {
    for contents in ["secret", "secret\n", "\u{feff}secret\r\n"] {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, contents).unwrap();
        let node =
            Node::new(1).token("other").flags(["--token-file"]).flags([file.path()]).started();
        ok(node.client().token("secret").call(&Request::get("/v1/status")));
        refused(&node.client().call(&Request::get("/v1/status")), 401, "unauthorized");
    }
}

#[test]
fn web_page_cannot_write_to_a_node_with_no_token() {
    for node in [lone_node(), Node::new(1).flags(PATIENT).flags(["--insecure"]).started()] {
        let mut client = node.client();
        for origin in ["https://example.test", "null", &format!("http://{}", node.address())] {
            let form = Request::post("/v1/batch", r#"{"writes":[{"key":"k","value":""}]}"#);
            let form = form.header("Content-Type", "text/plain").header("Origin", origin);
            refused(&client.call(&form), 403, "forbidden");
        }
        assert_eq!(client.value("k"), None);
    }
}

#[test]
fn only_an_unprotected_loopback_node_minds_the_name_that_it_is_called_by() {
    let status_for = |node: &Node, host| {
        let headers = format!("Host: {host}\r\nAuthorization: Bearer secret\r\n");
        Wire::to(node).send(format!("GET /v1/status HTTP/1.1\r\n{headers}\r\n")).response().status
    };
    let node = lone_node();
    for host in ["localhost", "LOCALHOST:80", "127.0.0.1:7001", "[::1]", "[::1]:7001"] {
        assert_eq!(status_for(&node, host), 200, "{host}");
    }
    for host in ["example.test", "localhost.example.test:7001", "127.0.0.1.example.test"] {
        assert_eq!(status_for(&node, host), 403, "{host}");
    }
    assert_eq!(status_for(&Node::new(1).token("secret").started(), "example.test"), 200);
    assert_eq!(status_for(&Node::new(1).flags(["--insecure"]).started(), "example.test"), 200);
}
