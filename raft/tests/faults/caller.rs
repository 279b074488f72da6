//! A client whose every call goes into the history.

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crate::groups::{Group, Groups};
use crate::harness::{Client, Failure, Node, Request, Response};
use crate::history::{Call, History, Outcome, Record};
use crate::protocol::{self, Reads};

/// Longer than the nodes' own deadline, so that a node which runs gets to say what happened.
const TIMEOUT: Duration = Duration::from_secs(1);

/// The time between two attempts at one write.
const BACKOFF: Duration = Duration::from_millis(30);

/// What all the callers of one trial share.
#[derive(Debug)]
pub(crate) struct Callers {
    pub(crate) history: History,
    pub(crate) groups: Groups,
    reads: Reads,
    /// Every node there has been. A call that was chosen before its node went must still go somewhere.
    addresses: Mutex<HashMap<u64, SocketAddr>>,
    last_client: AtomicU32,
    last_number: AtomicU64,
}

impl Callers {
    pub(crate) fn new(reads: Reads) -> Self {
        Self {
            history: History::new(),
            groups: Groups::default(),
            reads,
            addresses: Mutex::default(),
            last_client: AtomicU32::new(0),
            last_number: AtomicU64::new(0),
        }
    }

    pub(crate) fn introduce(&self, node: &Node) {
        self.addresses.lock().unwrap().insert(node.id(), node.address());
    }

    pub(crate) fn caller(&self) -> Caller<'_> {
        let id = self.last_client.fetch_add(1, Relaxed);
        Caller { shared: self, id, connections: BTreeMap::new() }
    }

    /// A number for a value or a request id, never the same twice.
    pub(crate) fn unique(&self) -> u64 {
        self.last_number.fetch_add(1, Relaxed) + 1
    }
}

/// A write with a request id, and the answer that it got.
#[derive(Debug)]
pub(crate) struct Receipt {
    group: Group,
    call: Call,
    request: Request,
    outcome: Outcome,
}

#[derive(Debug)]
pub(crate) struct Caller<'a> {
    shared: &'a Callers,
    id: u32,
    connections: BTreeMap<u64, Client>,
}

impl Caller<'_> {
    /// Makes one attempt, with no request id.
    pub(crate) fn call(&mut self, node: u64, group: Group, call: Call) -> Outcome {
        let request = protocol::request(group, &call, self.shared.reads);
        self.attempt(&[node], group, call, &request)
    }

    /// Sends a write with one request id to each of `nodes` in turn, until one answers.
    pub(crate) fn call_with_retries(
        &mut self,
        nodes: &[u64],
        group: Group,
        call: Call,
    ) -> (Outcome, Option<Receipt>) {
        let id = format!("request-{}", self.shared.unique());
        let request =
            protocol::request(group, &call, self.shared.reads).header("Idempotency-Key", &id);
        let outcome = self.attempt(nodes, group, call.clone(), &request);
        let receipt = Receipt { group, call, request, outcome: outcome.clone() };
        (outcome.clone(), outcome.is_answer().then_some(receipt))
    }

    /// Sends an answered write again. It is not recorded, so the check fails if it has any effect.
    pub(crate) fn repeat(&mut self, node: u64, receipt: &Receipt) {
        let result = self.send(node, &receipt.request);
        let outcome = protocol::outcome(receipt.group, &receipt.call, &result);
        if outcome.is_answer() {
            assert_eq!(outcome, receipt.outcome, "node {node} repeated {receipt:?}");
        }
        if outcome == Outcome::Written {
            assert_eq!(
                result.unwrap().json()["is_repeat"],
                true,
                "node {node} repeated {receipt:?}"
            );
        }
    }

    /// The attempts from the first that may have happened make one record, and each earlier one its own.
    fn attempt(&mut self, nodes: &[u64], group: Group, call: Call, request: &Request) -> Outcome {
        let history = &self.shared.history;
        let mut nodes = nodes.iter().copied();
        loop {
            let start = history.now();
            let mut tried = Vec::from_iter(nodes.next());
            let mut outcome = protocol::outcome(group, &call, &self.send(tried[0], request));
            while outcome == Outcome::Unknown
                && let Some(node) = nodes.next()
            {
                std::thread::sleep(BACKOFF);
                tried.push(node);
                // A refusal speaks only of its own attempt.
                let latest = protocol::outcome(group, &call, &self.send(node, request));
                if latest.is_answer() {
                    outcome = latest;
                }
            }
            history.record(Record {
                client: self.id,
                nodes: tried,
                time: start..history.now(),
                group,
                call: call.clone(),
                outcome: outcome.clone(),
            });
            if outcome.is_answer() || nodes.len() == 0 {
                return outcome;
            }
            std::thread::sleep(BACKOFF);
        }
    }

    fn send(&mut self, node: u64, request: &Request) -> Result<Response, Failure> {
        let connect = || Client::new(self.shared.addresses.lock().unwrap()[&node]).timeout(TIMEOUT);
        self.connections.entry(node).or_insert_with(connect).send(request)
    }
}
