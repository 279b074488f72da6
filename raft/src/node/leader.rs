//! What this node's own Raft does for a call, which succeeds only on the leader.
//!
//! An error of the kind `Unavailable` says that another attempt, here or elsewhere, may succeed.

use std::time::Duration;

use futures_util::StreamExt;
use openraft::errors::{
    ChangeMembershipError, ClientWriteError, Fatal, ForwardReason, ForwardToLeader,
};
use openraft::errors::{LinearizableReadError, RaftError};
use openraft::metrics::WaitError;
use openraft::raft::WriteOption;
use openraft::{ReadPolicy, ServerState};

use crate::error::{Error, ErrorKind, Result};
use crate::request::{Request, Written};
use crate::type_config::{Metrics, Raft, Types};

/// One result for each request, in order.
pub(super) async fn write(raft: &Raft, requests: Vec<Request>) -> Result<Vec<Result<Written>>> {
    let results = raft.client_write_many(requests, WriteOption::default()).await;
    let results = results.map_err(|fatal| has_stopped(raft, &fatal).in_doubt())?;
    let results = results.map(|result| match result {
        Ok(Ok(applied)) => applied.response,
        Ok(Err(error)) => Err(write_failure(raft, RaftError::APIError(error))),
        Err(fatal) => Err(write_failure(raft, RaftError::Fatal(fatal))),
    });
    Ok(results.collect().await)
}

/// The commit index, once a quorum has confirmed that this node still leads. It trusts no clock.
pub(super) async fn read_index(raft: &Raft) -> Result<u64> {
    match raft.get_read_linearizer(ReadPolicy::ReadIndex).await {
        Ok(linearizer) => Ok(linearizer.read_log_id().index()),
        Err(RaftError::APIError(LinearizableReadError::ForwardToLeader(why))) => {
            Err(not_leading(raft, &why))
        }
        Err(RaftError::APIError(LinearizableReadError::QuorumNotEnough(_))) => Err(no_quorum(raft)),
        Err(RaftError::Fatal(fatal)) => Err(has_stopped(raft, &fatal)),
    }
}

/// The first metrics that are `wanted`, or `None` after `time_limit`. Fails if the node does not lead.
pub(super) async fn wait_for(
    raft: &Raft,
    time_limit: Duration,
    wanted: impl Fn(&Metrics) -> bool + Send + Sync,
) -> Result<Option<Metrics>> {
    let is_over = |now: &Metrics| now.state != ServerState::Leader || wanted(now);
    match raft.wait(Some(time_limit)).metrics(is_over, "").await {
        Ok(now) if now.state == ServerState::Leader => Ok(Some(now)),
        Err(WaitError::Timeout(..)) => Ok(None),
        _ => Err(not_the_leader(raft)),
    }
}

/// Decides whether a failed proposal may still be committed.
pub(super) fn write_failure(
    raft: &Raft,
    error: RaftError<Types, ClientWriteError<Types>>,
) -> Error {
    let error = match error {
        RaftError::APIError(error) => error,
        RaftError::Fatal(fatal) => return has_stopped(raft, &fatal).in_doubt(),
    };
    match error {
        ClientWriteError::ForwardToLeader(why) => not_leading(raft, &why),
        // Another node may still have the entry, and become the leader.
        ClientWriteError::LogEntryDiscarded(_) => {
            Error::unavailable(format!("node {} lost the leadership meanwhile", raft.node_id()))
                .in_doubt()
        }
        ClientWriteError::ChangeMembershipError(
            ChangeMembershipError::InProgress(_) | ChangeMembershipError::UncommittedLeaderLog(_),
        )
        | ClientWriteError::PreconditionFailed(_) => {
            Error::unavailable("an election or another change of membership is under way")
        }
        ClientWriteError::ChangeMembershipError(error) => {
            Error::new(ErrorKind::MembershipRefused, error.to_string())
        }
    }
}

pub(super) fn has_stopped(raft: &Raft, fatal: &Fatal<Types>) -> Error {
    match fatal {
        Fatal::Stopped => Error::unavailable(format!("node {} has stopped", raft.node_id())),
        _ => Error::unavailable(format!("node {} has stopped: {fatal}", raft.node_id())),
    }
}

pub(super) fn not_the_leader(raft: &Raft) -> Error {
    Error::unavailable(format!("node {} is not the leader", raft.node_id()))
}

fn not_leading(raft: &Raft, why: &ForwardToLeader<Types>) -> Error {
    match why.reason {
        ForwardReason::LeaseExpired => no_quorum(raft),
        _ => not_the_leader(raft),
    }
}

fn no_quorum(raft: &Raft) -> Error {
    Error::unavailable(format!("the leader, node {}, hears from no quorum", raft.node_id()))
}
