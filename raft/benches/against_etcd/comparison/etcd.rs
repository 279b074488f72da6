//! etcd's processes, and the three calls of its v3 API that the benchmark makes.

use std::io;
use std::net::SocketAddr;
use std::process::Command;

use bytes::Bytes;
use tempfile::TempDir;

use super::grpc::Channel;
use super::protobuf::{self, bytes_field, integer_field};
use crate::harness::{Port, Process};

pub(super) struct Member {
    _process: Process,
    dir: TempDir,
    client_port: Port,
    _peer_port: Port,
}

impl Member {
    pub(super) fn address(&self) -> SocketAddr {
        self.client_port.address()
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = std::fs::read_to_string(self.dir.path().join("stderr")).unwrap_or_default();
            eprintln!("---- etcd at {} ----\n{log}", self.address());
        }
    }
}

pub(super) fn version() -> String {
    let output = Command::new("etcd").arg("--version").output();
    let output = output.expect("etcd is in PATH (Debian's package is etcd-server)");
    String::from_utf8_lossy(&output.stdout).lines().next().unwrap().replace(" Version:", "")
}

/// Only names, addresses and directories are set.
pub(super) fn start(size: usize) -> Vec<Member> {
    let url = |port: &Port| format!("http://{}", port.address());
    let peer_ports: Vec<_> = (0..size).map(|_| Port::reserve()).collect();
    let cluster = peer_ports.iter().enumerate().map(|(id, port)| format!("m{id}={}", url(port)));
    let cluster = cluster.collect::<Vec<_>>().join(",");

    let mut members = Vec::new();
    for (id, peer_port) in peer_ports.into_iter().enumerate() {
        let (dir, client_port) = (TempDir::with_prefix("etcd-").unwrap(), Port::reserve());
        let mut command = Command::new("etcd");
        command.args(["--name", &format!("m{id}"), "--initial-cluster", &cluster]);
        command.arg("--data-dir").arg(dir.path().join("data"));
        command.args(["--listen-peer-urls", &url(&peer_port)]);
        command.args(["--initial-advertise-peer-urls", &url(&peer_port)]);
        command.args(["--listen-client-urls", &url(&client_port)]);
        command.args(["--advertise-client-urls", &url(&client_port)]);
        let process = Process::spawn(command, &dir.path().join("stderr"));
        members.push(Member { _process: process, dir, client_port, _peer_port: peer_port });
    }
    members
}

/// The member that all of them follow, if there is one.
pub(super) async fn leader(members: &[Member]) -> Option<SocketAddr> {
    let mut leaders = Vec::new();
    let mut address = None;
    for member in members {
        let mut channel = Channel::connect(member.address()).await.ok()?;
        let status = channel.call("/etcdserverpb.Maintenance/Status", &[]).await.ok()?;
        // StatusResponse { header = 1: ResponseHeader { member_id = 2 }, leader = 4 }
        let leader = integer_field(&status, 4)?;
        if integer_field(&bytes_field(&status, 1)?, 2)? == leader {
            address = Some(member.address());
        }
        leaders.push(leader);
    }
    address.filter(|_| leaders.iter().all(|&leader| leader == leaders[0]))
}

pub(super) async fn put(channel: &mut Channel, key: &str, value: &[u8]) -> io::Result<()> {
    // PutRequest { key = 1, value = 2 }
    let request = protobuf::message(&[key.as_bytes(), value]);
    channel.call("/etcdserverpb.KV/Put", &request).await.map(drop)
}

/// Linearizable, since the request does not say `serializable`.
pub(super) async fn get(channel: &mut Channel, key: &str) -> io::Result<Option<Bytes>> {
    // RangeRequest { key = 1 }
    let request = protobuf::message(&[key.as_bytes()]);
    let response = channel.call("/etcdserverpb.KV/Range", &request).await?;
    // RangeResponse { kvs = 2: KeyValue { value = 5 } }
    Ok(bytes_field(&response, 2).map(|pair| bytes_field(&pair, 5).unwrap_or_default()))
}
