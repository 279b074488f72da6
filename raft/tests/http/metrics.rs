//! `/metrics` and `/v1/status`.

use std::collections::BTreeSet;

use serde_json::json;

use crate::answers::{Calls, lone_node, ok};
use crate::harness::{Request, wait_until};

#[test]
fn metrics_count_what_the_engine_raft_and_http_have_done() {
    let node = lone_node();
    let mut client = node.client();
    client.put("a", "1");
    client.put("b", "2");
    client.value("absent");
    for (sample, value) in [
        (r#"stepwell_http_requests_total{operation="put",code="200"}"#, 2.0),
        (r#"stepwell_http_requests_total{operation="get",code="404"}"#, 1.0),
        (r#"stepwell_http_request_seconds_bucket{operation="put",le="+Inf"}"#, 2.0),
        (r#"stepwell_http_request_seconds_count{operation="put"}"#, 2.0),
        (r#"stepwell_http_request_seconds_count{operation="scan"}"#, 0.0),
        ("stepwell_http_connections", 1.0),
        (r#"stepwell_raft_role{role="leader"}"#, 1.0),
        (r#"stepwell_raft_role{role="follower"}"#, 0.0),
        ("stepwell_raft_has_leader", 1.0),
        ("stepwell_raft_voters", 1.0),
    ] {
        assert_eq!(client.metric(sample), value, "{sample}");
    }
    assert!(client.metric("stepwell_writes_total") >= 2.0);
    wait_until("the applied index", || client.metric("stepwell_raft_applied_index") >= 2.0);
}

#[test]
fn metrics_are_in_the_text_format_and_hold_nothing_of_a_request() {
    let node = lone_node();
    let mut client = node.client();
    client.put("private", "private");
    client.call(&Request::new("PRIVATE", "/private", ""));
    let response = ok(client.call(&Request::get("/metrics")));
    assert_eq!(response.header("content-type"), Some("text/plain; version=0.0.4; charset=utf-8"));
    let page = response.text();
    assert!(page.ends_with('\n') && !page.to_lowercase().contains("private"));

    let is_name = |name: &str| name.chars().all(|c| c.is_ascii_lowercase() || c == '_');
    let (mut seen, mut names) = (BTreeSet::new(), Vec::new());
    for line in page.lines().filter(|line| !line.starts_with("# HELP ")) {
        let (subject, value) = line.rsplit_once(' ').unwrap();
        assert!(seen.insert(subject), "{line} comes twice");
        if let Some(family) = subject.strip_prefix("# TYPE ") {
            assert!(is_name(family) && page.contains(&format!("# HELP {family} ")), "{line}");
            names = match value {
                "counter" | "gauge" => vec![family.to_owned()],
                "histogram" => ["bucket", "sum", "count"].map(|it| format!("{family}_{it}")).into(),
                _ => panic!("{line}"),
            };
            continue;
        }
        let (name, labels) = subject.split_once('{').unwrap_or((subject, "}"));
        assert!(names.iter().any(|it| it == name), "{line} is outside its family");
        assert!(value.parse::<f64>().is_ok(), "{line}");
        for label in labels.strip_suffix('}').unwrap().split_terminator(',') {
            let (name, value) = label.strip_suffix('"').unwrap().split_once("=\"").unwrap();
            assert!(is_name(name) && !value.contains(['"', '\\']), "{line}");
        }
    }
}

#[test]
fn status_describes_the_node_and_its_cluster() {
    let node = lone_node();
    let mut client = node.client();
    let index = ok(client.call(&Request::put("/v1/keys/k", ""))).json()["index"].clone();
    let mut status = json!(null);
    wait_until("the status to show the write", || {
        status = ok(client.call(&Request::get("/v1/status"))).json();
        ["last_index", "committed_index", "applied_index"].iter().all(|it| status[it] == index)
    });
    assert_eq!((&status["id"], &status["leader"]), (&json!(1), &json!(1)));
    assert_eq!((&status["role"], &status["waiting_writes"]), (&json!("leader"), &json!(0)));
    assert!(status["cluster"].is_string() && status["term"].is_u64(), "{status}");
    assert!(status.get("snapshot_index").and(status.get("purged_index")).is_some(), "{status}");
    assert_eq!(status["members"][0]["address"], node.address().to_string());
}
