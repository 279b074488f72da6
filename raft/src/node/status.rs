//! What a node knows of itself and of its cluster.

use std::fmt;
use std::time::Duration;

use openraft::{Instant, LogIdOptionExt, ServerState, TokioInstant};

use crate::type_config::{Membership, Metrics};

/// A node's own view, which may be out of date. An index is `None` until there is one.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// The node's id.
    pub id: u64,
    /// The cluster's name, or `None` while the node waits to be added.
    pub cluster: Option<String>,
    /// What it does in the cluster.
    pub role: Role,
    /// Raft's term, which rises with each election.
    pub term: u64,
    /// The last node that it knew to lead in that term.
    pub leader: Option<u64>,
    /// The last entry in its log.
    pub last_index: Option<u64>,
    /// The last of those that it knows to be committed.
    pub committed_index: Option<u64>,
    /// The last entry that its pairs show.
    pub applied_index: Option<u64>,
    /// The last entry in its newest snapshot.
    pub snapshot_index: Option<u64>,
    /// The last entry that has been removed from its log.
    pub purged_index: Option<u64>,
    /// The writes that were given to this node and have not yet returned.
    pub waiting_writes: usize,
    /// The members, by id.
    pub members: Vec<Member>,
}

/// What a node does in its cluster.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Role {
    /// It orders the writes.
    Leader,
    /// It copies the leader's log, and votes.
    Follower,
    /// It asks for votes.
    Candidate,
    /// It has no vote: it is a learner, or no member.
    Learner,
    /// It has been shut down, or has failed.
    Stopped,
}

/// A node of a cluster.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Member {
    /// Its id.
    pub id: u64,
    /// The `HOST:PORT` at which the others reach it.
    pub address: String,
    /// False for a learner, which gets the log and counts toward no quorum.
    pub is_voter: bool,
    /// How far it has the leader's log. Only the leader knows that.
    pub matched_index: Option<u64>,
}

impl Status {
    pub(super) fn new(
        metrics: &Metrics,
        cluster: Option<String>,
        applied_index: Option<u64>,
        waiting_writes: usize,
    ) -> Self {
        let role = match metrics.state {
            ServerState::Leader => Role::Leader,
            ServerState::Follower => Role::Follower,
            ServerState::Candidate => Role::Candidate,
            ServerState::Learner => Role::Learner,
            ServerState::Shutdown => Role::Stopped,
        };
        Self {
            id: metrics.id,
            cluster,
            role,
            term: metrics.current_term,
            leader: metrics.current_leader,
            last_index: metrics.last_log_index,
            committed_index: metrics.local_committed.index(),
            applied_index,
            snapshot_index: metrics.snapshot.index(),
            purged_index: metrics.purged.index(),
            waiting_writes,
            members: members(metrics.membership_config.membership(), metrics),
        }
    }
}

pub(super) fn members(membership: &Membership, metrics: &Metrics) -> Vec<Member> {
    let members = membership.nodes().map(|(&id, node)| Member {
        id,
        address: node.addr.clone(),
        is_voter: is_voter(membership, id),
        matched_index: matched_index(metrics, id),
    });
    members.collect()
}

pub(super) fn is_voter(membership: &Membership, id: u64) -> bool {
    membership.voter_ids().any(|voter| voter == id)
}

pub(super) fn matched_index(metrics: &Metrics, id: u64) -> Option<u64> {
    metrics.replication.as_ref()?.get(&id)?.index()
}

/// Whether `id` is the leader that has these metrics, or has answered it within `peer_timeout`.
pub(super) fn is_up(metrics: &Metrics, id: u64, peer_timeout: Duration) -> bool {
    id == metrics.id || last_answered(metrics, id).is_some_and(|time| time.elapsed() < peer_timeout)
}

/// Whether `id` is the leader that has these metrics, or has answered a call made since `time`.
pub(super) fn has_answered_since(metrics: &Metrics, id: u64, time: TokioInstant) -> bool {
    id == metrics.id || last_answered(metrics, id) >= Some(time)
}

fn last_answered(metrics: &Metrics, id: u64) -> Option<TokioInstant> {
    let time = (*metrics.heartbeat.as_ref()?.get(&id)?)?;
    Some(time.into_inner())
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Leader => "leader",
            Self::Follower => "follower",
            Self::Candidate => "candidate",
            Self::Learner => "learner",
            Self::Stopped => "stopped",
        })
    }
}
