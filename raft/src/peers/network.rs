//! openraft's network, over the dialer.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use openraft::errors::{RPCError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::RPCOption;
use openraft::raft::{
    AppendEntriesRequest, AppendResult, SnapshotResponse, TransferLeaderRequest,
    TransferLeaderResponse, VoteRequest, VoteResponse,
};
use openraft::type_config::alias::{LogIdOf, SnapshotOf, VoteOf};
use openraft::{BasicNode, RaftNetworkFactory, RaftNetworkV2};
use serde::de::DeserializeOwned;
use tokio::time::{sleep, timeout};

use super::call::{AppendReply, Call, Peer, SnapshotReply};
use super::dialer::Dialer;
use super::link::Link;
use super::transfers::Transfers;
use crate::error::Error;
use crate::storage::Checkpoint;
use crate::type_config::Types;

/// For an append that has entries: nine megabytes at most, and their sync. It is long enough for a
/// link of 10 Mbit/s. With too short a time, the same entries would be sent for ever.
const APPEND_TIMEOUT: Duration = Duration::from_secs(10);

/// For the next sign of life from a node that has a whole snapshot.
const INSTALL_TIMEOUT: Duration = Duration::from_secs(30);

/// A snapshot is costly to send, and what made it fail, such as a full disk, tends to last.
const PAUSE_AFTER_SNAPSHOT: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub(crate) struct Network {
    dialer: Arc<Dialer>,
    /// For a vote or a heartbeat. openraft's own time is the heartbeat interval, which one slow sync takes.
    time_limit: Duration,
    transfers: Transfers,
}

impl Network {
    pub(crate) fn new(dialer: Arc<Dialer>, time_limit: Duration) -> Self {
        Self { dialer, time_limit, transfers: Transfers::default() }
    }

    pub(crate) fn transfers(&self) -> Transfers {
        self.transfers.clone()
    }
}

pub(crate) struct Remote {
    network: Network,
    peer: Peer,
    /// The last entry that the peer has acknowledged to this leader.
    matched: Option<LogIdOf<Types>>,
}

impl RaftNetworkFactory<Types> for Network {
    type Network = Remote;

    async fn new_client(&mut self, id: u64, node: &BasicNode) -> Remote {
        let peer = Peer { id, address: node.addr.clone() };
        Remote { network: self.clone(), peer, matched: None }
    }
}

type Answer<T> = Result<T, RPCError<Types>>;

impl Remote {
    async fn call<T: DeserializeOwned>(&self, call: Call, time_limit: Duration) -> Answer<T> {
        let reply = self.network.dialer.call(&self.peer, &call, time_limit).await;
        Ok(reply.map_err(|error| Unreachable::new(&error))?)
    }

    async fn send_snapshot(
        &self,
        vote: VoteOf<Types>,
        snapshot: SnapshotOf<Types, Checkpoint>,
    ) -> Result<SnapshotResponse<Types>, Error> {
        let (peer, index) = (&self.peer, snapshot.meta.last_log_id.map_or(0, |it| it.index));
        let link = self.network.dialer.link(peer).await?;
        let _transfer = self.network.transfers.begin(peer.id);
        log::info!("sending {peer} a snapshot up to index {index}");
        let sent = send_snapshot_on(link, vote, snapshot.snapshot).await;
        match &sent {
            Ok(_) => log::info!("{peer} has the snapshot"),
            Err(error) => {
                log::warn!("{peer} did not take the snapshot: {error}");
                sleep(PAUSE_AFTER_SNAPSHOT).await;
            }
        }
        sent.map_err(Error::io)
    }
}

async fn send_snapshot_on(
    mut link: Link,
    vote: VoteOf<Types>,
    checkpoint: Checkpoint,
) -> io::Result<SnapshotResponse<Types>> {
    link.send(&Call::Snapshot(vote)).await?;
    checkpoint.send(link.stream()).await?;
    loop {
        let reply: Result<SnapshotReply, Error> =
            timeout(INSTALL_TIMEOUT, link.receive()).await??;
        if let SnapshotReply::Installed(response) = reply.map_err(io::Error::other)? {
            return Ok(response);
        }
    }
}

/// openraft leaves the time limits of calls to the network, and may drop a call at any point. A call owns
/// its link until the reply has been read, so a dropped call closes the link and no later one gets its reply.
impl RaftNetworkV2<Types> for Remote {
    type SnapshotData = Checkpoint;

    /// One at a time. The entries that gather meanwhile go together in the next, and share its sync.
    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<Types>,
        _: RPCOption,
    ) -> Answer<AppendResult<Types>> {
        let mut time_limit = self.network.time_limit;
        if !request.entries.is_empty() {
            time_limit = time_limit.max(APPEND_TIMEOUT);
        }
        let reply = self.call(Call::Append(request), time_limit).await?;
        match &reply {
            AppendReply::Matches(last) => self.matched = self.matched.max(*last),
            AppendReply::Conflict(missing, _) if Some(*missing) <= self.matched => {
                self.matched = None;
                log::error!(
                    "{} has lost entries that it had acknowledged, and is given them again. It was put back \
             from a copy or its disk loses synced data, which can undo committed writes: replace it",
                    self.peer
                );
            }
            _ => {}
        }
        Ok(reply.into())
    }

    async fn vote(
        &mut self,
        request: VoteRequest<Types>,
        _: RPCOption,
    ) -> Answer<VoteResponse<Types>> {
        self.call(Call::Vote(request), self.network.time_limit).await
    }

    async fn pre_vote(
        &mut self,
        request: VoteRequest<Types>,
        _: RPCOption,
    ) -> Answer<VoteResponse<Types>> {
        self.call(Call::PreVote(request), self.network.time_limit).await
    }

    async fn transfer_leader(
        &mut self,
        request: TransferLeaderRequest<Types>,
        _: RPCOption,
    ) -> Answer<TransferLeaderResponse<Types>> {
        self.call(Call::TransferLeader(request), self.network.time_limit).await
    }

    async fn full_snapshot(
        &mut self,
        vote: VoteOf<Types>,
        snapshot: SnapshotOf<Types, Checkpoint>,
        cancel: impl Future<Output = ReplicationClosed> + Send + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<Types>, StreamingError<Types>> {
        tokio::select! {
            sent = self.send_snapshot(vote, snapshot) => Ok(sent.map_err(|error| Unreachable::new(&error))?),
            closed = cancel => Err(closed.into()),
        }
    }
}
