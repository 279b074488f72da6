//! A connection between two nodes. A message on it is its length in four bytes, and then its record.

use std::io;
use std::time::Duration;

use futures_util::FutureExt;
use serde::Serialize;
use serde::de::DeserializeOwned;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use crate::encoding::{decode, encode_into};
use crate::error::invalid_data;
use crate::request::MAX_REQUEST_SIZE;

/// A message takes no further request once it has a megabyte, so this leaves ample room.
const MAX_MESSAGE_SIZE: usize = 4 * MAX_REQUEST_SIZE;

/// The limit before the other side has proved who it is.
const MAX_GREETING_SIZE: usize = 256 << 10;

/// TCP, with or without TLS.
pub(crate) trait Socket: AsyncRead + AsyncWrite + Unpin + Send + Sync {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send + Sync> Socket for T {}

pub(crate) type Stream = BufReader<Box<dyn Socket>>;

/// Sends each message at once, and notices in time if the other machine has vanished.
pub(super) fn configure(socket: &TcpStream) -> io::Result<()> {
    socket.set_nodelay(true)?;
    let probes = TcpKeepalive::new().with_time(Duration::from_secs(10));
    SockRef::from(socket).set_tcp_keepalive(&probes.with_interval(Duration::from_secs(2)))
}

/// After an error, or a future that was dropped halfway, it is of no further use.
pub(crate) struct Link {
    stream: Stream,
    size_limit: usize,
}

impl Link {
    pub(super) fn new(stream: Stream) -> Self {
        Self { stream, size_limit: MAX_GREETING_SIZE }
    }

    pub(super) fn trusted(self) -> Self {
        Self { size_limit: MAX_MESSAGE_SIZE, ..self }
    }

    /// For bytes that are no message.
    pub(crate) fn stream(&mut self) -> &mut Stream {
        &mut self.stream
    }

    pub(crate) async fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        let mut bytes = Vec::with_capacity(512);
        bytes.extend([0; 4]);
        encode_into(&mut bytes, message)?;
        let len = u32::try_from(bytes.len() - 4).map_err(io::Error::other)?;
        bytes[..4].copy_from_slice(&len.to_be_bytes());
        self.stream.write_all(&bytes).await?;
        self.stream.flush().await
    }

    pub(crate) async fn receive<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        let len = self.stream.read_u32().await.map_err(explain_eof)? as usize;
        if len > self.size_limit {
            return Err(invalid_data("its answer is not in the protocol of Stepwell's nodes"));
        }
        let mut bytes = vec![0; len];
        self.stream.read_exact(&mut bytes).await.map_err(explain_eof)?;
        decode(&bytes)
    }

    /// Whether an idle link is still open, as far as is known. A write that is forwarded on one that
    /// the leader closed long ago would be in doubt for no reason.
    pub(super) fn is_open(&mut self) -> bool {
        self.stream.fill_buf().now_or_never().is_none()
    }
}

/// Puts an unexpected end of the stream in words for the log.
fn explain_eof(error: io::Error) -> io::Error {
    match error.kind() {
        io::ErrorKind::UnexpectedEof => io::Error::new(error.kind(), "it closed the connection"),
        _ => error,
    }
}
