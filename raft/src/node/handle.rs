//! The public handle of a node.

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use openraft::async_runtime::WatchReceiver;
use stepwell::{Snapshot, Stats};
use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

use super::admission::Admission;
use super::config::check_address;
use super::proposer::{Proposer, Source};
use super::read_index::ReadIndex;
use super::router::{Effect, Leader, Router};
use super::status::{self, Member, Role, Status};
use super::{handover, leader, membership};
use crate::error::{Error, ErrorKind, Result};
use crate::peers::{Call, Identity, MembershipChange, Peer};
use crate::request::{Request, Written};
use crate::storage::Data;
use crate::type_config::Raft;

/// A longer timeout is taken for this, so that no deadline overflows.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 3600);

/// One running member of a cluster. [`Config`](crate::Config) starts it.
///
/// Any node takes any call, and passes to the leader what only that can do. A call waits for a leader
/// until its [deadline](Self::with_timeout). Clones are the same node, and it stops when the last is dropped.
#[derive(Clone)]
pub struct Node {
    parts: Arc<Parts>,
    admission: Arc<Admission>,
    timeout: Duration,
}

pub(super) struct Parts {
    pub(super) router: Arc<Router>,
    pub(super) identity: Arc<Identity>,
    pub(super) data: Data,
    pub(super) proposer: Proposer,
    pub(super) read_index: ReadIndex,
    pub(super) local_addr: SocketAddr,
    pub(super) stop: watch::Sender<()>,
}

/// # Writing and reading
impl Node {
    /// Returns when most voters have the request on disk, and the leader has applied it.
    ///
    /// A request with an [id](Request::id) is retried through a change of leader, until the deadline.
    /// If the future is dropped, the write may still happen.
    ///
    /// # Errors
    ///
    /// After any error, [`Error::may_have_happened`] tells whether the write certainly failed.
    ///
    /// - [`ErrorKind::ConditionFailed`] and [`ErrorKind::RequestIdReused`] are the cluster's final answer.
    /// - [`ErrorKind::InvalidArgument`] and [`ErrorKind::TooLarge`] refuse the request itself.
    /// - [`ErrorKind::Busy`], [`ErrorKind::Unavailable`] and [`ErrorKind::Stopped`] may pass with another
    ///   attempt, later or on another node.
    pub async fn write(&self, request: impl Into<Request>) -> Result<Written> {
        let request = request.into().sent_now();
        request.check()?;
        let _ticket = self.admission.admit(request.size(), self.timeout)?;
        let deadline = self.deadline();
        let effect = if request.id.is_some() { Effect::Once } else { Effect::EachTime };
        let attempt =
            |_| self.parts.proposer.propose(request.clone(), Source::Caller, deadline).outcome();
        self.parts.router.route(deadline, effect, attempt).await
    }

    /// The pairs, with every write that had returned on any node when this was called. Each node serves
    /// its own reads, once the leader has confirmed with a quorum how far it must have come.
    ///
    /// Reads of the result may block on the disk, as those of any snapshot. They fail with
    /// [`Closed`](stepwell::ErrorKind::Closed) once the node has stopped, or has fallen so far behind
    /// that the leader replaced its data. Take a new snapshot then.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Unavailable`] if no leader has answered, or this node has not caught up, by the
    /// deadline. After the node has stopped, the reason that [`stopped`](Self::stopped) gives.
    pub async fn snapshot(&self) -> Result<Snapshot> {
        self.catch_up().await?;
        self.stale_snapshot()
    }

    /// The pairs as this node has them, at once and with no quorum. They are the result of a prefix of the
    /// committed writes, which may lack any number of the latest.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Unavailable`] on a new node that has received nothing from its cluster yet. After the
    /// node has stopped, the reason that [`stopped`](Self::stopped) gives.
    pub fn stale_snapshot(&self) -> Result<Snapshot> {
        self.check_running()?;
        if self.parts.data.applied().is_none() {
            return Err(Error::unavailable("this node has no data from its cluster yet"));
        }
        Ok(self.parts.data.snapshot())
    }

    fn check_running(&self) -> Result<()> {
        match self.parts.router.leader() {
            Leader::Stopped(reason) => Err(reason),
            _ => Ok(()),
        }
    }

    /// A handle to the same node, whose calls have `timeout` in place of [`Config::timeout`](crate::Config::timeout).
    #[must_use]
    pub fn with_timeout(&self, timeout: Duration) -> Self {
        Self { timeout: timeout.min(LONGEST_TIMEOUT), ..self.clone() }
    }

    async fn catch_up(&self) -> Result<()> {
        let Parts { router, read_index, data, .. } = &*self.parts;
        let deadline = self.deadline();
        let index = router.route(deadline, Effect::None, |_| read_index.get()).await?;
        if data.applied() >= Some(index) {
            return Ok(());
        }
        tokio::select! {
            applied = timeout_at(deadline, data.wait_until_applied(index)) => applied.map_err(|_| {
                Error::unavailable(format!("this node has not caught up with index {index} in time"))
            }),
            reason = router.stopped() => Err(reason),
        }
    }

    fn deadline(&self) -> Instant {
        Instant::now() + self.timeout
    }
}

