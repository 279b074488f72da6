//! A connection on which a test decides what is sent, and when.

use std::io::{self, BufReader, Read, Write};
use std::net::TcpStream;

use crate::harness::{Node, PATIENCE, Response};

pub(crate) struct Wire(BufReader<TcpStream>);

impl Wire {
    pub(crate) fn to(node: &Node) -> Self {
        let stream = TcpStream::connect(node.address()).unwrap();
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_write_timeout(Some(PATIENCE)).unwrap();
        Self(BufReader::new(stream))
    }

    /// Sends the headers of a PUT, and asks to be told before it sends the body.
    pub(crate) fn announcing(node: &Node, key: &str, len: usize) -> Self {
        let mut wire = Self::to(node);
        wire.send(format!(
            "PUT /v1/keys/{key} HTTP/1.1\r\nContent-Length: {len}\r\nExpect: 100-continue\r\n\r\n"
        ));
        wire
    }

    #[track_caller]
    pub(crate) fn send(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
        self
    }

    #[track_caller]
    pub(crate) fn response(&mut self) -> Response {
        Response::read(&mut self.0).unwrap()
    }

    pub(crate) fn stop_sending(&mut self) -> &mut Self {
        self.0.get_ref().shutdown(std::net::Shutdown::Write).unwrap();
        self
    }

    /// Waits for the first byte of an answer, and leaves it unread.
    #[track_caller]
    pub(crate) fn wait_for_answer(&self) {
        assert_eq!(self.0.get_ref().peek(&mut [0]).unwrap(), 1);
    }

    /// All that comes until the node closes the connection.
    #[track_caller]
    pub(crate) fn rest(&mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        if let Err(error) = self.0.read_to_end(&mut bytes) {
            assert_eq!(error.kind(), io::ErrorKind::ConnectionReset);
        }
        bytes
    }
}
