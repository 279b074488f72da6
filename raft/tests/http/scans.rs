//! Ranges: reading them in pages, and deleting them.

use std::path::Path;

use crate::answers::{Calls, lone_node, ok, refused};
use crate::harness::{Client, Request};

/// Follows the links from `target` to the end.
fn pages(client: &mut Client, target: &str) -> Vec<String> {
    let (mut pages, mut next) = (Vec::new(), Some(target.to_owned()));
    while let Some(target) = next {
        let page = ok(client.call(&Request::get(&target)));
        assert!(page.header("link").is_none_or(|link| link.ends_with(r#">; rel="next""#)));
        next = page.next_page().map(str::to_owned);
        pages.push(page.text());
        assert!(pages.len() < 100, "the links go round in a circle at {target}");
    }
    pages
}

fn lines_per_page(client: &mut Client, target: &str) -> Vec<usize> {
    pages(client, target).iter().map(|page| page.lines().count()).collect()
}

#[test]
fn scan_has_the_keys_that_all_of_its_parameters_allow() {
    let node = lone_node();
    let mut client = node.client();
    for key in ["a", "b", "b 1", "b+1", "b2", "c"] {
        client.put(key, "");
    }
    for (query, keys) in [
        ("", "a b b 1 b+1 b2 c"),
        ("prefix=b&stale=true", "b b 1 b+1 b2"),
        ("prefix=b+", "b 1"),
        ("prefix=b%2B", "b+1"),
        ("from=b2", "b2 c"),
        ("to=b", "a"),
        ("after=b2", "c"),
        ("prefix=b&from=b%2B&to=z", "b+1 b2"),
        ("prefix=b&after=a&to=b+1", "b"),
        ("prefix=b&from=c", ""),
        ("from=b&to=b", ""),
        ("limit=2", "a b"),
    ] {
        assert_eq!(client.keys(query), keys, "{query}");
    }
    client.put(b"c\xff\xff", "");
    client.put("d", "");
    assert_eq!(lines_per_page(&mut client, "/v1/keys?prefix=c%ff"), [1]);
    assert_eq!(lines_per_page(&mut client, "/v1/keys?prefix=%ff"), [0]);
}

#[test]
fn lines_are_text_where_they_can_be_and_hex_elsewhere() {
    let node = lone_node();
    let mut client = node.client();
    client.put("é\"\\", "\n\t\r\x1b\u{202e}");
    client.put(b"\xff", b"\x00\xfe");
    let expected = concat!(
        r#"{"key":"é\"\\","value":"\n\t\u000d\u001b\u202e"}"#,
        "\n",
        r#"{"key_hex":"ff","value_hex":"00fe"}"#,
        "\n"
    );
    assert_eq!(pages(&mut client, "/v1/keys"), [expected]);
}

#[test]
#[ignore = "needs ldbdump: cargo build -p stepwell-tools"]
fn pages_are_byte_for_byte_what_ldbdump_prints() {
    let mut node = lone_node();
    let mut client = node.client();
    client.put("every character", ('\0'..=char::MAX).collect::<String>());
    client.put("", "");
    client.put(b"\x80", Vec::from_iter(0..=255));
    let scanned = pages(&mut client, "/v1/keys").concat();
    assert!(node.terminate().success());

    let ldbdump = Path::new(env!("CARGO_BIN_EXE_stepwell-node")).with_file_name("ldbdump");
    let mut command = stepwell_testkit::programs::command(ldbdump);
    command.arg(node.dir().join("data")).args(["--format", "jsonl", "--to", r"\xff"]);
    let dumped = command.output().unwrap();
    assert!(dumped.status.success(), "{}", String::from_utf8_lossy(&dumped.stderr));
    assert!(scanned.as_bytes() == dumped.stdout);
}

#[test]
fn links_lead_through_the_range_once_whatever_its_keys() {
    let node = lone_node();
    let mut client = node.client();
    for key in [&b""[..], b"p& ", b"p&#>", b"p&%", b"p&+", b"p&+\0", b"p&\xff", b"q"] {
        client.put(key, "");
    }
    // Too long for any URL.
    let long = format!(r#"{{"writes":[{{"key":"p&a{}","value":""}}]}}"#, "a".repeat(70_000));
    ok(client.call(&Request::post("/v1/batch", long)));

    for (query, count) in [("", 9), ("prefix=p%26", 7), ("from=p&to=p%26b&stale=true", 6)] {
        let whole = pages(&mut client, &format!("/v1/keys?{query}"));
        let singles = pages(&mut client, &format!("/v1/keys?{query}&limit=1"));
        assert_eq!(singles.len(), count, "{query}");
        assert!([singles.concat()] == *whole, "{query}");
    }
}

#[test]
fn page_ends_at_a_thousand_lines_or_a_mebibyte() {
    let node = lone_node();
    let mut client = node.client();
    let writes: Vec<_> = (0..1500).map(|n| format!(r#"{{"key":"n{n}","value":""}}"#)).collect();
    ok(client.call(&Request::post("/v1/batch", format!(r#"{{"writes":[{}]}}"#, writes.join(",")))));
    assert_eq!(lines_per_page(&mut client, "/v1/keys?prefix=n"), [1000, 500]);
    assert_eq!(lines_per_page(&mut client, "/v1/keys?prefix=n&limit=1500"), [1500]);

    for (key, kibibytes) in [("big1", 600), ("big2", 600), ("big3", 2000), ("big4", 1)] {
        client.put(key, "x".repeat(kibibytes << 10));
    }
    assert_eq!(lines_per_page(&mut client, "/v1/keys?prefix=big"), [2, 1, 1]);
}

#[test]
fn range_delete_takes_every_key_only_when_told_outright() {
    let node = lone_node();
    let mut client = node.client();
    for key in ["a", "b1", "b2", "c", "d", "e", "f"] {
        client.put(key, "");
    }
    for query in ["", "?prefix=", "?from=", "?all=false", "?all=true&to=b", "?to=z&limit=1"] {
        let response = client.call(&Request::delete(&format!("/v1/keys{query}")));
        refused(&response, 400, "invalid_argument");
    }
    for (query, left) in [
        ("prefix=b&from=c", "a b1 b2 c d e f"),
        ("prefix=b", "a c d e f"),
        ("from=c&to=e", "a e f"),
        ("from=f", "a e"),
        ("all=true", ""),
    ] {
        ok(client.call(&Request::delete(&format!("/v1/keys?{query}"))));
        assert_eq!(client.keys(""), left, "{query}");
    }
}
