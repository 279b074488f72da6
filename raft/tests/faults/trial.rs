//! A cluster under a workload, and what must hold when the faults are over.

use std::sync::Arc;
use std::time::Duration;

use stepwell_testkit::random::Rng;

use crate::caller::Callers;
use crate::evidence;
use crate::groups::KEYS_IN_A_GROUP;
use crate::harness::{Cluster, Node, PATIENCE, Request, wait_until};
use crate::history::{Call, Totals};
use crate::model::{self, Verdict};
use crate::protocol::Reads;
use crate::workload::Workload;

/// Quick elections and deadlines, and a log so short that a node which falls behind needs a snapshot.
const FLAGS: [&str; 6] =
    ["--election-timeout", "250ms", "--timeout", "600ms", "--log-size", "64KiB"];

#[derive(Debug)]
pub(crate) struct Trial {
    name: String,
    pub(crate) cluster: Cluster,
    pub(crate) callers: Arc<Callers>,
    workload: Option<Workload>,
    /// Kept for their logs.
    former_members: Vec<Node>,
}

impl Trial {
    pub(crate) fn on_loopback(name: &str, reads: Reads) -> Self {
        Self::start(name, (1..=3).map(Node::new), reads)
    }

    /// `name` is for the directory that keeps the evidence of a failure.
    pub(crate) fn start(name: &str, nodes: impl Iterator<Item = Node>, reads: Reads) -> Self {
        let cluster = Cluster::found(nodes.map(|node| node.flags(FLAGS)));
        let callers = Arc::new(Callers::new(reads));
        for node in &cluster.nodes {
            callers.introduce(node);
        }
        Self { name: name.to_owned(), cluster, callers, workload: None, former_members: Vec::new() }
    }

    /// Runs the clients while `faults` runs, which must leave every member running and reachable.
    pub(crate) fn run(&mut self, rng: &mut Rng, faults: impl FnOnce(&mut Self, &mut Rng)) {
        self.cluster.wait_until_healthy();
        self.workload = Some(Workload::start(&self.callers, self.cluster.ids(), rng));
        self.wait_for_progress();
        faults(self, rng);
        self.wait_until_whole();
        wait_until("enough calls of each kind to succeed", || is_enough(self.totals()));
        self.workload = None;

        self.note("the last reads");
        self.read_every_group();
        self.wait_for_the_same_pairs();
        self.assert_all_run();
        for node in self.cluster.nodes.iter().chain(&self.former_members) {
            let log = String::from_utf8_lossy(&node.log()).into_owned();
            assert!(!log.contains("panicked"), "node {} has panicked", node.id());
        }
    }

    pub(crate) fn verdict(&self) -> Verdict {
        model::check(&self.callers.history.records(), PATIENCE)
    }

    pub(crate) fn assert_linearizable(&self) {
        assert_eq!(self.verdict(), Verdict::Linearizable);
        println!("linearizable: {}", self.totals());
    }

    pub(crate) fn totals(&self) -> Totals {
        self.callers.history.totals_since(Duration::ZERO)
    }

    pub(crate) fn note(&self, text: impl Into<String>) {
        self.callers.history.note(text);
    }

    /// Waits until some reads and some writes that began after this call have succeeded.
    #[track_caller]
    pub(crate) fn wait_for_progress(&self) {
        let history = &self.callers.history;
        let start = history.now();
        wait_until("the clients to make progress", || {
            self.workload().assert_running();
            let totals = history.totals_since(start);
            totals.reads >= 10 && totals.writes >= 10
        });
    }

    /// Waits until every member serves reads again, and the clients make progress.
    #[track_caller]
    pub(crate) fn wait_until_whole(&mut self) {
        self.assert_all_run();
        self.cluster.wait_until_healthy();
        self.wait_for_progress();
    }

    /// Starts a node with `--join`. Clients call it from now on, though it is not yet a member.
    pub(crate) fn start_joiner(&mut self, node: Node) {
        self.callers.introduce(&node);
        self.cluster.nodes.push(node.flags(FLAGS).flags(["--join"]).started());
        self.aim_clients();
    }

    /// Kills a node that has been removed, and stops calling it.
    pub(crate) fn retire(&mut self, id: u64) {
        self.cluster[id].kill();
        self.former_members.extend(self.cluster.nodes.extract_if(.., |node| node.id() == id));
        self.aim_clients();
    }

    fn aim_clients(&self) {
        self.workload().aim_at(self.cluster.ids());
    }

    fn workload(&self) -> &Workload {
        self.workload.as_ref().expect("the clients run")
    }

    #[track_caller]
    fn assert_all_run(&mut self) {
        for node in &mut self.cluster.nodes {
            assert!(node.is_running(), "node {} has stopped by itself", node.id());
        }
    }

    /// A lost write shows only if something reads its key afterwards.
    fn read_every_group(&self) {
        let mut caller = self.callers.caller();
        for group in self.callers.groups.all() {
            for id in self.cluster.ids() {
                wait_until(&format!("node {id} to read {group:?}"), || {
                    caller.call(id, group, Call::Scan(0..KEYS_IN_A_GROUP)).is_answer()
                });
            }
        }
    }

    fn wait_for_the_same_pairs(&self) {
        wait_until("all nodes to have the same pairs", || {
            let copies: Vec<_> = self.cluster.nodes.iter().map(local_pairs).collect();
            copies.iter().all(|copy| copy.is_some() && *copy == copies[0])
        });
    }
}

impl Drop for Trial {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.workload = None;
            let nodes = self.cluster.nodes.iter().chain(&self.former_members);
            evidence::keep(&self.name, &self.callers.history, nodes);
        }
    }
}

/// A history in which everything fails is linearizable too.
fn is_enough(totals: Totals) -> bool {
    totals.reads >= 100 && totals.writes >= 80 && totals.batches >= 10
}

/// The JSON Lines of all that the node itself holds.
fn local_pairs(node: &Node) -> Option<Vec<u8>> {
    let mut client = node.client();
    let mut lines = Vec::new();
    let mut target = "/v1/keys?stale=true".to_owned();
    loop {
        let page = client.send(&Request::get(&target)).ok().filter(|page| page.status == 200)?;
        lines.extend(&page.body);
        match page.next_page() {
            Some(next) => target = next.to_owned(),
            None => return Some(lines),
        }
    }
}
