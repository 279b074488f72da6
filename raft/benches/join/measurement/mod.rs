//! Three nodes start from a LevelDB directory, and the fourth is the one that is measured.

mod database;
mod heap;
mod writers;

use std::time::{Duration, Instant};

use clap::Parser;
use serde_json::json;
use tempfile::TempDir;

use crate::harness::{Cluster, Node, Request};
use database::Database;
use heap::PeakHeap;
use writers::Writers;

/// How long the writers run before the join, for a rate to compare with.
const BASELINE: Duration = Duration::from_secs(3);

/// Measures a node's join of a cluster of three, and prints a Markdown table.
#[derive(Debug, Parser)]
struct Flags {
    /// The size of the database's values, which do not compress, in MiB.
    #[arg(long, default_value_t = 2048, value_parser = clap::value_parser!(u64).range(1..))]
    mebibytes: u64,
    /// Each has one write under way at all times, on the leader.
    #[arg(long, default_value_t = 8)]
    writers: u64,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

pub(crate) fn run() {
    let flags = Flags::parse();
    let scratch = TempDir::with_prefix("stepwell-join-").unwrap();
    let source = scratch.path().join("source");
    eprintln!("Building {} MiB in {}", flags.mebibytes, source.display());
    let database = Database::build(&source, flags.mebibytes << 20);

    eprintln!("Starting three nodes from it");
    let mut first = Node::new(1).flags(["--from", source.to_str().unwrap()]);
    first.start();
    first.wait_until_healthy();
    let mut cluster = Cluster { nodes: vec![first] };
    for id in [2, 3] {
        cluster.nodes.push(Node::new(id).flags(["--join"]).started());
        add(&cluster[1], &cluster[id]);
    }

    eprintln!("Adding the fourth");
    let leader = &cluster[cluster.leader()];
    let term = || leader.status().expect("the leader's status")["term"].as_u64().unwrap();
    let joiner = Node::new(4).flags(["--join"]).started();
    let writers = Writers::start(leader, flags.writers);
    let (first_term, writers_start) = (term(), Instant::now());
    let leader_heap_before = PeakHeap::watch(leader.pid());
    std::thread::sleep(BASELINE);
    let leader_heap_before = leader_heap_before.stop();

    let heaps = [joiner.pid(), leader.pid()].map(PeakHeap::watch);
    let start = Instant::now();
    add(leader, &joiner);
    let end = Instant::now();
    let [joiner_heap, leader_heap] = heaps.map(PeakHeap::stop);
    let writes = writers.stop();
    database.assert_held_by(&joiner);

    let (before, during) = (writes.within(writers_start..start), writes.within(start..end));
    let megabytes = |bytes: u64| format!("{:.0} MB", bytes as f64 / 1e6);
    println!("{} MiB of values, {} writers.\n", flags.mebibytes, flags.writers);
    println!("| | before the join | during it |\n|---|--:|--:|");
    println!("| time until the new node is a voter and serves reads | | {:.1?} |", end - start);
    println!("| writes a second | {:.0} | {:.0} |", before.per_second, during.per_second);
    println!("| longest write | {:.0?} | {:.0?} |", before.longest, during.longest);
    println!("| failed writes | {} | {} |", before.failures, during.failures);
    println!("| peak heap of the new node | | {} |", megabytes(joiner_heap));
    let (heap_before, heap_during) = (megabytes(leader_heap_before), megabytes(leader_heap));
    println!("| peak heap of the leader | {heap_before} | {heap_during} |");
    println!("\nThe term went from {first_term} to {}.", term());
}

/// Returns when `new` has caught up. That takes as long as the database is large, so there is no limit.
fn add(member: &Node, new: &Node) {
    let body = json!({"id": new.id(), "address": new.address().to_string()});
    let steps = [
        (member, Request::post("/v1/members", body.to_string())),
        (member, Request::post(&format!("/v1/members/{}/promote", new.id()), "")),
        (new, Request::get("/health")),
    ];
    for (node, request) in steps {
        while !is_carried_out(node, &request) {
            // This panics if the new node has died.
            new.client().call(&Request::get("/v1/status"));
            std::thread::sleep(Duration::from_millis(100));
        }
    }
}

fn is_carried_out(node: &Node, request: &Request) -> bool {
    let response = node.client().call(request);
    match response.status {
        200 => {}
        409 | 503 => eprintln!("node {}: {response:?}", node.id()),
        _ => panic!("{request:?} got {response:?}"),
    }
    response.status == 200
}
