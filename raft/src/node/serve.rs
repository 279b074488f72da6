//! Answers the calls of peers.

use std::io;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use openraft::async_runtime::WatchReceiver;
use openraft::errors::RaftError;
use openraft::raft::AppendEntriesRequest;
use openraft::type_config::alias::VoteOf;
use openraft::{EntryPayload, LogIdOptionExt, Snapshot};
use tokio::time::{Instant, timeout};

use super::leader::{self, has_stopped, not_the_leader};
use super::membership;
use super::proposer::{FORWARD_TIMEOUT, Proposer, Source};
use super::router::{Leader, Router};
use crate::blocking::{lock, unblock};
use crate::error::{Error, Result};
use crate::peers::{AppendReply, Call, Link, SnapshotReply};
use crate::request::{Request, Written};
use crate::storage::{Checkpoint, Data, snapshot_meta};
use crate::type_config::Types;

/// openraft reads all the entries that wait to be applied into memory. So after each this many bytes,
/// a follower takes no more until it has applied those that came before them.
const APPLY_WINDOW: usize = 8 << 20;

pub(super) struct PeerServer {
    router: Arc<Router>,
    proposer: Proposer,
    data: Data,
    window: Mutex<Window>,
}

#[derive(Default)]
struct Window {
    bytes: usize,
    /// What was committed when the window began.
    committed: Option<u64>,
}

impl PeerServer {
    pub(super) fn new(router: Arc<Router>, proposer: Proposer, data: Data) -> Self {
        Self { router, proposer, data, window: Mutex::default() }
    }

    /// Runs until the link fails, which it is for the caller to report.
    pub(super) async fn serve(self: Arc<Self>, caller: u64, mut link: Link) {
        while let Ok(call) = link.receive().await {
            if self.answer(caller, call, &mut link).await.is_err() {
                return;
            }
        }
    }

    async fn answer(&self, caller: u64, call: Call, link: &mut Link) -> io::Result<()> {
        let raft = &self.router.raft;
        match call {
            Call::Append(request) => link.send(&self.append(request).await).await,
            Call::Vote(request) => {
                link.send(&raft.vote(request).await.map_err(|it| self.failure(it))).await
            }
            Call::PreVote(request) => {
                link.send(&raft.pre_vote(request).await.map_err(|it| self.failure(it))).await
            }
            Call::TransferLeader(request) => {
                let response = raft.handle_transfer_leader(request).await;
                link.send(&response.map_err(|fatal| has_stopped(raft, &fatal))).await
            }
            Call::Snapshot(vote) => {
                log::info!("receiving a snapshot from node {caller}");
                let taken = self.take_snapshot(vote, link).await;
                taken.inspect_err(|error| {
                    log::warn!("the snapshot from node {caller} failed: {error}")
                })
            }
            Call::Write(requests, time_limit) => {
                link.send(&self.for_member(caller, self.write(requests, time_limit)).await).await
            }
            Call::ReadIndex => {
                link.send(&self.for_member(caller, leader::read_index(raft)).await).await
            }
            Call::ChangeMembership(change, time_limit) => {
                let changed = membership::change(&self.router, change, time_limit);
                link.send(&self.for_member(caller, changed).await).await
            }
        }
    }

    /// Does work of the leader. A node that was removed may never have heard of it.
    async fn for_member<T>(&self, caller: u64, work: impl Future<Output = Result<T>>) -> Result<T> {
        if self.router.leader() != Leader::Here {
            return Err(not_the_leader(&self.router.raft));
        }
        let metrics = self.router.raft.server_metrics();
        if metrics.borrow_watched().membership_config.get_node(&caller).is_none() {
            return Err(Error::removed(caller));
        }
        work.await
    }

    /// They share a round with the leader's own writes, and with those of other followers.
    async fn write(
        &self,
        requests: Vec<Request>,
        time_limit: Duration,
    ) -> Result<Vec<Result<Written>>> {
        let deadline = Instant::now() + time_limit.min(FORWARD_TIMEOUT);
        let proposals: Vec<_> = requests
            .into_iter()
            .map(|request| self.proposer.propose(request, Source::Follower, deadline))
            .collect();
        let mut results = Vec::with_capacity(proposals.len());
        for proposal in proposals {
            results.push(proposal.outcome().await);
        }
        Ok(results)
    }

    async fn append(&self, request: AppendEntriesRequest<Types>) -> Result<AppendReply> {
        let sizes = request.entries.iter().map(|entry| match &entry.payload {
            EntryPayload::Normal(request) => size_of_val(entry) + request.size(),
            _ => size_of_val(entry),
        });
        let bytes = sizes.sum();
        if bytes > 0 {
            self.make_room(bytes).await?;
        }
        Ok(self.router.raft.append_entries(request).await.map_err(|it| self.failure(it))?.into())
    }

    async fn make_room(&self, bytes: usize) -> Result<()> {
        let committed = {
            let mut window = lock(&self.window);
            window.bytes += bytes;
            if window.bytes < APPLY_WINDOW {
                return Ok(());
            }
            window.committed
        };
        if let Some(index) = committed {
            let applied =
                timeout(self.router.timing.peer_timeout(), self.data.wait_until_applied(index))
                    .await;
            applied.map_err(|_| Error::unavailable("its state machine is behind"))?;
        }
        let committed = self.router.raft.metrics().borrow_watched().local_committed.index();
        *lock(&self.window) = Window { bytes: 0, committed };
        Ok(())
    }

    async fn take_snapshot(&self, vote: VoteOf<Types>, link: &mut Link) -> io::Result<()> {
        let unverified = self.data.receive_files(link.stream()).await?;
        let mut installing = pin!(self.install(vote, unverified));
        let reply = loop {
            match timeout(Duration::from_secs(1), &mut installing).await {
                Ok(reply) => break reply,
                Err(_) => link.send(&Ok::<_, Error>(SnapshotReply::Working)).await?,
            }
        };
        link.send(&reply).await?;
        reply.map(drop).map_err(io::Error::other)
    }

    async fn install(&self, vote: VoteOf<Types>, checkpoint: Checkpoint) -> Result<SnapshotReply> {
        let verify = move || {
            checkpoint.verify()?;
            Ok(Snapshot { meta: snapshot_meta::<Types>(&checkpoint)?, snapshot: checkpoint })
        };
        let snapshot = unblock(verify).await.map_err(Error::io)?;
        log::info!(
            "installing a snapshot up to index {}",
            snapshot.meta.last_log_id.index().unwrap_or(0)
        );
        let raft = &self.router.raft;
        let response = raft.install_full_snapshot(vote, snapshot).await;
        response.map(SnapshotReply::Installed).map_err(|fatal| has_stopped(raft, &fatal))
    }

    fn failure(&self, error: RaftError<Types>) -> Error {
        match error {
            RaftError::Fatal(fatal) => has_stopped(&self.router.raft, &fatal),
            RaftError::APIError(never) => match never {},
        }
    }
}
