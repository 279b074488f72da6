//! Single keys, and the rules of HTTP that all routes share.

use std::process::Command;

use crate::answers::{Calls, assert_contains, encoded, lone_node, ok, refused};
use crate::harness::Request;
use crate::wire::Wire;

#[test]
fn value_is_put_read_and_deleted() {
    let node = lone_node();
    let mut client = node.client();
    assert_eq!(client.value("page"), None);

    let put = ok(client.call(&Request::put("/v1/keys/page", "<script>")));
    let index = put.json()["index"].as_u64().unwrap();
    assert_eq!(put.text(), format!("{{\"index\":{index}}}\n"));
    for target in ["/v1/keys/page", "/v1/keys/page?stale=true", "/v1/keys/page?stale=false"] {
        let got = ok(client.call(&Request::get(target)));
        assert_eq!(got.text(), "<script>");
        assert_eq!(got.header("content-type"), Some("application/octet-stream"));
        assert_eq!(got.header("x-content-type-options"), Some("nosniff"));
    }

    let deleted = ok(client.call(&Request::delete("/v1/keys/page")));
    assert!(deleted.json()["index"].as_u64().unwrap() > index);
    assert_eq!(client.value("page"), None);
    ok(client.call(&Request::delete("/v1/keys/page")));
}

#[test]
fn any_bytes_make_a_key_or_a_value() {
    let node = lone_node();
    let mut client = node.client();
    let every_byte: Vec<u8> = (0..=255).collect();
    client.put(&every_byte, &every_byte);
    assert_eq!(client.value(&every_byte), Some(every_byte));
    client.put("empty", "");
    assert_eq!(client.value("empty"), Some(Vec::new()));

    for (path, key) in
        [("", ""), ("a/b//c/", "a/b//c/"), ("1+1", "1+1"), ("%2541%2F", "%41/"), ("../x", "../x")]
    {
        ok(client.call(&Request::put(&format!("/v1/keys/{path}"), path)));
        assert_eq!(client.value(key), Some(path.into()), "{path}");
    }
}

