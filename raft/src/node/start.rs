//! Puts a node together.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;

use openraft::errors::{InitializeError, RaftError};
use openraft::{BasicNode, StorageHelper};
use tokio::net::{TcpListener, TcpSocket, lookup_host};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

use super::config::Config;
use super::files::{Files, check_origin};
use super::handle::{Node, Parts};
use super::proposer::Proposer;
use super::read_index::ReadIndex;
use super::retention::Retention;
use super::router::Router;
use super::serve::PeerServer;
use super::supervisor::Supervisor;
use crate::blocking::unblock;
use crate::error::{Error, Result};
use crate::peers::{Clients, Connection, Credentials, Dialer, Network, Origin, listen};
use crate::type_config::{Membership, Raft};

type Members = BTreeMap<u64, BasicNode>;

impl Config {
    /// Opens or creates the node's directory, and starts it on the current tokio runtime. It does not wait
    /// for a leader, since each call does.
    ///
    /// # Errors
    ///
    /// [`InvalidArgument`](crate::ErrorKind::InvalidArgument) for settings that cannot be used,
    /// [`OtherCluster`](crate::ErrorKind::OtherCluster) for the directory of another node or cluster, and
    /// [`Io`](crate::ErrorKind::Io) if the address or the directory is in use, or the files cannot be read.
    pub async fn start(self) -> Result<Node> {
        start(self, None).await
    }

    /// Starts the node, and passes on the connections to its port that are not from its peers.
    ///
    /// # Errors
    ///
    /// As for [`start`](Self::start).
    pub async fn start_with_clients(self) -> Result<(Node, Clients)> {
        let (clients, sender) = Clients::new();
        Ok((start(self, Some(sender)).await?, clients))
    }
}

async fn start(config: Config, clients: Option<mpsc::Sender<Connection>>) -> Result<Node> {
    let origin = config.checked_origin()?;
    let listener = bind(&config).await?;
    let bound = listener.local_addr().map_err(Error::io)?;
    let own_address = config.own_address(bound);
    let founders: Option<Members> = match &origin {
        Origin::Alone => Some([(config.id, BasicNode::new(&own_address))].into()),
        Origin::Founders(all) => {
            Some(all.iter().map(|(id, address)| (*id, BasicNode::new(address))).collect())
        }
        Origin::Joined => None,
    };
    let (files, members) = open(&config, &origin, founders.clone()).await?;
    let node = assemble(&config, files, listener, clients).await?;

    let begun = match founders {
        Some(founders) if members.is_empty() => initialize(node.raft(), founders).await,
        // A cluster of one may listen elsewhere each time.
        Some(alone)
            if origin == Origin::Alone && members.keys().eq(alone.keys()) && members != alone =>
        {
            node.set_own_address(&own_address).await
        }
        _ => Ok(()),
    };
    if let Err(error) = begun {
        // If the node has stopped by itself meanwhile, that is the cause.
        node.shutdown().await?;
        return Err(error);
    }
    Ok(node)
}

async fn bind(config: &Config) -> Result<TcpListener> {
    let unusable =
        |error| Error::invalid(format!("{:?} is no address to listen on: {error}", config.listen));
    let mut failure = unusable(std::io::Error::other("it names no host"));
    for address in lookup_host(&config.listen).await.map_err(unusable)? {
        config.check_exposure(address)?;
        match bind_to(address) {
            Ok(listener) => return Ok(listener),
            Err(error) => failure = Error::io(format!("cannot listen on {address}: {error}")),
        }
        // On a host's other address, it would hide behind whatever has this one.
        if address.is_ipv4() {
            break;
        }
    }
    Err(failure)
}

fn bind_to(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // A restart must not wait for the last run's connections to expire.
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    socket.listen(1024)
}

/// Also returns the members that the directory knows of.
async fn open(
    config: &Config,
    origin: &Origin,
    founders: Option<Members>,
) -> Result<(Files, Members)> {
    let (opened, given) = (config.clone(), origin.clone());
    let files = unblock(move || Ok(Files::open(&opened, &given, founders.map(Membership::from))));
    let mut files = files.await.map_err(Error::io)??;
    let membership =
        StorageHelper::new(&mut files.log, &mut files.state_machine).get_membership().await;
    let membership = membership.map_err(|error| damaged(config, error))?;
    let members = membership.effective().nodes().map(|(id, node)| (*id, node.clone())).collect();
    check_origin(&config.dir, &files.identity.origin(), origin, &members)?;
    Ok((files, members))
}

async fn assemble(
    config: &Config,
    files: Files,
    listener: TcpListener,
    clients: Option<mpsc::Sender<Connection>>,
) -> Result<Node> {
    let Files { identity, log, state_machine } = files;
    let (identity, data, log_reader) = (Arc::new(identity), state_machine.data(), log.reader());
    let (timing, local_addr) = (config.timing, listener.local_addr().map_err(Error::io)?);

    let credentials =
        Arc::new(Credentials::new(identity.clone(), config.token.as_deref(), config.tls.clone()));
    let dialer = Arc::new(Dialer::new(credentials.clone(), timing.peer_timeout()));
    let network = Network::new(dialer.clone(), timing.peer_timeout());
    let transfers = network.transfers();
    let raft =
        Raft::new(config.id, Arc::new(timing.raft_config()), network, log, state_machine).await;
    let router =
        Arc::new(Router::new(raft.map_err(|error| damaged(config, error))?, dialer, timing));

    let mut tasks = JoinSet::new();
    let tracker = router.clone();
    tasks.spawn(async move { tracker.track_leader().await });
    let (proposer, proposing) = Proposer::new(router.clone());
    tasks.spawn(proposing);
    let server = Arc::new(PeerServer::new(router.clone(), proposer.clone(), data.clone()));
    tasks.spawn(listen(listener, credentials, clients, move |caller, link| {
        server.serve(caller, link)
    }));
    let log_size = config.log_size;
    tasks.spawn(
        Retention {
            router: router.clone(),
            log: log_reader,
            data: data.clone(),
            transfers,
            log_size,
        }
        .run(),
    );
    let (read_index, reading) = ReadIndex::new(router.clone());
    tasks.spawn(reading);

    let (stop, stop_asked) = watch::channel(());
    let supervisor =
        Supervisor { router: router.clone(), identity: identity.clone(), data: data.clone() };
    tokio::spawn(supervisor.run(tasks, stop_asked));
    let parts = Parts { router, identity, data, proposer, read_index, local_addr, stop };
    Ok(Node::new(parts, config.timeout))
}

/// Writes the first membership. Every founder does this with the same members, which openraft allows.
async fn initialize(raft: &Raft, founders: Members) -> Result<()> {
    match raft.initialize(founders).await {
        // Another founder has reached this node first.
        Ok(()) | Err(RaftError::APIError(InitializeError::NotAllowed(_))) => Ok(()),
        Err(error) => Err(Error::io(error)),
    }
}

fn damaged(config: &Config, error: impl std::fmt::Display) -> Error {
    Error::io(format!("the node in {} cannot start: {error}", config.dir.display()))
}
