//! Three nodes of either store.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::etcd;
use crate::harness::{Cluster, PATIENCE};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Store {
    Stepwell,
    Etcd,
}

pub(super) enum Servers {
    Stepwell(Cluster),
    Etcd(Vec<etcd::Member>),
}

impl Servers {
    pub(super) fn start(store: Store) -> Self {
        match store {
            Store::Stepwell => Self::Stepwell(Cluster::start(3, &[])),
            Store::Etcd => Self::Etcd(etcd::start(3)),
        }
    }

    pub(super) fn addresses(&self) -> Vec<SocketAddr> {
        match self {
            Self::Stepwell(cluster) => cluster.nodes.iter().map(|node| node.address()).collect(),
            Self::Etcd(members) => members.iter().map(|member| member.address()).collect(),
        }
    }

    /// Waits until all three agree on it.
    pub(super) async fn leader(&self) -> SocketAddr {
        match self {
            Self::Stepwell(cluster) => cluster[cluster.leader()].address(),
            Self::Etcd(members) => {
                let start = Instant::now();
                loop {
                    if let Some(leader) = etcd::leader(members).await {
                        return leader;
                    }
                    assert!(start.elapsed() < PATIENCE, "etcd has elected no leader");
                    tokio::time::sleep(Duration::from_millis(50)).await;
                }
            }
        }
    }

    /// Sends SIGKILL.
    pub(super) fn kill(&mut self, address: SocketAddr) {
        match self {
            Self::Stepwell(cluster) => cluster.nodes.retain(|node| node.address() != address),
            Self::Etcd(members) => members.retain(|member| member.address() != address),
        }
    }
}
