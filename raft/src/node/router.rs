//! Takes a call to whichever node leads, again and again until its deadline.

use std::sync::Arc;
use std::time::Duration;

use openraft::async_runtime::WatchReceiver;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout_at};

use super::timing::Timing;
use crate::error::{Error, Result};
use crate::peers::{Dialer, Peer};
use crate::type_config::Raft;

/// Between two attempts, unless the leader changes sooner.
const RETRY_DELAY: Duration = Duration::from_millis(25);

#[derive(Clone, PartialEq, Eq)]
pub(super) enum Leader {
    Unknown,
    Here,
    Elsewhere(Arc<Peer>),
    /// This node has stopped, for that reason.
    Stopped(Error),
}

/// What a second attempt would do, if the first has arrived after all.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Effect {
    /// It is a read, and is never in doubt.
    None,
    /// Nothing more.
    Once,
    /// The same again, so there is no second attempt after one that is in doubt.
    EachTime,
}

pub(super) struct Router {
    pub(super) raft: Raft,
    pub(super) dialer: Arc<Dialer>,
    pub(super) timing: Timing,
    leader: watch::Sender<Leader>,
}

impl Router {
    pub(super) fn new(raft: Raft, dialer: Arc<Dialer>, timing: Timing) -> Self {
        Self { raft, dialer, timing, leader: watch::Sender::new(Leader::Unknown) }
    }

    pub(super) fn leader(&self) -> Leader {
        self.leader.borrow().clone()
    }

    /// Keeps [`leader`](Self::leader) up to date, until Raft stops.
    pub(super) async fn track_leader(&self) {
        let mut metrics = self.raft.server_metrics();
        loop {
            let (leader, term) = {
                let now = metrics.borrow_watched();
                let node = |id| Some((id, now.membership_config.get_node(&id)?));
                let leader = match now.current_leader.and_then(node) {
                    Some((id, _)) if id == now.id => Leader::Here,
                    Some((id, node)) => {
                        Leader::Elsewhere(Arc::new(Peer { id, address: node.addr.clone() }))
                    }
                    None => Leader::Unknown,
                };
                (leader, now.vote.leader_id.term)
            };
            if leader != self.leader() {
                match &leader {
                    Leader::Here => log::info!("this node leads in term {term}"),
                    Leader::Elsewhere(peer) => log::info!("{peer} leads in term {term}"),
                    _ => log::info!("no leader is known in term {term}"),
                }
                self.leader.send_replace(leader);
            }
            if metrics.changed().await.is_err() {
                return;
            }
        }
    }

    /// Fails every call from now on. Nothing may track the leader any more.
    pub(super) fn stop(&self, reason: Error) {
        self.leader.send_replace(Leader::Stopped(reason));
    }

    /// Returns the reason once the node has stopped.
    pub(super) async fn stopped(&self) -> Error {
        loop {
            match self.leader() {
                Leader::Stopped(reason) => return reason,
                other => self.changed_from(&other).await,
            }
        }
    }

    /// Makes attempts until one succeeds, fails for good, or the time is up. `attempt` is given the
    /// leader if that is another node.
    pub(super) async fn route<T, F: Future<Output = Result<T>>>(
        &self,
        deadline: Instant,
        effect: Effect,
        attempt: impl Fn(Option<Arc<Peer>>) -> F,
    ) -> Result<T> {
        let mut is_in_doubt = false;
        let error = loop {
            let leader = self.leader();
            let attempted = match &leader {
                Leader::Here => timeout_at(deadline, attempt(None)).await,
                Leader::Elsewhere(peer) => timeout_at(deadline, attempt(Some(peer.clone()))).await,
                Leader::Unknown => Ok(Err(self.no_leader())),
                Leader::Stopped(reason) => break reason.clone(),
            };
            let error = match attempted {
                Ok(Ok(done)) => return Ok(done),
                Ok(Err(error)) => error,
                Err(_) => timed_out().in_doubt(),
            };
            if error.is_outcome() {
                return Err(error);
            }
            is_in_doubt |= error.may_have_happened();
            if !error.is_transient() || (is_in_doubt && effect == Effect::EachTime) {
                break error;
            }
            // An attempt that began just before the deadline would end in doubt for no reason.
            let now = Instant::now();
            if now + 4 * RETRY_DELAY >= deadline {
                break error;
            }
            let _ = timeout_at(now + RETRY_DELAY, self.changed_from(&leader)).await;
        };
        Err(error.with_doubt(is_in_doubt && effect != Effect::None))
    }

    /// Gives up on a call to `leader` when that has been replaced. One that has handed over
    /// answers within `grace`, and one that is frozen or cut off never does.
    pub(super) async fn while_leading<T>(
        &self,
        leader: &Leader,
        grace: Duration,
        call: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let replaced = async {
            self.changed_from(leader).await;
            sleep(grace).await;
        };
        tokio::select! {
            answer = call => answer,
            () = replaced => Err(Error::unavailable("the leader has changed meanwhile").in_doubt()),
        }
    }

    pub(super) async fn changed_from(&self, leader: &Leader) {
        // It cannot fail, since `self` has the sender.
        let _ = self.leader.subscribe().wait_for(|now| now != leader).await;
    }

    /// The other members, as far as this node knows.
    pub(super) fn peers(&self) -> Vec<Peer> {
        let membership = self.raft.server_metrics().borrow_watched().membership_config.clone();
        let others = membership.nodes().filter(|(id, _)| *id != self.raft.node_id());
        others.map(|(id, node)| Peer { id: *id, address: node.addr.clone() }).collect()
    }

    fn no_leader(&self) -> Error {
        let id = self.raft.node_id();
        if self.raft.server_metrics().borrow_watched().membership_config.get_node(id).is_none() {
            return Error::unavailable(format!(
                "node {id} is not a member: it has been removed, or not yet added"
            ));
        }
        let mut message = String::from("there is no leader");
        for problem in self.peers().iter().filter_map(|peer| self.dialer.problem(peer)) {
            message += &format!("; {problem}");
        }
        Error::unavailable(message)
    }
}

pub(super) fn timed_out() -> Error {
    Error::unavailable("the time ran out: the cluster has no quorum, or more work than it can do")
}
