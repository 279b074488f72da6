//! The command line, and starts that are refused.

use std::net::{Ipv4Addr, TcpListener};

use crate::answers::assert_contains;
use crate::harness::{Node, Port};

/// Gives what the node has printed.
#[track_caller]
fn exits_with(status: i32, mut node: Node) -> String {
    node.spawn();
    assert_eq!(node.wait_for_exit().code(), Some(status));
    node.stderr()
}

#[test]
fn wrong_flags_are_named_and_exit_with_2() {
    let ports = [Port::reserve(), Port::reserve()];
    let [first, second] = ports.each_ref().map(Port::address);
    for (flags, fault) in [
        ("--join --cluster 1=127.0.0.1:0", "cannot be used with"),
        ("--join --from db", "cannot be used with"),
        ("--join --advertise 127.0.0.1:0", "cannot be used with"),
        ("--cluster 1=127.0.0.1:0 --advertise 127.0.0.1:0", "cannot be used with"),
        ("--cluster 2=127.0.0.1:0", "does not list --id 1"),
        (&format!("--cluster 1={first},1={second}"), "the id 1 twice"),
        (&format!("--cluster 1={first},2={first}"), &format!("the address {first} twice")),
        ("--cluster 127.0.0.1:0", "is not ID=HOST:PORT"),
        ("--cluster 1=http://127.0.0.1:0", "is not HOST:PORT"),
        ("--advertise localhost", "is not HOST:PORT"),
        ("--tls-cert a.pem", "--tls-key"),
        ("--tls-key a.pem", "--tls-cert"),
        ("--tls-ca a.pem", "--tls-cert"),
        ("--tls-cert absent.pem --tls-key absent.pem", "absent.pem"),
        ("--token-file absent.txt", "--token-file absent.txt"),
        ("--timeout 5", "such as 500ms"),
        ("--timeout 0s", "between 1 ms and a day"),
        ("--election-timeout 99999999999999m", "between 1 ms and a day"),
        ("--log-size 1TB", "such as 64MiB"),
        ("--cache-size 99999999999999GiB", "such as 64MiB"),
    ] {
        assert_contains(&exits_with(2, Node::new(1).flags(flags.split(' '))), fault);
    }
    let needless = ["--insecure", "--tls-cert", "a.pem", "--tls-key", "a.pem"];
    assert_contains(&exits_with(2, Node::new(1).token("t").flags(needless)), "--insecure");
}

#[test]
fn sizes_are_written_as_for_the_other_commands() {
    for (log_size, cache_size) in [("1048576", "64k"), ("1TiB", "8M"), ("2 gib", "1MiB")] {
        Node::new(1).flags(["--log-size", log_size, "--cache-size", cache_size]).started();
    }
}

#[test]
fn token_that_no_client_could_send_is_refused() {
    let long = "x".repeat(5000);
    for (token, fault) in [("", "empty"), ("\r\n", "empty"), ("a\nb", "one line"), (&long, "4096")]
    {
        assert_contains(&exits_with(2, Node::new(1).token(token)), fault);
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, token).unwrap();
        let node = Node::new(1).flags(["--token-file"]).flags([file.path()]);
        assert_contains(&exits_with(2, node), fault);
    }
}

#[test]
fn address_beyond_loopback_needs_tls_and_a_token_or_insecure() {
    // The port is taken, so that a node that gets past the check still serves no network.
    let taken = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let address = (Ipv4Addr::UNSPECIFIED, taken.local_addr().unwrap().port()).into();
    let exposed = || Node::new(1).listening_on(address).flags(["--advertise", "127.0.0.1:1"]);

    let message = exits_with(2, exposed());
    for flag in ["--tls-cert", "--tls-key", "--token-file", "--insecure"] {
        assert_contains(&message, flag);
    }
    assert_contains(&exits_with(2, exposed().token("t")), "Give --tls-cert and --tls-key,");
    let with_tls = exposed().flags(["--tls-cert", "a.pem", "--tls-key", "a.pem"]);
    assert_contains(&exits_with(2, with_tls), "Give --token-file");
    #[cfg(target_os = "linux")]
    assert_contains(&exits_with(1, exposed().flags(["--insecure"])), "in use");
}

#[test]
fn text_from_the_user_stays_on_one_line_of_the_log() {
    let message = exits_with(2, Node::new(1).flags(["--token-file", "a\nb\x1b[2J"]));
    assert_contains(&message, r"a\nb\u{1b}[2J");
    assert!(!message.trim_end().contains(char::is_control), "{message:?}");
}

#[test]
fn help_and_the_reference_name_the_same_flags() {
    let flags_in = |text: &str| {
        let words = text.split(|c: char| !c.is_ascii_lowercase() && c != '-');
        let flags = words.filter(|word| word.starts_with("--") && !word.ends_with('-'));
        flags.map(str::to_owned).collect::<std::collections::BTreeSet<_>>()
    };
    let reference = include_str!("../../../docs/node.md");
    let (_, section) = reference.split_once("## Flags").unwrap();
    let (section, _) = section.split_once("\n## ").unwrap();
    assert_eq!(flags_in(&exits_with(0, Node::new(1).flags(["--help"]))), flags_in(section));
}
