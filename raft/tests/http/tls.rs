//! TLS, with certificates that `openssl` makes and a client that is not ours.

use std::path::PathBuf;
use std::process::{Command, Output};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::answers::{PATIENT, assert_contains};
use crate::harness::{Cluster, Node, Request, wait_until};

/// A directory of `NAME.pem` and `NAME.key`.
struct Certificates(TempDir);

impl Certificates {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str, extension: &str) -> PathBuf {
        self.0.path().join(name).with_extension(extension)
    }

    fn make(&self, name: &str, options: &str) {
        let line = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} \
             -keyout {name}.key -out {name}.pem {options}"
        );
        let mut openssl = Command::new("openssl");
        let output = openssl.current_dir(&self.0).args(line.split_whitespace()).output().unwrap();
        assert!(output.status.success(), "{output:?}");
    }

    fn make_self_signed(&self, name: &str) {
        self.make(name, "-addext subjectAltName=IP:127.0.0.1");
    }

    fn make_signed(&self, name: &str, authority: &str) {
        let extensions = "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
        self.make(name, &format!("-CA {authority}.pem -CAkey {authority}.key {extensions}"));
    }

    fn node(&self, id: u64, name: &str) -> Node {
        let node = Node::new(id).token("secret");
        let node = node.flags(["--tls-cert"]).flags([self.path(name, "pem")]);
        node.flags(["--tls-key"]).flags([self.path(name, "key")])
    }

    fn node_trusting(&self, id: u64, name: &str, authority: &str) -> Node {
        self.node(id, name).flags(["--tls-ca"]).flags([self.path(authority, "pem")])
    }

    /// Calls `node` with the token, trusting only the certificate `trusted`.
    fn curl(&self, trusted: &str, node: &Node, target: &str, options: &[&str]) -> Output {
        let mut curl = Command::new("curl");
        curl.args(["-qsS", "--noproxy", "*", "-H", "Authorization: Bearer secret", "--cacert"]);
        curl.arg(self.path(trusted, "pem")).arg(format!("https://{}{target}", node.address()));
        curl.args(options).output().unwrap()
    }

    #[track_caller]
    fn call(&self, trusted: &str, node: &Node, target: &str, options: &[&str]) -> String {
        let output = self.curl(trusted, node, target, options);
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    }
}

#[test]
#[ignore = "needs openssl and curl"]
fn cluster_that_shares_one_certificate_serves_only_tls() {
    let certificates = Certificates::new();
    certificates.make_self_signed("shared");
    certificates.make_self_signed("other");
    let cluster = Cluster::found([1, 2].map(|id| certificates.node(id, "shared").flags(PATIENT)));
    assert_contains(&cluster[1].stderr(), "listening on https://");

    let file = certificates.path("value", "txt");
    let value = "0123456789".repeat(300_000);
    std::fs::write(&file, &value).unwrap();
    let upload = ["-T", file.to_str().unwrap(), "-H", "Idempotency-Key: 1"];
    assert_contains(&certificates.call("shared", &cluster[1], "/v1/keys/k", &upload), "index");
    assert!(certificates.call("shared", &cluster[2], "/v1/keys/k", &[]) == value);

    assert!(!certificates.curl("other", &cluster[1], "/v1/status", &[]).status.success());
    let plain = cluster[1].client().send(&Request::get("/v1/status"));
    assert!(!plain.is_ok_and(|response| response.status == 200));
}

#[test]
#[ignore = "needs openssl and curl"]
fn peer_is_taken_only_with_a_certificate_of_the_authority() {
    let certificates = Certificates::new();
    certificates.make("ours", "");
    certificates.make_signed("first", "ours");
    certificates.make_signed("friend", "ours");
    certificates.make("theirs", "");
    certificates.make_signed("stranger", "theirs");
    let impatient = ["--timeout", "1s"];
    let first = certificates.node_trusting(1, "first", "ours").flags(impatient).started();
    let add = |trusted, to: &Node, learner: &Node| {
        let body = json!({"id": learner.id(), "address": learner.address()}).to_string();
        certificates.call(trusted, to, "/v1/members", &["-d", &body])
    };
    let cluster_of = |trusted, node: &Node| {
        let status = certificates.call(trusted, node, "/v1/status", &[]);
        serde_json::from_str::<Value>(&status).unwrap()["cluster"].clone()
    };

    // The strangers know the token and trust our authority, so only their certificate is wrong.
    let called = certificates.node_trusting(2, "stranger", "ours").flags(["--join"]).started();
    wait_until("a refusal", || add("ours", &first, &called).contains("certificate"));
    assert_eq!(cluster_of("theirs", &called), json!(null));

    let friend = certificates.node_trusting(3, "friend", "ours").flags(["--join"]).started();
    let caller = certificates.node_trusting(4, "stranger", "ours").flags(impatient).started();
    wait_until("a refusal", || {
        assert_contains(&add("theirs", &caller, &friend), "error");
        friend.stderr().contains("certificate")
    });
    assert_eq!(cluster_of("ours", &friend), json!(null));

    wait_until("the friend to be added", || add("ours", &first, &friend) == "{}\n");
    wait_until("it to know its cluster", || cluster_of("ours", &friend).is_string());
}
