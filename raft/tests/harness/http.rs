//! A blocking HTTP/1.1 client that never retries, and knows whether a request left it.

use std::fmt;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use serde_json::Value;

use super::wait::PATIENCE;

#[derive(Clone, Debug)]
pub(crate) struct Request {
    method: String,
    target: String,
    headers: String,
    body: Vec<u8>,
}

impl Request {
    /// `target` is the path and the query, already percent-encoded.
    pub(crate) fn new(method: &str, target: &str, body: impl AsRef<[u8]>) -> Self {
        let (method, target) = (method.to_owned(), target.to_owned());
        Self { method, target, headers: String::new(), body: body.as_ref().to_vec() }
    }

    pub(crate) fn get(target: &str) -> Self {
        Self::new("GET", target, "")
    }

    pub(crate) fn put(target: &str, body: impl AsRef<[u8]>) -> Self {
        Self::new("PUT", target, body)
    }

    pub(crate) fn post(target: &str, body: impl AsRef<[u8]>) -> Self {
        Self::new("POST", target, body)
    }

    pub(crate) fn delete(target: &str) -> Self {
        Self::new("DELETE", target, "")
    }

    pub(crate) fn header(mut self, name: &str, value: &str) -> Self {
        self.headers += &format!("{name}: {value}\r\n");
        self
    }

    /// The request as it is sent, for a test that has a connection of its own.
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let Self { method, target, headers, body } = self;
        let head = format!(
            "{method} {target} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {}\r\n{headers}\r\n",
            body.len()
        );
        [head.as_bytes(), body].concat()
    }
}

#[derive(Clone)]
pub(crate) struct Response {
    pub(crate) status: u16,
    pub(crate) headers: Vec<(String, String)>,
    pub(crate) body: Vec<u8>,
}

impl Response {
    /// Reads one response to any method but `HEAD`.
    pub(crate) fn read(from: &mut impl BufRead) -> io::Result<Self> {
        let line = read_line(from)?;
        let status = line.split(' ').nth(1).and_then(|status| status.parse().ok());
        let status = status.ok_or_else(|| malformed(&line))?;
        let mut response = Self { status, headers: Vec::new(), body: Vec::new() };
        while let Some((name, value)) = read_line(from)?.split_once(':') {
            response.headers.push((name.to_owned(), value.trim().to_owned()));
        }

        if let Some(len) = response.header("content-length") {
            response.body = vec![0; len.parse().map_err(|_| malformed(len))?];
            from.read_exact(&mut response.body)?;
        } else if response.header("transfer-encoding") == Some("chunked") {
            response.body = read_chunks(from)?;
        } else if !matches!(status, 100..200 | 204 | 304) {
            from.read_to_end(&mut response.body)?;
        }
        Ok(response)
    }

    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        let header = self.headers.iter().find(|(other, _)| other.eq_ignore_ascii_case(name));
        header.map(|(_, value)| value.as_str())
    }

    pub(crate) fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    #[track_caller]
    pub(crate) fn json(&self) -> Value {
        match serde_json::from_slice(&self.body) {
            Ok(value) => value,
            Err(error) => panic!("{self:?} is not JSON: {error}"),
        }
    }

    /// The target of the `Link` header that leads to a scan's next page.
    pub(crate) fn next_page(&self) -> Option<&str> {
        Some(self.header("link")?.strip_prefix('<')?.split_once('>')?.0)
    }
}

impl fmt::Debug for Response {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:.500}", self.status, self.text().trim_end())
    }
}

fn read_line(from: &mut impl BufRead) -> io::Result<String> {
    let mut line = String::new();
    from.read_line(&mut line)?;
    Ok(line.strip_suffix("\r\n").ok_or(io::ErrorKind::UnexpectedEof)?.to_owned())
}

fn read_chunks(from: &mut impl BufRead) -> io::Result<Vec<u8>> {
    let mut body = Vec::new();
    loop {
        let line = read_line(from)?;
        let len = usize::from_str_radix(&line, 16).map_err(|_| malformed(&line))?;
        let start = body.len();
        body.resize(start + len, 0);
        from.read_exact(&mut body[start..])?;
        read_line(from)?;
        if len == 0 {
            return Ok(body);
        }
    }
}

fn malformed(text: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("not HTTP: {text:?}"))
}

#[derive(Debug)]
pub(crate) enum Failure {
    /// There was no connection, so the node has seen nothing.
    NeverSent(io::Error),
    /// The node may have carried the request out, or may do so later.
    Unanswered(io::Error),
}

/// Keeps one connection alive, and makes another when that has ended.
#[derive(Debug)]
pub(crate) struct Client {
    address: SocketAddr,
    timeout: Duration,
    token: Option<String>,
    connection: Option<BufReader<TcpStream>>,
}

impl Client {
    pub(crate) fn new(address: SocketAddr) -> Self {
        Self { address, timeout: PATIENCE, token: None, connection: None }
    }

    /// Limits the connecting, and each read and write.
    pub(crate) fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, connection: None, ..self }
    }

    pub(crate) fn token(self, token: &str) -> Self {
        Self { token: Some(token.to_owned()), ..self }
    }

    pub(crate) fn send(&mut self, request: &Request) -> Result<Response, Failure> {
        let bytes = match &self.token {
            Some(token) => {
                request.clone().header("Authorization", &format!("Bearer {token}")).to_bytes()
            }
            None => request.to_bytes(),
        };
        let mut connection = match self.connection.take() {
            Some(connection) if is_open(connection.get_ref()) => connection,
            _ => self.connect().map_err(Failure::NeverSent)?,
        };
        // A node may refuse a request, and close, before it has read all of it.
        let written = connection.get_mut().write_all(&bytes);
        let response = Response::read(&mut connection).map_err(Failure::Unanswered)?;
        if written.is_ok() && response.header("connection") != Some("close") {
            self.connection = Some(connection);
        }
        Ok(response)
    }

    /// Sends a request that must be answered, with whatever status.
    #[track_caller]
    pub(crate) fn call(&mut self, request: &Request) -> Response {
        match self.send(request) {
            Ok(response) => response,
            Err(failure) => {
                panic!("{} {} to {}: {failure:?}", request.method, request.target, self.address)
            }
        }
    }

    fn connect(&self) -> io::Result<BufReader<TcpStream>> {
        let stream = TcpStream::connect_timeout(&self.address, self.timeout)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(self.timeout))?;
        stream.set_write_timeout(Some(self.timeout))?;
        Ok(BufReader::new(stream))
    }
}

/// An idle connection has nothing to read, not even its end.
fn is_open(stream: &TcpStream) -> bool {
    let peeked = stream.set_nonblocking(true).and_then(|()| stream.peek(&mut [0]));
    let is_idle = peeked.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock);
    is_idle && stream.set_nonblocking(false).is_ok()
}
