//! `api/routes.txt` lists the names in the HTTP API. This test finds them out from a running node, and
//! fails if either has a name that the other lacks.
//!
//! The node's refusals name its paths, parameters and request fields, from the very lists that it parses
//! with. Its answers show their own fields and headers. The errors are read from the source. Only a
//! request header cannot be discovered: those that this file knows of are tried for their effect.

use std::collections::BTreeSet;
use std::path::Path;

use serde_json::{Value, json};

use crate::answers::{PATIENT, lone_node, ok, refused};
use crate::harness::{Client, Node, Request, Response};
use crate::wire::Wire;

/// HEAD is left out. It is answered as GET is.
const METHODS: [&str; 6] = ["GET", "PUT", "POST", "DELETE", "PATCH", "OPTIONS"];

/// These belong to HTTP itself.
const TRANSPORT_HEADERS: [&str; 3] = ["connection", "content-length", "date"];

struct Explorer {
    client: Client,
    lines: BTreeSet<String>,
}

impl Explorer {
    fn find_routes_and_parameters(&mut self) {
        let message = refused(&self.client.call(&Request::get("/")), 404, "unknown_route");
        for path in message.strip_prefix("the routes are ").unwrap().split(", ") {
            for method in METHODS {
                let target = format!("{}?unknown=1", path.replace("ID", "1"));
                let response = self.client.call(&Request::new(method, &target, ""));
                if response.status == 405 {
                    continue;
                }
                self.lines.insert(format!("{method} {path}"));
                let message = refused(&response, 400, "invalid_argument");
                let (_, names) = message.split_once("this route takes ").unwrap();
                for name in names.split(", ").filter(|name| *name != "none") {
                    self.lines.insert(format!("{method} {path}: parameter {name}"));
                }
            }
        }
    }

    fn find_request_fields(&mut self) {
        for (path, parent, body) in [
            ("/v1/batch", "", json!({"unknown": 1})),
            ("/v1/batch", "if[].", json!({"if": [{"unknown": 1}]})),
            ("/v1/batch", "writes[].", json!({"writes": [{"unknown": 1}]})),
            ("/v1/members", "", json!({"unknown": 1})),
        ] {
            let response = self.client.call(&Request::post(path, body.to_string()));
            let message = refused(&response, 400, "invalid_argument");
            let (_, expected) = message.split_once("expected").unwrap();
            for name in expected.split('`').skip(1).step_by(2) {
                self.lines.insert(format!("POST {path}: request field {parent}{name}"));
            }
        }
    }

