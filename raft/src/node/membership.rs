//! How the leader changes the membership.
//!
//! Raft keeps any such change safe. The checks here keep the cluster working after it.

use std::time::Duration;

use openraft::async_runtime::WatchReceiver;
use openraft::{BasicNode, ChangeMembers, Instant, LogIdOptionExt, Precondition, TokioInstant};

use super::config::check_address;
use super::leader::{self, has_stopped, write_failure};
use super::router::Router;
use super::status::{has_answered_since, is_up, is_voter, matched_index};
use crate::error::{Error, ErrorKind, Result};
use crate::peers::{MembershipChange, Peer};
use crate::type_config::Metrics;

type Edit = ChangeMembers<u64, BasicNode>;

/// Makes `change` if this node leads. It waits up to `time_limit` for the change to become safe.
pub(super) async fn change(
    router: &Router,
    change: MembershipChange,
    time_limit: Duration,
) -> Result<()> {
    // A former leader must not answer from a membership that is out of date.
    let committed = leader::read_index(&router.raft).await?;
    let before = settled(router, committed, time_limit).await?;
    let edit = match change {
        MembershipChange::AddLearner(peer) => plan_addition(router, &before, peer).await?,
        MembershipChange::Promote(id) => plan_promotion(router, &before, id, time_limit).await?,
        MembershipChange::Remove(id) => Some(plan_removal(router, &before, id, time_limit).await?),
    };
    match edit {
        Some(edit) => commit(router, &before, edit).await,
        None => Ok(()),
    }
}

/// Records the address of a node that leads a cluster of one.
pub(super) async fn set_own_address(router: &Router, address: &str) -> Result<()> {
    let before = router.raft.metrics().borrow_watched().clone();
    commit(router, &before, Edit::SetNodes([(before.id, BasicNode::new(address))].into())).await
}

/// The metrics once they show `committed`, and a membership that cannot be taken back.
async fn settled(router: &Router, committed: u64, time_limit: Duration) -> Result<Metrics> {
    let is_settled = |now: &Metrics| {
        now.local_committed.index() >= Some(committed)
            && now.membership_config.log_id() == now.committed_membership_config.log_id()
    };
    let settled = leader::wait_for(&router.raft, time_limit, is_settled).await?;
    settled.ok_or_else(|| Error::unavailable("another change of membership is under way"))
}

async fn plan_addition(router: &Router, before: &Metrics, peer: Peer) -> Result<Option<Edit>> {
    match before.membership_config.get_node(&peer.id) {
        Some(node) if node.addr == peer.address => return Ok(None),
        Some(node) => {
            return Err(refused(format!("node {} is already a member, at {}", peer.id, node.addr)));
        }
        None => {}
    }
    if let Some(own) = before.membership_config.get_node(&before.id)
        && check_address(&own.addr).is_err()
    {
        return Err(refused(format!(
            "no other node could reach node {} at {}: restart it with an address to advertise",
            before.id, own.addr
        )));
    }
    // The handshake finds a wrong address, a used id and a node of another cluster.
    router.dialer.link(&peer).await?;
    Ok(Some(Edit::AddNodes([(peer.id, BasicNode::new(peer.address))].into())))
}

async fn plan_promotion(
    router: &Router,
    before: &Metrics,
    id: u64,
    time_limit: Duration,
) -> Result<Option<Edit>> {
    check_member(before, id)?;
    if is_voter(before.membership_config.membership(), id) {
        return Ok(None);
    }
    // Otherwise commits might have to wait for it.
    let (committed, peer_timeout) = (before.local_committed.index(), router.timing.peer_timeout());
    let has_caught_up =
        |now: &Metrics| matched_index(now, id) >= committed && is_up(now, id, peer_timeout);
    if leader::wait_for(&router.raft, time_limit, has_caught_up).await?.is_none() {
        return Err(refused(format!(
            "node {id} is down or has not caught up yet: promote it later"
        )));
    }
    Ok(Some(Edit::AddVoterIds([id].into())))
}

async fn plan_removal(
    router: &Router,
    before: &Metrics,
    id: u64,
    time_limit: Duration,
) -> Result<Edit> {
    check_member(before, id)?;
    if !is_voter(before.membership_config.membership(), id) {
        return Ok(Edit::RemoveNodes([id].into()));
    }
    let staying: Vec<u64> =
        before.membership_config.voter_ids().filter(|voter| *voter != id).collect();
    if staying.is_empty() {
        return Err(refused(format!("node {id} is the last voter")));
    }
    // Only an answer from now on counts. A node that died a moment ago would pass for up.
    let asked = TokioInstant::now();
    router.raft.trigger().heartbeat().await.map_err(|fatal| has_stopped(&router.raft, &fatal))?;
    let has_quorum = |now: &Metrics| {
        staying.iter().filter(|voter| has_answered_since(now, **voter, asked)).count()
            > staying.len() / 2
    };
    if leader::wait_for(&router.raft, time_limit.min(router.timing.peer_timeout()), has_quorum)
        .await?
        .is_none()
    {
        return Err(refused(format!(
            "without node {id} the cluster would have no quorum: remove the voters that are down first"
        )));
    }
    Ok(Edit::RemoveVoters([id].into()))
}

/// Commits `edit`, unless the membership has changed since `before`. Each edit is of one node, and so
/// is one entry.
async fn commit(router: &Router, before: &Metrics, edit: Edit) -> Result<()> {
    let last_membership_log_id = *before.membership_config.log_id();
    let unchanged = Precondition::LastMembershipLogId { last_membership_log_id };
    let committed = router.raft.change_membership_if(edit, false, [unchanged]).await;
    committed.map(drop).map_err(|error| write_failure(&router.raft, error))
}

fn check_member(metrics: &Metrics, id: u64) -> Result<()> {
    match metrics.membership_config.get_node(&id) {
        Some(_) => Ok(()),
        None => Err(Error::new(ErrorKind::UnknownMember, format!("the cluster has no node {id}"))),
    }
}

fn refused(message: String) -> Error {
    Error::new(ErrorKind::MembershipRefused, message)
}
