//! Calls other nodes, over links that are kept for the next call.

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde::de::DeserializeOwned;
use tokio::io::BufReader;
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::call::{Call, Peer};
use super::handshake::Credentials;
use super::link::{self, Link, Socket};
use crate::blocking::lock;
use crate::error::{Error, ErrorKind, Result};

/// A link has one call at a time: replication, a heartbeat, a read index or forwarded writes.
const MAX_IDLE_LINKS: usize = 8;

pub(crate) struct Dialer {
    credentials: Arc<Credentials>,
    /// For a connection and its handshake.
    time_limit: Duration,
    routes: Mutex<HashMap<Peer, Route>>,
}

#[derive(Default)]
struct Route {
    idle: Vec<Link>,
    /// Why the last connection failed. The log tells of each change.
    problem: Option<Error>,
}

impl Dialer {
    pub(crate) fn new(credentials: Arc<Credentials>, time_limit: Duration) -> Self {
        Self { credentials, time_limit, routes: Mutex::default() }
    }

    /// An error is in doubt if the call may have arrived.
    pub(crate) async fn call<T: DeserializeOwned>(
        &self,
        peer: &Peer,
        call: &Call,
        time_limit: Duration,
    ) -> Result<T> {
        let link = self.link(peer).await.map_err(|error| Error::unavailable(error.to_string()))?;
        self.call_on(link, peer, call, time_limit).await
    }

    pub(crate) async fn call_on<T: DeserializeOwned>(
        &self,
        mut link: Link,
        peer: &Peer,
        call: &Call,
        time_limit: Duration,
    ) -> Result<T> {
        let exchange = async {
            link.send(call).await?;
            link.receive().await
        };
        match timeout(time_limit, exchange).await.unwrap_or_else(|_| Err(too_slow())) {
            Ok(reply) => {
                self.keep(peer, link);
                reply
            }
            Err(error) => {
                // Whatever broke this link has most likely broken the others.
                self.with_route(peer, |route| route.idle.clear());
                Err(Error::unavailable(format!("{peer} did not answer: {error}")).in_doubt())
            }
        }
    }

    /// An idle link, or a new one. Fails with `OtherCluster` or `Unavailable`.
    pub(crate) async fn link(&self, peer: &Peer) -> Result<Link> {
        while let Some(mut link) = self.with_route(peer, |route| route.idle.pop()) {
            if link.is_open() {
                return Ok(link);
            }
        }
        let linked = timeout(self.time_limit, self.connect(peer)).await;
        let linked = linked.unwrap_or_else(|_| Err(Error::io(too_slow())));
        let linked = linked.map_err(|error| match error.kind() {
            ErrorKind::OtherCluster => {
                Error::new(error.kind(), format!("{peer} is refused: {error}"))
            }
            _ => Error::unavailable(format!("{peer} cannot be reached: {error}")),
        });
        let problem = linked.as_ref().err().cloned();
        if self.with_route(peer, |route| std::mem::replace(&mut route.problem, problem.clone()))
            != problem
        {
            match problem {
                Some(problem) => log::warn!("{problem}"),
                None => log::info!("{peer} is reached"),
            }
        }
        linked
    }

    /// Why the last connection to `peer` failed, if it did.
    pub(crate) fn problem(&self, peer: &Peer) -> Option<Error> {
        lock(&self.routes).get(peer)?.problem.clone()
    }

    /// Closes the idle links to all other nodes.
    pub(crate) fn retain(&self, is_member: impl Fn(&Peer) -> bool) {
        lock(&self.routes).retain(|peer, _| is_member(peer));
    }

    async fn connect(&self, peer: &Peer) -> Result<Link> {
        let socket = TcpStream::connect(&peer.address).await.map_err(Error::io)?;
        link::configure(&socket).map_err(Error::io)?;
        let socket: Box<dyn Socket> = match &self.credentials.tls {
            Some(tls) => {
                let secured = tls.connect(&peer.address, socket).await;
                secured.map_err(|error| Error::io(format!("TLS failed: {error}")))?
            }
            None => Box::new(socket),
        };
        self.credentials.greet(BufReader::new(socket), peer.id).await
    }

    fn keep(&self, peer: &Peer, link: Link) {
        self.with_route(peer, |route| {
            if route.idle.len() < MAX_IDLE_LINKS {
                route.idle.push(link);
            }
        });
    }

    fn with_route<T>(&self, peer: &Peer, work: impl FnOnce(&mut Route) -> T) -> T {
        work(lock(&self.routes).entry(peer.clone()).or_default())
    }
}

fn too_slow() -> io::Error {
    io::Error::new(io::ErrorKind::TimedOut, "the time ran out")
}
