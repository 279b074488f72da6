//! Takes clients' connections from the node, up to a limit, and serves each in a task.

mod connection;
mod socket;

use std::sync::Arc;
use std::time::Duration;

use stepwell_raft::Clients;
use tokio::sync::{Semaphore, watch};

use crate::api::{Api, ApiError, Code};
use crate::metrics::Traffic;

use self::socket::Socket;

/// A connection can hold some 200 KiB in buffers and small bodies, which is 800 MiB for these.
const MAX_CONNECTIONS: u64 = 4096;
/// With fewer, the library's 256 connections that are not yet known as clients' or peers' can
/// leave the databases short.
const ENOUGH_DESCRIPTORS: u64 = 1024;
/// Slow clients that are being refused must not keep the 503 from the others for long.
const REFUSAL_TIMEOUT: Duration = Duration::from_secs(5);

/// Raises the process's limit on descriptors as far as it may, and gives the number of connections
/// that clients can have.
///
/// They get a quarter, and a sixteenth more for those that are being refused. The engine keeps up to
/// a quarter for tables. Of 1024, with the library's 256, that leaves 192 for logs, compactions,
/// snapshots and peers.
pub(crate) fn claim_descriptors() -> usize {
    let descriptors = rlimit::increase_nofile_limit(u64::MAX).unwrap_or(ENOUGH_DESCRIPTORS);
    if descriptors < ENOUGH_DESCRIPTORS {
        log::warn!("`ulimit -n` is {descriptors}; a node should have {ENOUGH_DESCRIPTORS} or more");
    }
    (descriptors / 4).min(MAX_CONNECTIONS) as usize
}

pub(crate) struct Server {
    /// Each connection holds a receiver for as long as it may have a request to answer.
    is_stopping: watch::Sender<bool>,
}

impl Server {
    pub(crate) fn start(
        clients: Clients,
        api: Api,
        max_connections: usize,
        client_timeout: Duration,
        traffic: Arc<Traffic>,
    ) -> Self {
        let is_stopping = watch::Sender::new(false);
        let acceptor = Acceptor {
            api: Arc::new(api),
            max_connections,
            client_timeout,
            traffic,
            is_stopping: is_stopping.clone(),
        };
        tokio::spawn(acceptor.run(clients));
        Self { is_stopping }
    }

    /// Takes no more requests, and waits at most `patience` for those that are running.
    pub(crate) async fn drain(self, patience: Duration) {
        self.is_stopping.send_replace(true);
        if tokio::time::timeout(patience, self.is_stopping.closed()).await.is_err() {
            log::warn!("cutting off unfinished requests: {}", self.is_stopping.receiver_count());
        }
    }
}

struct Acceptor {
    api: Arc<Api>,
    max_connections: usize,
    client_timeout: Duration,
    traffic: Arc<Traffic>,
    is_stopping: watch::Sender<bool>,
}

impl Acceptor {
    async fn run(self, mut clients: Clients) {
        let served = Arc::new(Semaphore::new(self.max_connections));
        let refused = Arc::new(Semaphore::new(self.max_connections.div_ceil(4)));
        while let Some(connection) = clients.accept().await {
            let is_stopping = self.is_stopping.subscribe();
            let refusal = if *is_stopping.borrow() {
                ApiError::new(Code::Stopped, "the node is stopping")
            } else if let Ok(permit) = served.clone().try_acquire_owned() {
                let socket = Socket::new(connection, self.client_timeout);
                let (api, traffic) = (self.api.clone(), self.traffic.clone());
                tokio::spawn(async move {
                    let _held = (permit, traffic.connection_opened());
                    connection::serve(socket, &api, is_stopping).await;
                });
                continue;
            } else {
                let limit = self.max_connections;
                ApiError::new(Code::Busy, format!("the node has its limit of {limit} connections"))
            };
            self.traffic.connection_refused();
            // A refusal holds a descriptor too. Beyond their number, a connection is just closed.
            if let Ok(permit) = refused.clone().try_acquire_owned() {
                let socket = Socket::new(connection, self.client_timeout.min(REFUSAL_TIMEOUT));
                tokio::spawn(async move {
                    let _held = permit;
                    connection::refuse(socket, refusal).await;
                });
            }
        }
    }
}
