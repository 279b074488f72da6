//! A node to ask, and what is expected of its answers.

use serde_json::Value;

use crate::harness::{Client, Node, Request, Response};

/// A deadline that no load on the machine reaches.
pub(crate) const PATIENT: [&str; 2] = ["--timeout", "60s"];

/// A cluster of one that is ready for calls.
pub(crate) fn lone_node() -> Node {
    Node::new(1).flags(PATIENT).started()
}

/// Every byte is escaped, so that this shares no rule with the program.
pub(crate) fn encoded(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("%{byte:02x}")).collect()
}

#[track_caller]
pub(crate) fn ok(response: Response) -> Response {
    assert_eq!(response.status, 200, "{response:?}");
    response
}

/// Checks the shape of an error that has certainly changed nothing, and gives its message.
#[track_caller]
pub(crate) fn refused(response: &Response, status: u16, name: &str) -> String {
    assert_eq!(response.status, status, "{response:?}");
    assert_eq!(response.header("content-type"), Some("application/json"));
    let error = response.json();
    assert_eq!(error["error"], name, "{response:?}");
    assert_eq!(error["may_have_happened"], false, "{response:?}");
    error["message"].as_str().unwrap().to_owned()
}

#[track_caller]
pub(crate) fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in {text:?}");
}

/// Calls that must succeed.
pub(crate) trait Calls {
    fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>);
    fn value(&mut self, key: impl AsRef<[u8]>) -> Option<Vec<u8>>;
    /// The keys of one page, which must be text, with spaces between them.
    fn keys(&mut self, query: &str) -> String;
    /// The sample of `/metrics` with this name and labels.
    fn metric(&mut self, sample: &str) -> f64;
}

impl Calls for Client {
    /// It has a request id, so that the node carries it through an election.
    #[track_caller]
    fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
        let id = stepwell_testkit::random::Rng::unseeded().u64(..).to_string();
        let request = Request::put(&format!("/v1/keys/{}", encoded(key.as_ref())), value);
        ok(self.call(&request.header("Idempotency-Key", &id)));
    }

    #[track_caller]
    fn value(&mut self, key: impl AsRef<[u8]>) -> Option<Vec<u8>> {
        let response = self.call(&Request::get(&format!("/v1/keys/{}", encoded(key.as_ref()))));
        if response.status == 200 {
            return Some(response.body);
        }
        refused(&response, 404, "not_found");
        None
    }

    #[track_caller]
    fn keys(&mut self, query: &str) -> String {
        let page = ok(self.call(&Request::get(&format!("/v1/keys?{query}")))).text();
        let key =
            |line| serde_json::from_str::<Value>(line).unwrap()["key"].as_str().unwrap().to_owned();
        page.lines().map(key).collect::<Vec<_>>().join(" ")
    }

    #[track_caller]
    fn metric(&mut self, sample: &str) -> f64 {
        let page = ok(self.call(&Request::get("/metrics"))).text();
        let value = page.lines().find_map(|line| line.strip_prefix(sample)?.strip_prefix(' '));
        value.unwrap_or_else(|| panic!("{sample} is not in\n{page}")).parse().unwrap()
    }
}
