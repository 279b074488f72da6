//! `ldbdump --decode` on a chainstate that `litecoind` writes.

use std::fs;
use std::net::TcpListener;
use std::process::{Child, Stdio};

use serde_json::{Value, json};

use crate::program::{self, WorkDir};

/// The generator of secp256k1, whose y is even, and its negation.
const EVEN_KEY: &str = "0479be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798\
                        483ada7726a3c4655da4fbfc0e1108a8fd17b448a68554199c47d08ffb10d4b8";
const ODD_KEY: &str = "0479be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798\
                       b7c52588d95c3b9aa25b0403f1eef75702e84bb7597aabe663b82f6f04ef2777";

/// A node on a chain of its own, which talks to nobody but `litecoin-cli`.
struct Node<'a> {
    work: &'a WorkDir,
    process: Child,
}

impl<'a> Node<'a> {
    fn start(work: &'a WorkDir) -> Self {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let settings =
            "regtest=1\nlisten=0\ndnsseed=0\nrpcuser=test\nrpcpassword=test\n[regtest]\nconnect=0";
        fs::create_dir(work.path("node")).unwrap();
        fs::write(work.path("node/litecoin.conf"), format!("{settings}\nrpcport={port}\n"))
            .unwrap();
        let mut command = work.command("litecoind -datadir=node -disablewallet");
        Self { work, process: command.stdout(Stdio::null()).spawn().expect("litecoind") }
    }

    fn call(&self, arguments: &[&str]) -> Value {
        let mut command = self.work.command("litecoin-cli -datadir=node -rpcwait");
        let output = program::finish(command.args(arguments), b"").ok();
        serde_json::from_str(&output).unwrap_or(json!(output.trim()))
    }

    fn mine(&self, blocks: u32, descriptor: &str) -> Value {
        let info = self.call(&["getdescriptorinfo", descriptor]);
        self.call(&[
            "generatetodescriptor",
            &blocks.to_string(),
            info["descriptor"].as_str().unwrap(),
        ])
    }
}

impl Drop for Node<'_> {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

#[test]
#[ignore = "needs litecoind"]
fn the_outputs_are_those_that_the_running_node_reports() {
    let work = WorkDir::new();
    let node = Node::start(&work);
    // The first output is one that anybody may spend.
    let first_block = node.mine(1, "raw(51)");
    let short_key = format!("02{}", &EVEN_KEY[2..66]);
    for descriptor in [
        format!("pk({EVEN_KEY})"),
        format!("pk({ODD_KEY})"),
        format!("pk({short_key})"),
        format!("sh(pk({short_key}))"),
        format!("wpkh({short_key})"),
        format!("raw({})", "61".repeat(300)),
    ] {
        node.mine(1, &descriptor);
    }
    node.mine(100, &format!("pkh({short_key})"));
    // This writes the chainstate out.
    node.call(&["gettxoutsetinfo"]);

    let spent = node.call(&["getblock", first_block[0].as_str().unwrap()])["tx"][0].clone();
    let address =
        |script| node.call(&["decodescript", script])["p2sh"].as_str().unwrap().to_owned();
    let outputs = json!([{address("51"): "12.34567891"}, {address("52"): "0.00100000"}, {address("53"): "30"}]);
    let inputs = json!([{"txid": spent, "vout": 0}]);
    let transaction =
        node.call(&["createrawtransaction", &inputs.to_string(), &outputs.to_string()]);
    let block = node.call(&["generateblock", &address("54"), &json!([transaction]).to_string()]);
    let totals = node.call(&["gettxoutsetinfo"]);

    let dump = |options: &str| {
        work.run(&format!("ldbdump node/regtest/chainstate --decode --format jsonl{options}"))
            .json()
    };
    let rows = dump("");
    assert_eq!(totals["txouts"], rows.len());
    assert_eq!(rows.iter().filter(|row| row["value"]["coinbase"] == false).count(), 3);
    for row in &rows {
        let (txid, index) = row["key"].as_str().unwrap().split_once(':').unwrap();
        let known = node.call(&["gettxout", txid, index]);
        let expected = json!({
            "height": totals["height"].as_u64().unwrap() + 1 - known["confirmations"].as_u64().unwrap(),
            "coinbase": known["coinbase"],
            "amount": (known["value"].as_f64().unwrap() * 1e8).round() as u64,
            "script": known["scriptPubKey"]["hex"],
        });
        assert_eq!((&row["kind"], &row["value"]), (&json!("chainstate"), &expected));
    }
    let history = dump(&format!(" --history --prefix {}", spent.as_str().unwrap()));
    assert_eq!([&history[0]["state"], &history[1]["state"]], ["tombstone", "deleted"]);
    assert_eq!(history[1]["value"]["script"], "51");
    assert_eq!(dump(" --key B")[0]["value"], block["hash"]);
}
