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
/// loses its turn, so that silent connections cannot keep peers out.
const MAX_STRANGERS: usize = 256;

/// How long a connection may stay a stranger.
const PATIENCE: Duration = Duration::from_secs(10);

/// Anyone can cause a complaint, and a refused peer calls several times a second.
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(10);

struct Gate {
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
    let gate = Arc::new(Gate { credentials, clients, last_complaint: Mutex::new(None) });
    let mut tasks = JoinSet::new();
    let mut strangers: VecDeque<oneshot::Sender<()>> = VecDeque::new();
    loop {
        let (socket, from) = match listener.accept().await {
            Ok(accepted) => accepted,
            Err(error) => {
                // It is usually a lack of descriptors, which another try at once would not mend.
                gate.complain(format_args!("cannot accept a connection: {error}"));
                sleep(Duration::from_millis(50)).await;
                continue;
            }
        };
        while tasks.try_join_next().is_some() {}
        strangers.retain(|stranger| !stranger.is_closed());
        if strangers.len() >= MAX_STRANGERS {
            strangers.pop_front();
        }
        let (turn, turn_lost) = oneshot::channel();
        strangers.push_back(turn);
        let (gate, serve) = (gate.clone(), serve.clone());
        tasks.spawn(async move {
            if let Some((id, link)) = gate.admit(socket, from, turn_lost).await {
                serve(id, link).await;
            }
        });
        // A burst of connections must not lose turns that they have had no chance to use.
        tokio::task::yield_now().await;
    }
}

impl Gate {
    /// Returns a peer. A client goes to the program.
    async fn admit(
        &self,
        socket: TcpStream,
        from: SocketAddr,
        turn_lost: oneshot::Receiver<()>,
    ) -> Option<(u64, Link)> {
        let mut time_up = pin!(tokio::time::timeout(PATIENCE, turn_lost));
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
            let _ = tokio::time::timeout(PATIENCE, self.clients.as_ref()?.send(Connection(stream)))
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
