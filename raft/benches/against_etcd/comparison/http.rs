//! `PUT` and `GET` of a key on `stepwell-node`, over one HTTP/1.1 connection.

use std::io::{self, Write};
use std::net::SocketAddr;

use bytes::Bytes;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

pub(super) struct KeepAlive {
    stream: BufReader<TcpStream>,
    request: Vec<u8>,
    line: String,
}

impl KeepAlive {
    pub(super) async fn connect(address: SocketAddr) -> io::Result<Self> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        Ok(Self { stream: BufReader::new(stream), request: Vec::new(), line: String::new() })
    }

    pub(super) async fn put(&mut self, key: &str, value: &[u8]) -> io::Result<()> {
        self.exchange("PUT", key, value).await?.map(drop).ok_or(io::ErrorKind::NotFound.into())
    }

    pub(super) async fn get(&mut self, key: &str) -> io::Result<Option<Bytes>> {
        self.exchange("GET", key, &[]).await
    }

    /// Gives the body of a 200, and `None` for a 404.
    async fn exchange(
        &mut self,
        method: &str,
        key: &str,
        body: &[u8],
    ) -> io::Result<Option<Bytes>> {
        self.request.clear();
        let len = body.len();
        write!(self.request, "{method} /v1/keys/{key} HTTP/1.1\r\n")?;
        write!(self.request, "host: localhost\r\ncontent-length: {len}\r\n\r\n")?;
        self.request.extend_from_slice(body);
        self.stream.write_all(&self.request).await?;

        let status = self.read_line().await?.split(' ').nth(1).and_then(|code| code.parse().ok());
        let mut len = None;
        while let Some((name, value)) = self.read_line().await?.split_once(':') {
            if name.eq_ignore_ascii_case("content-length") {
                len = value.trim().parse().ok();
            }
        }
        let mut body = vec![0; len.ok_or_else(|| io::Error::other("no content-length"))?];
        self.stream.read_exact(&mut body).await?;
        match status {
            Some(200u16) => Ok(Some(body.into())),
            Some(404) => Ok(None),
            _ => Err(io::Error::other(String::from_utf8_lossy(&body))),
        }
    }

    async fn read_line(&mut self) -> io::Result<&str> {
        self.line.clear();
        match self.stream.read_line(&mut self.line).await? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            _ => Ok(&self.line),
        }
    }
}
