//! Runs a node's tasks, and ends them in order when the node stops for whatever reason.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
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

pub(super) struct Supervisor {
    pub(super) router: Arc<Router>,
    pub(super) identity: Arc<Identity>,
    pub(super) data: Data,
    pub(super) tasks: JoinSet<()>,
}

impl Supervisor {
    /// The node stops when something is sent on `stop`, or its sender is dropped.
    pub(super) async fn run(mut self, mut stop: watch::Receiver<()>) {
        let mut reason = tokio::select! {
            biased;
            failure = self.raft_failure() => failure,
            displaced = self.displaced_while_new() => displaced,
            _ = stop.changed() => Error::new(ErrorKind::Stopped, "the node has been shut down"),
            never = self.greet_members() => match never {},
        };
        // Raft drops the log store, which closes it. A failure of its own is the reason already.
        let _ = self.router.raft.shutdown().await;
        self.tasks.shutdown().await;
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
        Error::io(format!(
            "the node has stopped, and can be started again once this is mended: {fatal}"
        ))
    }

    /// A node that has lost its files could only wait for ever. One that has data stays up, since it
    /// may be the peer that is in the wrong.
    async fn displaced_while_new(&self) -> Error {
        let error = self.identity.displaced().await;
        if self.data.applied().is_some() {
            std::future::pending::<()>().await;
        }
        error
    }

    /// Raft alone connects a follower only to the leader. But every node must know every member's
    /// directory before an election, or it could take the vote of one that has lost its files.
    async fn greet_members(&self) -> std::convert::Infallible {
        loop {
            let peers = self.router.peers();
            let strangers = peers.iter().filter(|peer| !self.identity.knows(peer.id));
            join_all(strangers.map(|peer| self.router.dialer.link(peer))).await;
            self.router.dialer.retain(|peer| peers.contains(peer));
            sleep(Duration::from_millis(500)).await;
        }
    }
}
