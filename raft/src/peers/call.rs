//! What one node asks of another. Each call has one reply, which is a `Result` of the type named here.

use std::fmt;
use std::time::Duration;

use openraft::raft::{
    AppendEntriesRequest, AppendError, AppendResult, ConflictHint, SnapshotResponse,
    TransferLeaderRequest, VoteRequest,
};
use openraft::type_config::alias::{LogIdOf, VoteOf};
use serde::{Deserialize, Serialize};

use crate::request::Request;
use crate::type_config::Types;

/// A node to call. The handshake makes sure that the address has that id.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Peer {
    pub(crate) id: u64,
    pub(crate) address: String,
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "node {} at {}", self.id, self.address)
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Call {
    /// [`AppendReply`]
    Append(AppendEntriesRequest<Types>),
    /// `VoteResponse`
    Vote(VoteRequest<Types>),
    /// `VoteResponse`
    PreVote(VoteRequest<Types>),
    /// `TransferLeaderResponse`
    TransferLeader(TransferLeaderRequest<Types>),
    /// The checkpoint's files follow. It has [`SnapshotReply`]s until one is the last.
    Snapshot(VoteOf<Types>),
    /// For the leader, which drops those that it has not begun in that time: a `Result<Written>` for each.
    Write(Vec<Request>, Duration),
    /// For the leader: the index that a linearizable read must wait for.
    ReadIndex,
    /// For the leader, which may wait that long for the change to become safe: `()`.
    ChangeMembership(MembershipChange, Duration),
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum MembershipChange {
    AddLearner(Peer),
    Promote(u64),
    Remove(u64),
}

#[derive(Serialize, Deserialize)]
pub(crate) enum SnapshotReply {
    /// Sent each second while the snapshot is verified and installed, which takes as long as it is large.
    Working,
    Installed(SnapshotResponse<Types>),
}

/// openraft's [`AppendResult`], which serde cannot describe.
#[derive(Serialize, Deserialize)]
pub(crate) enum AppendReply {
    Matches(Option<LogIdOf<Types>>),
    Conflict(LogIdOf<Types>, Option<Vec<LogIdOf<Types>>>),
    HigherVote(VoteOf<Types>),
}

impl From<AppendResult<Types>> for AppendReply {
    fn from(result: AppendResult<Types>) -> Self {
        match result {
            Ok(last) => Self::Matches(last),
            Err(AppendError::Conflict { log_id, hint }) => {
                Self::Conflict(log_id, hint.map(|it| it.log_ids))
            }
            Err(AppendError::HigherVote(vote)) => Self::HigherVote(vote),
        }
    }
}

impl From<AppendReply> for AppendResult<Types> {
    fn from(reply: AppendReply) -> Self {
        match reply {
            AppendReply::Matches(last) => Ok(last),
            AppendReply::Conflict(log_id, hint) => {
                Err(AppendError::Conflict { log_id, hint: hint.map(ConflictHint::new) })
            }
            AppendReply::HigherVote(vote) => Err(AppendError::HigherVote(vote)),
        }
    }
}