/// # Membership
///
/// Each of these fails with [`ErrorKind::Unavailable`] if no leader has answered by the deadline, and can
/// safely be repeated after any error.
impl Node {
    /// Adds a running node that was told to [`join`](crate::Config::join). It gets the pairs and the log
    /// in the background, and serves calls once it has them, but has no vote.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidArgument`] for an address that is no `HOST:PORT`, [`ErrorKind::OtherCluster`] if
    /// another node has that address, and [`ErrorKind::MembershipRefused`] if `id` is a member at another.
    pub async fn add_learner(&self, id: u64, address: impl Into<String>) -> Result<()> {
        let address = address.into();
        check_address(&address)?;
        self.change(MembershipChange::AddLearner(Peer { id, address })).await
    }

    /// Makes a learner a voter. It waits for the learner to catch up.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::UnknownMember`], or [`ErrorKind::MembershipRefused`] if the learner has not caught up
    /// by the deadline.
    pub async fn promote(&self, id: u64) -> Result<()> {
        self.change(MembershipChange::Promote(id)).await
    }

    /// Removes a member, which may be down, or the leader. The removed node runs on, and fails all
    /// calls but stale reads.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::UnknownMember`], or [`ErrorKind::MembershipRefused`] unless most of the remaining
    /// voters are up.
    pub async fn remove(&self, id: u64) -> Result<()> {
        match self.change(MembershipChange::Remove(id)).await {
            // An earlier attempt has removed it.
            Err(error) if error.kind() == ErrorKind::UnknownMember && error.may_have_happened() => {
                Ok(())
            }
            result => result,
        }
    }

    /// The members, with every change that had returned on any node when this was called.
    ///
    /// # Errors
    ///
    /// As for [`snapshot`](Self::snapshot).
    pub async fn members(&self) -> Result<Vec<Member>> {
        self.catch_up().await?;
        let raft = self.raft();
        let membership =
            raft.with_raft_state(|state| state.membership_state.committed().clone()).await;
        let membership = membership.map_err(|fatal| leader::has_stopped(raft, &fatal))?;
        Ok(status::members(membership.membership(), &raft.metrics().borrow_watched()))
    }

    async fn change(&self, change: MembershipChange) -> Result<()> {
        let (router, deadline) = (&*self.parts.router, self.deadline());
        let attempt = |leader: Option<Arc<Peer>>| {
            let change = change.clone();
            async move {
                // The leader's refusal must have time to come back.
                let left = deadline.saturating_duration_since(Instant::now());
                let time_limit = left.mul_f64(0.8);
                match leader {
                    None => membership::change(router, change, time_limit).await,
                    Some(peer) => {
                        let call = Call::ChangeMembership(change, time_limit);
                        let answer = router.dialer.call(&peer, &call, left);
                        let leader = Leader::Elsewhere(peer.clone());
                        router.while_leading(&leader, router.timing.election_timeout, answer).await
                    }
                }
            }
        };
        router.route(deadline, Effect::Once, attempt).await
    }

    pub(super) async fn set_own_address(&self, address: &str) -> Result<()> {
        let router = &*self.parts.router;
        let deadline = self.deadline() + 4 * router.timing.peer_timeout();
        router.route(deadline, Effect::Once, |_| membership::set_own_address(router, address)).await
    }
}

/// # Watching and stopping
impl Node {
    pub(super) fn new(parts: Parts, timeout: Duration) -> Self {
        Self {
            parts: Arc::new(parts),
            admission: Arc::default(),
            timeout: timeout.min(LONGEST_TIMEOUT),
        }
    }

    pub(super) fn raft(&self) -> &Raft {
        &self.parts.router.raft
    }

    /// The address that the node listens on, with the real port if it was given port 0.
    pub fn local_addr(&self) -> SocketAddr {
        self.parts.local_addr
    }

    /// What this node knows, without asking any other.
    pub fn status(&self) -> Status {
        let Parts { router, identity, data, .. } = &*self.parts;
        let (applied, waiting) = (data.applied(), self.admission.waiting_writes());
        let mut status = Status::new(
            &self.raft().metrics().borrow_watched(),
            identity.cluster(),
            applied,
            waiting,
        );
        if let Leader::Stopped(_) = router.leader() {
            status.role = Role::Stopped;
        }
        status
    }

    /// The statistics of the database that has this node's pairs.
    ///
    /// # Errors
    ///
    /// After the node has stopped, the reason that [`stopped`](Self::stopped) gives.
    pub fn stats(&self) -> Result<Stats> {
        self.check_running()?;
        self.parts.data.stats().map_err(Error::io)
    }

    /// The first step of a shutdown. If the node leads, another voter takes over with no wait for a
    /// timeout. The node still serves calls, and calls no election until it is started again.
    pub async fn hand_over(&self) {
        handover::hand_over(&self.parts.router, &self.parts.data).await;
    }

    /// [Hands over](Self::hand_over), stops, and closes the files, for every clone.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Io`] if the files could not be closed. If the node had stopped by itself, the reason.
    pub async fn shutdown(&self) -> Result<()> {
        self.hand_over().await;
        self.parts.stop.send_replace(());
        match self.stopped().await {
            reason if reason.kind() == ErrorKind::Stopped => Ok(()),
            failure => Err(failure),
        }
    }

    /// Returns when the node has stopped and closed its files, with the reason that its calls then fail
    /// with. After [`shutdown`](Self::shutdown) the kind is [`Stopped`](ErrorKind::Stopped). A node also
    /// stops by itself: if it cannot write, as on a full disk, or if it is new and its id is in use.
    pub async fn stopped(&self) -> Error {
        self.parts.router.stopped().await
    }
}

impl fmt::Debug for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut node = f.debug_struct("Node");
        node.field("id", self.raft().node_id())
            .field("address", &self.local_addr())
            .finish_non_exhaustive()
    }
}
