//! Loopback ports that stay free while their node is down.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};

use socket2::{Domain, Socket, Type};
use stepwell_testkit::random::Rng;

/// A TCP port that no other test takes, in this process or another, until it is dropped.
///
/// Port 0 will not do: the system would lend the port of a killed node to an outgoing connection.
#[derive(Debug)]
pub(crate) struct Port {
    /// The UDP port of the same number serves as the lock. It ends with the process, however that ends.
    lock: UdpSocket,
}

impl Port {
    pub(crate) fn reserve() -> Self {
        let end = first_ephemeral_port();
        let mut rng = Rng::unseeded();
        for _ in 0..1000 {
            let address = SocketAddr::from((Ipv4Addr::LOCALHOST, rng.u16(end / 2..end)));
            if let Ok(lock) = UdpSocket::bind(address)
                && is_free(address)
            {
                return Self { lock };
            }
        }
        panic!("found no free port below {end}");
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.lock.local_addr().unwrap()
    }
}

/// The probe does not listen, or the copy of it in a child between `fork` and `exec` would hold the port.
fn is_free(address: SocketAddr) -> bool {
    let probe = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    probe.set_reuse_address(true).unwrap();
    probe.bind(&address.into()).is_ok()
}

/// Linux's default, which is below that of other systems, unless it is set lower still.
fn first_ephemeral_port() -> u16 {
    let range = std::fs::read_to_string("/proc/sys/net/ipv4/ip_local_port_range");
    let first = range.ok().and_then(|range| range.split_whitespace().next()?.parse().ok());
    first.unwrap_or(u16::MAX).min(32768)
}
