//! Accepts connections, and tells peers from clients by their first byte.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::clients::Connection;
use super::handshake::{Credentials, MAGIC};
use super::link::{self, Link, Socket};
use crate::blocking::lock;
use crate::error::{Error, Result};

/// The most connections that are not yet known for a peer's or a client's. Beyond that the oldest
/// is evicted, so that silent connections cannot keep peers out.
const MAX_PENDING: usize = 256;

/// How long a connection may take for that.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

/// Anyone can cause a complaint, and a refused peer calls several times a second.
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(10);

struct Acceptor {
    credentials: Arc<Credentials>,
    clients: Option<mpsc::Sender<Connection>>,
    last_complaint: Mutex<Option<Instant>>,
}

/// Gives each peer's id and link to `serve`, for ever. Dropping the future ends all those calls.
pub(crate) async fn listen<F: Future<Output = ()> + Send>(
    listener: TcpListener,
    credentials: Arc<Credentials>,
    clients: Option<mpsc::Sender<Connection>>,
    serve: impl FnOnce(u64, Link) -> F + Clone + Send + 'static,
) {
    let acceptor = Arc::new(Acceptor { credentials, clients, last_complaint: Mutex::new(None) });
    let mut tasks = JoinSet::new();
    let mut pending: VecDeque<oneshot::Sender<()>> = VecDeque::new();
    loop {
        let (socket, from) = match listener.accept().await {
            Ok(accepted) => accepted,
            Err(error) => {
                // It is usually a lack of descriptors, which another try at once would not mend.
                acceptor.complain(format_args!("cannot accept a connection: {error}"));
                sleep(Duration::from_millis(50)).await;
                continue;
            }
        };
        while tasks.try_join_next().is_some() {}
        pending.retain(|connection| !connection.is_closed());
        if pending.len() >= MAX_PENDING {
            pending.pop_front();
        }
        let (place, evicted) = oneshot::channel();
        pending.push_back(place);
        let (acceptor, serve) = (acceptor.clone(), serve.clone());
        tasks.spawn(async move {
            if let Some((id, link)) = acceptor.admit(socket, from, evicted).await {
                serve(id, link).await;
            }
        });
        // A burst of connections must not be evicted before they have been looked at.
        tokio::task::yield_now().await;
    }
}

impl Acceptor {
    /// Returns a peer. A client goes to the program.
    async fn admit(
        &self,
        socket: TcpStream,
        from: SocketAddr,
        evicted: oneshot::Receiver<()>,
    ) -> Option<(u64, Link)> {
        let mut time_up = pin!(tokio::time::timeout(HANDSHAKE_TIMEOUT, evicted));
        let (socket, is_certified) = tokio::select! {
            secured = self.secure(socket) => self.unless_refused(secured, from)?,
            _ = &mut time_up => return None,
        };
        let mut stream = BufReader::new(socket);
        // A peer speaks at once. So a silent connection is a client's, and under the program's limits.
        let is_peer = tokio::select! {
            biased;
            bytes = stream.fill_buf() => *bytes.ok()?.first()? == MAGIC[0],
            _ = &mut time_up => false,
        };
        if !is_peer {
            let _ = tokio::time::timeout(
                HANDSHAKE_TIMEOUT,
                self.clients.as_ref()?.send(Connection(stream)),
            )
            .await;
            return None;
        }
        tokio::select! {
            welcomed = self.credentials.welcome(stream, is_certified) => self.unless_refused(welcomed, from),
            _ = time_up => None,
        }
    }

    /// Also tells whether the caller has shown whatever certificate a peer needs.
    async fn secure(&self, socket: TcpStream) -> Result<(Box<dyn Socket>, bool)> {
        link::configure(&socket).map_err(Error::io)?;
        match &self.credentials.tls {
            Some(tls) => {
                tls.accept(socket).await.map_err(|error| Error::io(format!("TLS failed: {error}")))
            }
            None => Ok((Box::new(socket), true)),
        }
    }

    fn unless_refused<T>(&self, result: Result<T>, from: SocketAddr) -> Option<T> {
        let complain =
            |error: &Error| self.complain(format_args!("refused a call from {from}: {error}"));
        result.inspect_err(complain).ok()
    }

    fn complain(&self, complaint: std::fmt::Arguments<'_>) {
        let mut last = lock(&self.last_complaint);
        if last.is_none_or(|last| last.elapsed() >= COMPLAINT_INTERVAL) {
            *last = Some(Instant::now());
            log::warn!("{complaint}");
        }
    }
}
