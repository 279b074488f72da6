//! Decides when to take a snapshot, and how much of the log to purge.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use openraft::LogIdOptionExt;
use openraft::async_runtime::WatchReceiver;
use tokio::time::{Instant, sleep};

use super::router::Router;
use super::status::{is_up, matched_index};
use crate::blocking::unblock;
use crate::peers::Transfers;
use crate::storage::{Data, LogReader};
use crate::type_config::{Metrics, Types};

const TICK: Duration = Duration::from_millis(200);

/// A snapshot keeps the tables that the live database has dropped since, so it is renewed this often.
const SNAPSHOT_LIFETIME: Duration = Duration::from_secs(60);

/// For a member that is catching up, the log may grow to this many times its size, or to that of the data.
const GROWTH_FOR_LAGGARDS: u64 = 8;

pub(super) struct Retention {
    pub(super) router: Arc<Router>,
    pub(super) log: LogReader<Types>,
    pub(super) data: Data,
    pub(super) transfers: Transfers,
    pub(super) log_size: u64,
}

impl Retention {
    /// Runs until Raft stops.
    pub(super) async fn run(self) {
        let (this, mut last_snapshot) = (Arc::new(self), Instant::now());
        let raft = &this.router.raft;
        loop {
            sleep(TICK).await;
            let now = raft.metrics().borrow_watched().clone();
            let (snapshot, applied) = (now.snapshot.index(), now.last_applied.index());
            let planner = this.clone();
            // If the log cannot be read, Raft will soon say so too.
            let purge = unblock(move || planner.last_to_purge(&now)).await.unwrap_or_default();

            let is_old = snapshot.is_some()
                && snapshot < applied
                && last_snapshot.elapsed() > SNAPSHOT_LIFETIME;
            if is_old || snapshot < purge {
                last_snapshot = Instant::now();
                if raft.trigger().snapshot().await.is_err() {
                    return;
                }
            }
            // Raft purges only what a snapshot has, so the next tick may be the one that does it.
            if let Some(index) = purge
                && raft.trigger().purge_log(index).await.is_err()
            {
                return;
            }
        }
    }

    fn last_to_purge(&self, now: &Metrics) -> io::Result<Option<u64>> {
        let applied = now.purged.next_index()..now.last_applied.next_index();
        let size = self.log.size_from(applied.start)?;
        if size <= self.log_size {
            return Ok(None);
        }
        let is_few_enough = |index| Ok(self.log.size_from(index)? <= self.log_size / 2);
        let mut first_kept = first_where(applied.clone(), is_few_enough)?;

        // A member that loses the entries after its snapshot needs another, and might never catch up.
        let data_size = self.data.stats()?.levels.iter().map(|level| level.bytes).sum();
        if now.replication.is_some()
            && size < self.log_size.saturating_mul(GROWTH_FOR_LAGGARDS).max(data_size)
        {
            for (&id, _) in now.membership_config.nodes() {
                // While a member installs a snapshot, it answers no heartbeat.
                let timeout = self.router.timing.peer_timeout();
                if is_up(now, id, timeout) || self.transfers.was_active(id, timeout) {
                    first_kept =
                        first_kept.min(matched_index(now, id).map_or(0, |index| index + 1));
                }
            }
        }
        Ok((first_kept > applied.start).then(|| first_kept - 1))
    }
}

/// A binary search for the index from which on `holds` is true. The end, if there is none.
fn first_where(
    mut indexes: Range<u64>,
    holds: impl Fn(u64) -> io::Result<bool>,
) -> io::Result<u64> {
    while !indexes.is_empty() {
        let middle = indexes.start.midpoint(indexes.end);
        if holds(middle)? {
            indexes.end = middle;
        } else {
            indexes.start = middle + 1;
        }
    }
    Ok(indexes.start)
}
