//! `POST /v1/batch`.

use serde_json::json;

use crate::answers::{Calls, assert_contains, lone_node, ok, refused};
use crate::harness::Request;

#[test]
fn batch_is_applied_whole_if_its_conditions_hold_and_else_not_at_all() {
    let node = lone_node();
    let mut client = node.client();
    client.put("a", "1");
    client.put("b", "in the way");
    client.put("c", "old");
    let batch = json!({
        "if": [{"key": "a", "value_hex": "31"}, {"key": "b", "absent": true}],
        "writes": [
            {"key": "a", "value": "2"},
            {"key": "c", "deleted": true},
            {"key_hex": "FF00", "value_hex": "80"},
        ],
    });
    let request = Request::post("/v1/batch", batch.to_string());

    let failed = client.call(&request);
    refused(&failed, 412, "condition_failed");
    assert_eq!(failed.json()["failed_condition"], 1);
    assert_eq!(client.keys(""), "a b c");

    ok(client.call(&Request::delete("/v1/keys/b")));
    ok(client.call(&request));
    assert_eq!(client.value("a").unwrap(), b"2");
    assert_eq!(client.value("c"), None);
    assert_eq!(client.value(b"\xff\0").unwrap(), b"\x80");
    assert_eq!(client.call(&request).json()["failed_condition"], 0);
}

#[test]
fn malformed_batch_is_a_400_that_names_the_fault_and_writes_nothing() {
    let node = lone_node();
    let mut client = node.client();
    let write = |fields| format!(r#"{{"writes":[{{"key":"good","value":""}},{{{fields}}}]}}"#);
    let condition = |fields| format!(r#"{{"if":[{{{fields}}}],"writes":[]}}"#);
    for (body, fault) in [
        (String::new(), "a JSON object"),
        ("[[],[]]".into(), "a JSON object"),
        ("{}".into(), "`writes`"),
        (r#"{"writes":[]} x"#.into(), "trailing"),
        (r#"{"iff":[],"writes":[]}"#.into(), "`iff`"),
        (r#"{"if":[],"if":[],"writes":[]}"#.into(), "duplicate"),
        (write(r#""value":"v""#), "needs `key`"),
        (write(r#""key":"k""#), "either `value` or"),
        (write(r#""key":"k","value":null"#), "either `value` or"),
        (write(r#""key":"k","value":"v","deleted":true"#), "either `value` or"),
        (write(r#""key":"k","value":1"#), "expected a string"),
        (write(r#""key":"k","absent":true"#), "`absent`"),
        (write(r#""key":"k","key_hex":"6b","value":"v""#), "not both"),
        (write(r#""key":"k","value_hex":"abc""#), "two hex digits"),
        (condition(r#""key":"k""#), "either `value` or"),
        (condition(r#""key":"k","absent":false"#), "either `value` or"),
        (condition(r#""key":"k","deleted":true"#), "`deleted`"),
    ] {
        let response = client.call(&Request::post("/v1/batch", body));
        assert_contains(&refused(&response, 400, "invalid_argument"), fault);
    }
    assert_eq!(client.keys(""), "");
}

#[test]
fn error_quotes_a_request_briefly_and_as_text() {
    let node = lone_node();
    let field = format!("\"\n\x1b[2J\u{9b}{}", "é".repeat(100_000));
    let response = node.client().call(&Request::post("/v1/batch", json!({field: 1}).to_string()));
    assert_contains(&refused(&response, 400, "invalid_argument"), "\"\n\x1b[2J");
    assert!(!response.text().trim_end().contains(char::is_control));
    assert!(response.body.len() < 2000);
}
