//! A client's way to a node of either store, in that store's native protocol.

use std::net::SocketAddr;
use std::{fmt, io};

use bytes::Bytes;

use super::etcd;
use super::grpc::Channel;
use super::http::KeepAlive;
use super::servers::Store;

/// etcd is tried in three ways, and the report takes its best for each row.
pub(super) const CONTENDERS: [(Store, Sharing); 4] = [
    (Store::Stepwell, Sharing::None),
    (Store::Etcd, Sharing::PerNode(1)),
    (Store::Etcd, Sharing::PerNode(4)),
    (Store::Etcd, Sharing::None),
];

pub(super) enum Connection {
    Stepwell(KeepAlive),
    Etcd(Channel),
}

impl Connection {
    pub(super) async fn new(store: Store, address: SocketAddr) -> io::Result<Self> {
        Ok(match store {
            Store::Stepwell => Self::Stepwell(KeepAlive::connect(address).await?),
            Store::Etcd => Self::Etcd(Channel::connect(address).await?),
        })
    }

    pub(super) async fn put(&mut self, key: &str, value: &[u8]) -> io::Result<()> {
        match self {
            Self::Stepwell(connection) => connection.put(key, value).await,
            Self::Etcd(channel) => etcd::put(channel, key, value).await,
        }
    }

    pub(super) async fn get(&mut self, key: &str) -> io::Result<Option<Bytes>> {
        match self {
            Self::Stepwell(connection) => connection.get(key).await,
            Self::Etcd(channel) => etcd::get(channel, key).await,
        }
    }

    fn share(&self) -> Self {
        match self {
            Self::Stepwell(_) => panic!("HTTP/1.1 does not multiplex"),
            Self::Etcd(channel) => Self::Etcd(channel.clone()),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Sharing {
    None,
    /// The clients of a node multiplex their calls on this many connections.
    PerNode(usize),
}

impl fmt::Display for Sharing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => write!(f, "1 per client"),
            Self::PerNode(count) => write!(f, "{count} per node"),
        }
    }
}

/// One for each client, spread evenly over `addresses`.
pub(super) async fn open(
    store: Store,
    sharing: Sharing,
    addresses: &[SocketAddr],
    clients: usize,
) -> Vec<Connection> {
    let sockets = match sharing {
        Sharing::None => clients,
        Sharing::PerNode(count) => count * addresses.len(),
    };
    let mut connections: Vec<Connection> = Vec::new();
    for client in 0..clients {
        connections.push(if client < sockets {
            Connection::new(store, addresses[client % addresses.len()]).await.unwrap()
        } else {
            connections[client % sockets].share()
        });
    }
    connections
}
