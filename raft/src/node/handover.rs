//! How a leader that is about to stop passes its leadership on.

use std::time::Duration;

use openraft::async_runtime::WatchReceiver;
use openraft::{Instant, LogIdOptionExt, TokioInstant};
use tokio::time::{sleep, timeout};

use super::leader;
use super::router::{Leader, Router};
use super::status::{has_answered_since, matched_index};
use crate::storage::Data;
use crate::type_config::Metrics;

/// A leader that has been removed never hears of its successor. It stays this long for its message to go out.
const TIME_TO_SEND: Duration = Duration::from_millis(250);

/// openraft hands over for a removed leader by itself, 150 ms after the removal. A search for a successor
/// finds none after that, so it ends after this long, whatever the election timeout.
const LONGEST_SEARCH_WHEN_REMOVED: Duration = Duration::from_secs(1);

/// Makes another voter the leader, if this node leads, and keeps this one from campaigning.
pub(super) async fn hand_over(router: &Router, data: &Data) {
    let raft = &router.raft;
    raft.runtime_config().elect(false);
    let Some(successor) = choose_successor(router).await else { return };
    log::info!("handing the leadership over to node {successor}");
    if raft.trigger().transfer_leader(successor).await.is_err() {
        return;
    }
    if raft.metrics().borrow_watched().membership_config.get_node(raft.node_id()).is_none() {
        return sleep(TIME_TO_SEND).await;
    }
    let handed_over = async {
        while let leader @ (Leader::Here | Leader::Unknown) = router.leader() {
            router.changed_from(&leader).await;
        }
        // The writes that this node took as leader get their answers when it applies them.
        let last = raft.metrics().borrow_watched().last_log_index;
        data.wait_until_applied(last.unwrap_or(0)).await;
    };
    if timeout(router.timing.peer_timeout(), handed_over).await.is_err() {
        log::warn!("node {successor} did not take the leadership in time");
    }
}

/// A voter that has every committed entry, and answers now. In a rolling restart, one that answered a
/// moment ago may be down.
async fn choose_successor(router: &Router) -> Option<u64> {
    let before = router.raft.metrics().borrow_watched().clone();
    if before.membership_config.voter_ids().all(|id| id == before.id) {
        return None;
    }
    let (asked, committed) = (TokioInstant::now(), before.local_committed.index());
    let successor = |now: &Metrics| {
        let is_fit = |id| matched_index(now, id) >= committed && has_answered_since(now, id, asked);
        now.membership_config.voter_ids().find(|&id| id != now.id && is_fit(id))
    };
    router.raft.trigger().heartbeat().await.ok()?;
    let mut time_limit = router.timing.election_timeout;
    if before.membership_config.get_node(&before.id).is_none() {
        time_limit = time_limit.min(LONGEST_SEARCH_WHEN_REMOVED);
    }
    let found = leader::wait_for(&router.raft, time_limit, |now| successor(now).is_some());
    successor(&found.await.ok()??)
}
