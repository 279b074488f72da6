//! The clients that make random calls while the faults go on.

use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

use stepwell_testkit::random::Rng;

use crate::caller::{Caller, Callers, Receipt};
use crate::groups::{Group, KEYS_IN_A_GROUP};
use crate::history::{Call, Key, Outcome};

const CLIENTS_PER_NODE: usize = 2;

/// The nodes that clients call. It is empty when they are to stop.
type Targets = Mutex<Vec<u64>>;

/// The clients run until this is dropped.
#[derive(Debug)]
pub(crate) struct Workload {
    targets: Arc<Targets>,
    clients: Vec<JoinHandle<()>>,
}

impl Workload {
    pub(crate) fn start(callers: &Arc<Callers>, nodes: Vec<u64>, rng: &mut Rng) -> Self {
        let count = CLIENTS_PER_NODE * nodes.len();
        let targets = Arc::new(Mutex::new(nodes));
        let start = |number| {
            let (callers, targets, rng) = (callers.clone(), targets.clone(), rng.fork());
            std::thread::spawn(move || {
                let caller = callers.caller();
                RandomClient { callers: &callers, caller, rng, receipt: None }
                    .run(number, &targets);
            })
        };
        let clients = (0..count).map(start).collect();
        Self { targets, clients }
    }

    /// A client ends early only by a panic.
    #[track_caller]
    pub(crate) fn assert_running(&self) {
        assert!(!self.clients.iter().any(JoinHandle::is_finished), "a client has panicked");
    }

    pub(crate) fn aim_at(&self, nodes: Vec<u64>) {
        *self.targets.lock().unwrap() = nodes;
    }
}

impl Drop for Workload {
    fn drop(&mut self) {
        self.aim_at(Vec::new());
        let failures = self.clients.drain(..).filter_map(|client| client.join().err()).count();
        assert!(failures == 0 || std::thread::panicking(), "{failures} clients have panicked");
    }
}

struct RandomClient<'a> {
    callers: &'a Callers,
    caller: Caller<'a>,
    rng: Rng,
    /// Of an earlier write, to be sent again when others have had time to overwrite it.
    receipt: Option<Receipt>,
}

impl RandomClient<'_> {
    fn run(mut self, number: usize, targets: &Targets) {
        loop {
            let nodes = targets.lock().unwrap().clone();
            if nodes.is_empty() {
                return;
            }
            // Clients that always chose at random would soon all be waiting for the node that is cut off.
            let is_at_home = self.rng.usize(..20) != 0;
            let place = if is_at_home { number } else { self.rng.usize(..nodes.len()) };
            self.step(nodes[place % nodes.len()], &nodes);
            self.rest();
        }
    }

    /// All clients wake on the same beat, so their calls overlap though the machine is mostly idle.
    fn rest(&self) {
        const BEAT_MICROS: u128 = 30_000;
        let past = self.callers.history.now().as_micros() % BEAT_MICROS;
        std::thread::sleep(Duration::from_micros((BEAT_MICROS - past) as u64));
    }

    fn step(&mut self, node: u64, nodes: &[u64]) {
        let groups = &self.callers.groups;
        match self.rng.usize(..20) {
            0..9 => {
                let call =
                    if self.rng.bool() { Call::Get(self.key()) } else { Call::Scan(self.keys()) };
                self.caller.call(node, groups.for_a_read(&mut self.rng), call);
            }
            9 => {
                if let Some(receipt) = self.receipt.take() {
                    self.caller.repeat(self.rng.choice(nodes).copied().unwrap(), &receipt);
                }
            }
            _ => {
                let group = groups.open_write(&mut self.rng);
                if self.write(node, nodes, group) != Outcome::Unknown {
                    groups.close_write(group);
                }
            }
        }
    }

    fn write(&mut self, node: u64, nodes: &[u64], group: Group) -> Outcome {
        let call = match self.rng.usize(..10) {
            0..4 => Call::Put(self.key(), self.callers.unique()),
            4 => Call::Delete(self.key()),
            5 => Call::DeleteRange(self.keys()),
            _ => match self.batch(node, group) {
                Some(batch) => batch,
                None => return Outcome::Lost,
            },
        };
        if self.rng.bool() {
            return self.caller.call(node, group, call);
        }
        let mut any = || nodes[self.rng.usize(..nodes.len())];
        let route = [node, any(), any()];
        let (outcome, receipt) = self.caller.call_with_retries(&route, group, call);
        self.receipt = self.receipt.take().or(receipt);
        outcome
    }

    /// Reads the group, and makes a batch on the condition that some of it has stayed as it was.
    fn batch(&mut self, node: u64, group: Group) -> Option<Call> {
        let Outcome::Read(seen) = self.caller.call(node, group, Call::Scan(0..KEYS_IN_A_GROUP))
        else {
            return None;
        };
        let conditions = self.two_keys_or_more().into_iter().map(|key| (key, seen[key])).collect();
        let mut writes = Vec::new();
        for key in self.two_keys_or_more() {
            writes.push((key, (self.rng.usize(..5) != 0).then(|| self.callers.unique())));
        }
        Some(Call::Batch { conditions, writes })
    }

    fn key(&mut self) -> Key {
        self.rng.usize(..KEYS_IN_A_GROUP)
    }

    fn keys(&mut self) -> Range<Key> {
        let start = self.rng.usize(..KEYS_IN_A_GROUP - 1);
        start..self.rng.usize(start + 2..=KEYS_IN_A_GROUP)
    }

    fn two_keys_or_more(&mut self) -> Vec<Key> {
        let mut keys: Vec<_> = (0..KEYS_IN_A_GROUP).collect();
        self.rng.shuffle(&mut keys);
        keys.truncate(self.rng.usize(2..=KEYS_IN_A_GROUP));
        keys
    }
}
