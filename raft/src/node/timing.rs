//! The times that follow from the election timeout.

use std::time::Duration;

use openraft::SnapshotPolicy;

#[derive(Clone, Copy, Debug)]
pub(super) struct Timing {
    pub(super) election_timeout: Duration,
}

impl Timing {
    /// After this long without an answer, a peer counts as down.
    pub(super) fn peer_timeout(self) -> Duration {
        4 * self.election_timeout
    }

    /// A follower waits for the lease, which is the greatest timeout, and then for a random timeout.
    /// So it calls an election 2.5 to 3 times `election_timeout` after it last heard from the leader.
    pub(super) fn raft_config(self) -> openraft::Config {
        let timeout = self.election_timeout.as_millis() as u64;
        openraft::Config {
            cluster_name: "stepwell".into(),
            heartbeat_interval: timeout / 5,
            election_timeout_min: timeout,
            election_timeout_max: timeout + timeout / 2,
            // A node that was cut off or removed must not unseat the leader when it is back.
            enable_pre_vote: Some(true),
            // A leader with no quorum falls silent at times. The few followers that it still reaches
            // would otherwise refuse their votes for ever to a majority that could go on without it.
            quorum_loss_probe_interval: Some(3 * timeout),
            backoff: Some("20ms 40ms ...250ms".into()),
            // openraft counts entries, and ours differ in size a million times. `retention` counts bytes.
            snapshot_policy: SnapshotPolicy::Never,
            max_in_snapshot_log_to_keep: u64::MAX,
            max_payload_entries: 4096,
            // Otherwise one node that was put back from a copy would make each leader in turn panic.
            allow_log_reversion: Some(true),
            ..openraft::Config::default()
        }
    }
}