#[test]
fn write_with_the_same_idempotency_key_is_applied_once() {
    let node = lone_node();
    let mut client = node.client();
    for (id, request) in [
        ("put", Request::put("/v1/keys/k", "first")),
        ("delete", Request::delete("/v1/keys/k")),
        ("range", Request::delete("/v1/keys?prefix=k")),
        ("batch", Request::post("/v1/batch", r#"{"writes":[{"key":"k","value":"first"}]}"#)),
    ] {
        let request = request.header("Idempotency-Key", id);
        let first = ok(client.call(&request)).json();
        client.put("k", "later");
        let repeat = ok(client.call(&request)).json();
        assert_eq!(repeat, serde_json::json!({"index": first["index"], "is_repeat": true}));
        assert_eq!(client.value("k").unwrap(), b"later");
    }
    let other = Request::put("/v1/keys/k", "other").header("Idempotency-Key", "put");
    refused(&client.call(&other), 422, "request_id_reused");
}

#[test]
fn malformed_request_is_a_400_that_names_the_fault() {
    let node = lone_node();
    let mut client = node.client();
    let put = || Request::put("/v1/keys/k", "v");
    let reserved = format!("/v1/keys/{}", encoded(stepwell_raft::RESERVED_PREFIX));
    for (request, fault) in [
        (Request::put("/v1/keys/100%", "v"), "`%`"),
        (Request::put("/v1/keys/%4", "v"), "`%4`"),
        (Request::put("/v1/keys/%+1", "v"), "`%+1`"),
        (Request::get("/v1/keys?prefix=%zz"), "`%zz`"),
        (Request::put("/v1/keys/k?stale=true", "v"), "unknown parameter `stale`"),
        (Request::get("/v1/keys?prefx=a"), "unknown parameter `prefx`"),
        (Request::get("/v1/status?a=1"), "unknown parameter `a`"),
        (Request::get("/v1/keys?to=a&to=b"), "`to` is given twice"),
        (Request::get("/v1/keys?prefix"), "`prefix` needs a value"),
        (Request::get("/v1/keys/k?stale=1"), "true or false"),
        (Request::get("/v1/keys?limit=0"), "`limit`"),
        (Request::get("/v1/keys?limit=many"), "`limit`"),
        (Request::get("/v1/keys?from=b&to=a"), "`from` lies after `to`"),
        (Request::delete("/v1/members/two"), "`two`"),
        (Request::post("/v1/members", r#"{"id":2}"#), "`address`"),
        (Request::post("/v1/members", r#"{"id":2,"is_voter":true}"#), "`is_voter`"),
        (put().header("If-None-Match", "*"), "if-none-match"),
        (put().header("Idempotency-Key", "a").header("Idempotency-Key", "b"), "twice"),
        (put().header("Idempotency-Key", ""), "id"),
        (put().header("Idempotency-Key", &"x".repeat(129)), "128"),
        (Request::put(&reserved, "v"), "reserved"),
    ] {
        assert_contains(&refused(&client.call(&request), 400, "invalid_argument"), fault);
    }
    assert_eq!(client.keys(""), "");
}

#[test]
fn wrong_method_is_a_405_with_allow_and_wrong_path_a_404() {
    let node = lone_node();
    let mut client = node.client();
    for (method, target, allowed) in [
        ("POST", "/v1/keys/k", "GET, HEAD, PUT, DELETE"),
        ("PUT", "/v1/keys", "GET, HEAD, DELETE"),
        ("GET", "/v1/batch", "POST"),
        ("DELETE", "/v1/members", "GET, HEAD, POST"),
        ("GET", "/v1/members/1", "DELETE"),
        ("GET", "/v1/members/1/promote", "POST"),
        ("POST", "/v1/status", "GET, HEAD"),
        ("OPTIONS", "/health", "GET, HEAD"),
        ("PUT", "/metrics", "GET, HEAD"),
    ] {
        let response = client.call(&Request::new(method, target, ""));
        refused(&response, 405, "method_not_allowed");
        assert_eq!(response.header("allow"), Some(allowed));
    }
    for target in ["/", "/v1", "/v1/keysx", "/v2/keys/k", "/v1/status/"] {
        refused(&client.call(&Request::get(target)), 404, "unknown_route");
    }
}

#[test]
fn head_gives_the_length_and_no_body() {
    let node = lone_node();
    node.client().put("k", "12345");
    let head = |key| {
        let request = format!("HEAD /v1/keys/{key} HTTP/1.1\r\nConnection: close\r\n\r\n");
        let answer = String::from_utf8(Wire::to(&node).send(request).rest()).unwrap();
        assert!(answer.ends_with("\r\n\r\n"), "{answer}");
        answer
    };
    assert_contains(&head("k"), "200 OK");
    assert_contains(&head("k"), "content-length: 5\r\n");
    assert_contains(&head("absent"), "404 Not Found");
}

#[test]
fn body_may_be_chunked_or_wait_for_100_continue() {
    let node = lone_node();
    let mut wire = Wire::announcing(&node, "expected", 2);
    assert_eq!(wire.response().status, 100);
    ok(wire.send("hi").response());
    wire.send("PUT /v1/keys/chunked HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n");
    ok(wire.send("2\r\nab\r\n").send("1\r\nc\r\n0\r\n\r\n").response());

    assert_eq!(ok(wire.send("GET /v1/keys/expected HTTP/1.1\r\n\r\n").response()).text(), "hi");
    wire.send("GET /v1/keys/chunked HTTP/1.1\r\n\r\n").stop_sending();
    assert_eq!(ok(wire.response()).text(), "abc");
}

#[test]
fn body_that_is_cut_off_is_not_stored() {
    let node = lone_node();
    for rest in ["Content-Length: 5\r\n\r\nab", "Transfer-Encoding: chunked\r\n\r\n2\r\nab\r\n"] {
        let mut wire = Wire::to(&node);
        wire.send(format!("PUT /v1/keys/k HTTP/1.1\r\n{rest}")).stop_sending();
        refused(&wire.response(), 400, "invalid_argument");
    }
    assert_eq!(node.client().value("k"), None);
}

#[test]
#[ignore = "needs curl"]
fn curl_works_with_its_defaults() {
    let node = lone_node();
    let curl = |target: &str, options: &[&str]| {
        let url = format!("http://{}{target}", node.address());
        let mut command = Command::new("curl");
        let output = command.args(["-qsS", "--noproxy", "*", &url]).args(options).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    curl("/v1/keys/a%20b+c", &["-X", "PUT", "-d", "x=1&y"]);
    curl("/v1/batch", &["-d", r#"{"writes":[{"key":"a b c","value":"2"}]}"#]);
    let page = curl("/v1/keys", &["-G", "--data-urlencode", "prefix=a b+"]);
    assert_eq!(page, "{\"key\":\"a b+c\",\"value\":\"x=1&y\"}\n");
    assert_eq!(curl("/v1/keys/a%20b%20c", &[]), "2");

    let file = tempfile::NamedTempFile::new().unwrap();
    let path = file.path().to_str().unwrap();
    file.as_file().set_len(2 << 20).unwrap();
    assert_contains(&curl("/v1/keys/file", &["-T", path]), "index");
    assert_contains(&curl("/v1/keys/file", &["-I"]), "content-length: 2097152");
    file.as_file().set_len(100 << 20).unwrap();
    assert_contains(&curl("/v1/keys/file", &["-T", path]), "too_large");
}
