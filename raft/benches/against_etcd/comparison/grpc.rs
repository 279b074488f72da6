//! Unary gRPC calls over HTTP/2 without TLS.

use std::io;
use std::net::SocketAddr;

use bytes::{BufMut, Bytes, BytesMut};
use h2::client::SendRequest;
use http::uri::{Authority, PathAndQuery, Scheme};
use http::{HeaderValue, Uri, header};
use tokio::net::TcpStream;

/// A flag for compression, and the length.
const PREFIX_LEN: usize = 5;

/// Large enough that flow control never holds a response back.
const WINDOW: u32 = 16 << 20;

/// Clones share one connection.
#[derive(Clone)]
pub(super) struct Channel(SendRequest<Bytes>);

impl Channel {
    pub(super) async fn connect(address: SocketAddr) -> io::Result<Self> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        let mut builder = h2::client::Builder::new();
        builder.initial_window_size(WINDOW).initial_connection_window_size(WINDOW);
        let (requests, connection) = builder.handshake(stream).await.map_err(io::Error::other)?;
        tokio::spawn(connection);
        Ok(Self(requests))
    }

    pub(super) async fn call(&mut self, method: &'static str, message: &[u8]) -> io::Result<Bytes> {
        let (status, body) = self.exchange(method, message).await.map_err(io::Error::other)?;
        if status.get("grpc-status").is_none_or(|code| code != "0") {
            return Err(io::Error::other(format!("{method}: {status:?}")));
        }
        Ok(body.slice(PREFIX_LEN..))
    }

    async fn exchange(
        &mut self,
        method: &'static str,
        message: &[u8],
    ) -> Result<(http::HeaderMap, Bytes), h2::Error> {
        let uri = Uri::builder()
            .scheme(Scheme::HTTP)
            .authority(Authority::from_static("localhost"))
            .path_and_query(PathAndQuery::from_static(method));
        let request = http::Request::post(uri.build().unwrap())
            .header(header::CONTENT_TYPE, HeaderValue::from_static("application/grpc"))
            .header(header::TE, HeaderValue::from_static("trailers"));
        let mut frame = BytesMut::with_capacity(PREFIX_LEN + message.len());
        frame.put_u8(0);
        frame.put_u32(message.len() as u32);
        frame.put_slice(message);

        std::future::poll_fn(|context| self.0.poll_ready(context)).await?;
        let (response, mut stream) = self.0.send_request(request.body(()).unwrap(), false)?;
        stream.send_data(frame.freeze(), true)?;

        let (head, mut stream) = response.await?.into_parts();
        let mut body = BytesMut::new();
        while let Some(chunk) = stream.data().await.transpose()? {
            stream.flow_control().release_capacity(chunk.len())?;
            body.put(chunk);
        }
        // A call that fails at once has its status among the headers.
        Ok((stream.trailers().await?.unwrap_or(head.headers), body.freeze()))
    }
}
