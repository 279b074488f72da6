//! How the leader changes the membership, and passes its leadership on.
//!
//! Raft keeps any such change safe. The checks here keep the cluster working after it.

use std::time::Duration;

use openraft::async_runtime::WatchReceiver;
use openraft::{BasicNode, ChangeMembers, LogIdOptionExt, Precondition, ServerState};
use tokio::time::timeout;

use super::config::check_address;
use super::leader::{self, not_the_leader, write_failure};
use super::router::{Leader, Router};
use super::status::{is_up, is_voter, matched_index};
use crate::error::{Error, ErrorKind, Result};
use crate::peers::{MembershipChange, Peer};
use crate::storage::Data;
use crate::types::Metrics;

type Edit = ChangeMembers<u64, BasicNode>;

/// Makes `change` if this node leads. It waits up to `patience` for the change to become safe.
pub(super) async fn change(
    router: &Router,
    change: MembershipChange,
    patience: Duration,
) -> Result<()> {
    // A former leader must not answer from a membership that is out of date.
    let committed = leader::read_index(&router.raft).await?;
    let before = settled(router, committed, patience).await?;
    let edit = match change {
        MembershipChange::AddLearner(peer) => plan_addition(router, &before, peer).await?,
        MembershipChange::Promote(id) => plan_promotion(router, &before, id, patience).await?,
        MembershipChange::Remove(id) => Some(plan_removal(router, &before, id, patience).await?),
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
async fn settled(router: &Router, committed: u64, patience: Duration) -> Result<Metrics> {
    let is_settled = |now: &Metrics| {
        now.local_committed.index() >= Some(committed)
            && now.membership_config.log_id() == now.committed_membership_config.log_id()
    };
    let settled = wait_as_leader(router, patience, is_settled).await?;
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
    patience: Duration,
) -> Result<Option<Edit>> {
    check_member(before, id)?;
    if is_voter(before.membership_config.membership(), id) {
        return Ok(None);
    }
    // Otherwise commits might have to wait for it.
    let (committed, silence) = (before.local_committed.index(), router.timing.silence());
    let has_caught_up =
        |now: &Metrics| matched_index(now, id) >= committed && is_up(now, id, silence);
    if wait_as_leader(router, patience, has_caught_up).await?.is_none() {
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
    patience: Duration,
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
    let asked = std::time::Instant::now();
    let has_quorum = |now: &Metrics| {
        staying.iter().filter(|voter| is_up(now, **voter, asked.elapsed())).count()
            > staying.len() / 2
    };
    if wait_as_leader(router, patience.min(router.timing.silence()), has_quorum).await?.is_none() {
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

/// The first metrics that are `wanted`, or `None` after `patience`. Fails if the node does not lead.
async fn wait_as_leader(
    router: &Router,
    patience: Duration,
    wanted: impl Fn(&Metrics) -> bool + Send + Sync,
) -> Result<Option<Metrics>> {
    let is_over = |now: &Metrics| now.state != ServerState::Leader || wanted(now);
    match router.raft.wait(Some(patience)).metrics(is_over, "").await {
        Ok(now) if now.state == ServerState::Leader => Ok(Some(now)),
        Err(openraft::metrics::WaitError::Timeout(..)) => Ok(None),
        _ => Err(not_the_leader(&router.raft)),
    }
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

/// Makes the voter with the longest log the leader, if this node leads, and keeps it from campaigning.
pub(super) async fn hand_over(router: &Router, data: &Data) {
    router.raft.runtime_config().elect(false);
    let (now, silence) = (router.raft.metrics().borrow_watched().clone(), router.timing.silence());
    if now.state != ServerState::Leader {
        return;
    }
    let candidates =
        now.membership_config.voter_ids().filter(|&id| id != now.id && is_up(&now, id, silence));
    // Of two with the same log, the one that answered last is the likelier to be running.
    let answered = |id| now.heartbeat.as_ref().and_then(|times| Some(**times.get(&id)?.as_ref()?));
    let Some(successor) = candidates.max_by_key(|&id| (matched_index(&now, id), answered(id)))
    else {
        return;
    };
    log::info!("handing the leadership over to node {successor}");
    if router.raft.trigger().transfer_leader(successor).await.is_err() {
        return;
    }
    let handed_over = async {
        while let leader @ (Leader::Here | Leader::Unknown) = router.leader() {
            router.changed_from(&leader).await;
        }
        // The writes that this node took as leader get their answers when it applies them.
        let last = router.raft.metrics().borrow_watched().last_log_index;
        data.wait_until_applied(last.unwrap_or(0)).await;
    };
    if timeout(silence, handed_over).await.is_err() {
        log::warn!("node {successor} did not take the leadership in time");
    }
}
