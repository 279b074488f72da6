//! A network namespace for each node, joined by veth pairs to a router whose nftables cut them apart.
//!
//! The clients are in the router's namespace, so they reach both sides of any partition. The host's own
//! namespace gains no link, route or rule.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Mutex;

use crate::harness::Node;
use crate::namespace::{Kind, Namespace};

const PORT: u16 = 7000;

/// What the router drops, in one direction.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Cut {
    /// Every packet. The other direction soon stalls too, for want of acknowledgements.
    Packets { from: u64, to: u64 },
    /// The connections that `from` makes. Those that `to` makes work both ways.
    Connections { from: u64, to: u64 },
}

impl Cut {
    /// Every packet between a node of `one` and a node of `other`.
    pub(crate) fn between(one: &[u64], other: &[u64]) -> Vec<Self> {
        let mut cuts = Vec::new();
        for &a in one {
            for &b in other {
                cuts.extend([Self::Packets { from: a, to: b }, Self::Packets { from: b, to: a }]);
            }
        }
        cuts
    }

    fn rule(self) -> String {
        let (from, to, only) = match self {
            Self::Packets { from, to } => (from, to, String::new()),
            Self::Connections { from, to } => (from, to, format!("tcp dport {PORT}")),
        };
        let (from, to) = (address(from), address(to));
        format!("add rule ip faults cuts ip saddr {from} ip daddr {to} {only} drop\n")
    }
}

#[derive(Debug)]
pub(crate) struct Network {
    router: Namespace,
    hosts: Mutex<Vec<Namespace>>,
}

impl Network {
    /// Runs `test` in the router's namespace.
    pub(crate) fn within(test: impl FnOnce(&Self) + Send) {
        let network = Self { router: Namespace::new(Kind::Network), hosts: Mutex::default() };
        network.router.run(
            "ip link set lo up
             echo 1 > /proc/sys/net/ipv4/ip_forward
             nft add table ip faults
             nft add chain ip faults cuts '{ type filter hook forward priority 0; }'",
        );
        network.router.with_its_network(|| test(&network));
    }

    /// A node on a host of its own, not yet started.
    pub(crate) fn attach(&self, id: u64) -> Node {
        let host = Namespace::new(Kind::Network);
        let (pid, address, gateway) = (host.pid(), address(id), gateway(id));
        self.router.run(&format!(
            "ip link add name node{id} type veth peer name uplink netns {pid}
             ip address add {gateway}/24 dev node{id}
             ip link set node{id} up"
        ));
        host.run(&format!(
            "ip link set lo up
             ip address add {address}/24 dev uplink
             ip link set uplink up
             ip route add default via {gateway}"
        ));
        let node = Node::new(id).launched_by(host.launcher());
        self.hosts.lock().unwrap().push(host);
        node.listening_on(SocketAddr::from((address, PORT))).flags(["--insecure"])
    }

    /// Puts `cuts` in the place of the earlier ones, all at once.
    pub(crate) fn cut(&self, cuts: &[Cut]) {
        let rules: String = cuts.iter().map(|cut| cut.rule()).collect();
        self.router.run(&format!("nft 'flush chain ip faults cuts\n{rules}'"));
    }

    pub(crate) fn heal(&self) {
        self.cut(&[]);
    }
}

fn address(id: u64) -> Ipv4Addr {
    Ipv4Addr::new(10, 0, id.try_into().unwrap(), 2)
}

fn gateway(id: u64) -> Ipv4Addr {
    Ipv4Addr::new(10, 0, id.try_into().unwrap(), 1)
}
