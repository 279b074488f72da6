//! Runs a node's tasks, and ends them in order when the node stops for whatever reason.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{join, join_all};
use openraft::async_runtime::WatchReceiver;
use openraft::errors::Fatal;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::router::Router;
use crate::blocking::unblock;
use crate::error::{Error, ErrorKind};
use crate::peers::Identity;
use crate::storage::Data;

const GREETING_INTERVAL: Duration = Duration::from_millis(500);

pub(super) struct Supervisor {
    pub(super) router: Arc<Router>,
    pub(super) identity: Arc<Identity>,
    pub(super) data: Data,
}

impl Supervisor {
    /// The node stops when something is sent on `stop`, or its sender is dropped.
    pub(super) async fn run(self, mut tasks: JoinSet<()>, mut stop: watch::Receiver<()>) {
        let mut reason = tokio::select! {
            biased;
            failure = self.raft_failure() => failure,
            displaced = self.displaced_while_new() => displaced,
            _ = stop.changed() => Error::new(ErrorKind::Stopped, "the node has been shut down"),
            // A task returns only after Raft has stopped.
            Some(Err(panic)) = tasks.join_next() => Error::io(panic),
            (never, ()) = join(self.greet_members(), self.record_cluster_in_data()) => match never {},
        };
        // Raft drops the log store, which closes it. A failure of its own is the reason already.
        let _ = self.router.raft.shutdown().await;
        tasks.shutdown().await;
        self.router.dialer.retain(|_| false);
        let data = self.data.clone();
        if let Err(error) = unblock(move || data.close()).await
            && reason.kind() == ErrorKind::Stopped
        {
            reason = Error::io(error);
        }
        self.router.stop(reason);
    }

    async fn raft_failure(&self) -> Error {
        // Their sender goes when Raft does, be that by a panic.
        let mut metrics = self.router.raft.server_metrics();
        while metrics.changed().await.is_ok() {}
        let fatal = self.router.raft.with_raft_state(|_| ()).await.err().unwrap_or(Fatal::Stopped);
        Error::io(format!("Raft cannot go on until this is mended and the node restarted: {fatal}"))
    }

    /// A node that has lost its files could only wait for ever, or has just founded a second cluster of
    /// one. Any other stays up, since it may be the peer that is in the wrong.
    async fn displaced_while_new(&self) -> Error {
        let error = self.identity.displaced().await;
        let is_new_and_alone = self.identity.is_new()
            && !self.identity.origin().has_other_founders()
            && self.router.peers().is_empty();
        // The entry at index 0 only founds the cluster.
        if self.data.applied() > Some(0) && !is_new_and_alone {
            std::future::pending::<()>().await;
        }
        let (identity, reason) = (self.identity.clone(), error.to_string());
        if let Err(failure) =
            unblock(move || identity.refuse_for_good(reason).map_err(io::Error::other)).await
        {
            log::warn!("the refusal could not be stored: {failure}");
        }
        error
    }

    /// A node that joins learns its cluster's name only after its data is open.
    async fn record_cluster_in_data(&self) {
        let cluster = loop {
            match self.identity.cluster() {
                Some(cluster) => break cluster,
                None => sleep(GREETING_INTERVAL).await,
            }
        };
        let data = self.data.clone();
        // If it fails, the next start does it.
        let _ = unblock(move || data.claim_for(&cluster)).await;
    }

    /// Raft alone connects a follower only to the leader. But every node must know every member's
    /// directory before an election, or it could take the vote of one that has lost its files.
    async fn greet_members(&self) -> std::convert::Infallible {
        loop {
            let peers = self.router.peers();
            let unknown = peers.iter().filter(|peer| !self.identity.knows(peer.id));
            join_all(unknown.map(|peer| self.router.dialer.link(peer))).await;
            self.router.dialer.retain(|peer| peers.contains(peer));
            sleep(GREETING_INTERVAL).await;
        }
    }
}
