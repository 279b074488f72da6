//! The node's place in its cluster, as metrics.

use stepwell_raft::{Role, Status};

use super::page::Page;

pub(crate) fn put_status(page: &mut Page, status: &Status) {
    page.gauge("raft_id", "This node's id.", status.id);
    page.gauge("raft_term", "The current term.", status.term);
    page.gauge("raft_has_leader", "1 if a leader is known.", u8::from(status.leader.is_some()));
    page.begin("raft_role", "gauge", "1 for the role that this node has.");
    for role in [Role::Leader, Role::Follower, Role::Candidate, Role::Learner, Role::Stopped] {
        page.sample("raft_role", &[("role", &role)], u8::from(role == status.role));
    }
    for (name, help, index) in [
        ("raft_last_index", "The last entry in the log.", status.last_index),
        ("raft_committed_index", "The last entry known to be committed.", status.committed_index),
        ("raft_applied_index", "The last entry applied to the data.", status.applied_index),
        ("raft_snapshot_index", "The last entry in the latest snapshot.", status.snapshot_index),
        ("raft_purged_index", "The last entry removed from the log.", status.purged_index),
    ] {
        page.gauge(name, help, index.unwrap_or(0));
    }
    page.gauge("raft_waiting_writes", "Writes that await their outcome.", status.waiting_writes);

    let voters = status.members.iter().filter(|member| member.is_voter).count();
    page.gauge("raft_voters", "Members that vote.", voters);
    page.gauge("raft_learners", "Members that do not.", status.members.len() - voters);
    page.begin("raft_matched_index", "gauge", "On the leader, the last entry that a member has.");
    for member in &status.members {
        if let Some(index) = member.matched_index {
            page.sample("raft_matched_index", &[("member", &member.id)], index);
        }
    }
}