    fn find_answers_to_writes(&mut self) {
        for (route, request) in [
            ("PUT /v1/keys/KEY", Request::put("/v1/keys/text", "text")),
            ("DELETE /v1/keys/KEY", Request::delete("/v1/keys/absent")),
            ("DELETE /v1/keys", Request::delete("/v1/keys?prefix=absent")),
            ("POST /v1/batch", Request::post("/v1/batch", r#"{"writes":[]}"#)),
        ] {
            let request = request.header("Idempotency-Key", route);
            self.call(route, &request);
            if self.call(route, &request).json()["is_repeat"] == true {
                self.lines.insert(format!("{route}: request header idempotency-key"));
            }
        }
    }

    fn find_answers_to_reads(&mut self) {
        ok(self.client.call(&Request::put("/v1/keys/%FF", b"\xff")));
        self.call("GET /v1/keys/KEY", &Request::get("/v1/keys/text"));
        self.call("GET /v1/keys", &Request::get("/v1/keys"));
        self.call("GET /v1/keys", &Request::get("/v1/keys?limit=1"));
        self.call("GET /health", &Request::get("/health"));
    }

    fn find_answers_about_the_cluster(&mut self) {
        let second = Node::new(2).flags(PATIENT).flags(["--join"]).started();
        let member = json!({"id": 2, "address": second.address().to_string()});
        self.call("POST /v1/members", &Request::post("/v1/members", member.to_string()));
        self.call("GET /v1/members", &Request::get("/v1/members"));
        self.call("GET /v1/status", &Request::get("/v1/status"));
        // Node 1 is a voter already. With a second voter, an election could come between the calls.
        self.call("POST /v1/members/ID/promote", &Request::post("/v1/members/1/promote", ""));
        self.call("DELETE /v1/members/ID", &Request::delete("/v1/members/2"));
    }

    /// The engine's metrics are held by the engine's tests.
    fn find_metrics(&mut self) {
        let page = self.call("GET /metrics", &Request::get("/metrics")).text();
        for family in page.lines().filter_map(|line| line.strip_prefix("# TYPE ")) {
            if family.starts_with("stepwell_raft_") || family.starts_with("stepwell_http_") {
                self.lines.insert(format!("GET /metrics: metric {family}"));
            }
        }
    }

    fn find_errors(&mut self) {
        let source = include_str!("../../src/bin/stepwell-node/api/error.rs");
        let (_, table) = source.split_once("fn status_and_name").unwrap();
        let (table, _) = table.split_once("\n}").unwrap();
        for arm in table.split("=>").skip(1) {
            let mut words = arm.split(['(', ',', '"', ' ']).filter(|word| !word.is_empty());
            let (status, name) = (words.next().unwrap(), words.next().unwrap());
            self.lines.insert(format!("error: {status} {name}"));
        }

        let failing = r#"{"if":[{"key":"absent","value":""}],"writes":[]}"#;
        for request in [Request::post("/v1/batch", failing), Request::get("/v1/batch")] {
            let response = self.client.call(&request);
            self.record("error", &response);
        }
    }

    /// Announces the largest bodies until the node has no room for another.
    fn find_what_a_busy_node_adds(&mut self, node: &Node) {
        let mut waiting = Vec::new();
        loop {
            let mut wire = Wire::announcing(node, "large", stepwell_raft::MAX_REQUEST_SIZE);
            let response = wire.response();
            if response.status != 100 {
                return self.record("error", &response);
            }
            waiting.push(wire);
            assert!(waiting.len() < 100, "the node is never busy");
        }
    }

    fn find_what_a_token_adds(&mut self) {
        let node = Node::new(1).token("secret").started();
        let (mut stranger, request) = (Client::new(node.address()), Request::get("/v1/status"));
        self.record("error", &stranger.call(&request));
        if stranger.call(&request.header("Authorization", "Bearer secret")).status == 200 {
            self.lines.insert("any route: request header authorization".into());
        }
    }

    #[track_caller]
    fn call(&mut self, route: &str, request: &Request) -> Response {
        let response = ok(self.client.call(request));
        self.record(route, &response);
        response
    }

    fn record(&mut self, route: &str, response: &Response) {
        for (name, value) in &response.headers {
            self.lines.insert(match name.as_str() {
                name if TRANSPORT_HEADERS.contains(&name) => continue,
                "content-type" => format!("{route}: answer type {value}"),
                "x-content-type-options" => format!("any route: answer header {name}"),
                _ => format!("{route}: answer header {name}"),
            });
        }
        if response.header("content-type").unwrap().starts_with("application/json") {
            for line in response.text().lines() {
                self.record_fields(route, "", &serde_json::from_str(line).unwrap());
            }
        }
    }

    fn record_fields(&mut self, route: &str, parent: &str, object: &Value) {
        for (name, value) in object.as_object().unwrap() {
            self.lines.insert(format!("{route}: answer field {parent}{name}"));
            for item in value.as_array().into_iter().flatten() {
                self.record_fields(route, &format!("{parent}{name}[]."), item);
            }
        }
    }
}

#[test]
fn node_has_exactly_the_names_in_the_listing() {
    let node = lone_node();
    let mut explorer = Explorer { client: node.client(), lines: BTreeSet::new() };
    explorer.find_routes_and_parameters();
    explorer.find_request_fields();
    explorer.find_answers_to_writes();
    explorer.find_answers_to_reads();
    explorer.find_answers_about_the_cluster();
    explorer.find_metrics();
    explorer.find_errors();
    explorer.find_what_a_busy_node_adds(&node);
    explorer.find_what_a_token_adds();

    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../api/routes.txt");
    let listing = std::fs::read_to_string(path).unwrap();
    assert!(listing.lines().is_sorted(), "api/routes.txt is not sorted");
    let (listed, found) =
        (listing.lines().map(str::to_owned).collect::<BTreeSet<_>>(), explorer.lines);
    let gone =
        listed.difference(&found).map(|it| format!("gone or changed, which breaks clients: {it}"));
    let new = found.difference(&listed).map(|it| format!("not listed yet: {it}"));
    let differences: Vec<_> = gone.chain(new).collect();
    assert!(differences.is_empty(), "api/routes.txt:\n{}", differences.join("\n"));
}
