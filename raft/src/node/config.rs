//! How a node is to run.

use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use super::timing::Timing;
use crate::error::{Error, Result};
use crate::peers::{Origin, Tls};

const ELECTION_TIMEOUTS: RangeInclusive<Duration> =
    Duration::from_millis(20)..=Duration::from_secs(600);

/// The settings of a [`Node`](crate::Node). The same ones start it and restart it.
#[derive(Clone)]
#[must_use]
pub struct Config {
    pub(super) id: u64,
    pub(super) dir: PathBuf,
    pub(super) listen: String,
    founders: Option<Vec<(u64, String)>>,
    joins: bool,
    pub(super) seed: Option<PathBuf>,
    advertised: Option<String>,
    pub(super) token: Option<String>,
    pub(super) tls: Option<Tls>,
    may_be_insecure: bool,
    pub(super) timeout: Duration,
    pub(super) timing: Timing,
    pub(super) log_size: u64,
    pub(super) cache_size: Option<usize>,
}

impl Config {
    /// The node `id`, which keeps its files in `dir` and takes connections at `listen`, a `HOST:PORT`.
    /// Unless told [`cluster`](Self::cluster) or [`join`](Self::join), it is a cluster of one, which can grow.
    ///
    /// An id stands for one directory for ever. A node that has lost its files needs a new id.
    pub fn new(id: u64, dir: impl Into<PathBuf>, listen: impl Into<String>) -> Self {
        Self {
            id,
            dir: dir.into(),
            listen: listen.into(),
            founders: None,
            joins: false,
            seed: None,
            advertised: None,
            token: None,
            tls: None,
            may_be_insecure: false,
            timeout: Duration::from_secs(5),
            timing: Timing { election_timeout: Duration::from_millis(500) },
            log_size: 64 << 20,
            cache_size: None,
        }
    }

    /// The id and the `HOST:PORT` of each founder of the cluster, this node among them. All of them
    /// give the same list, and the cluster works once most of them run. A restart takes the same list,
    /// or that of the present members.
    pub fn cluster(mut self, members: impl IntoIterator<Item = (u64, impl Into<String>)>) -> Self {
        self.founders =
            Some(members.into_iter().map(|(id, address)| (id, address.into())).collect());
        self
    }

    /// Founds no cluster, and waits until one [adds](crate::Node::add_learner) this node. It also restarts
    /// any member of a cluster of several, and is the safest way to: with its files lost, it founds nothing.
    pub fn join(mut self) -> Self {
        self.joins = true;
        self
    }

    /// Begins the cluster with the pairs of this LevelDB directory, which is only read. It may also be
    /// a node's `data`, or a restored backup of that. A restart ignores it.
    ///
    /// Only one founder has this setting. The others [`join`](Self::join), and get the pairs from it.
    /// The flag of `stepwell-node` is `--from`.
    pub fn start_from(mut self, database: impl Into<PathBuf>) -> Self {
        self.seed = Some(database.into());
        self
    }

    /// The `HOST:PORT` at which later members reach a cluster of one, if not where it listens.
    pub fn advertise(mut self, address: impl Into<String>) -> Self {
        self.advertised = Some(address.into());
        self
    }

    /// A secret that all nodes have. They prove it to each other without sending it.
    pub fn token(mut self, token: impl Into<String>) -> Self {
        self.token = Some(token.into());
        self
    }

    /// Speaks only TLS, and takes only peers with a trusted certificate.
    pub fn tls(mut self, tls: Tls) -> Self {
        self.tls = Some(tls);
        self
    }

    /// Lets the node listen on another address than loopback without both TLS and a token. Whoever can
    /// reach that address can then read and change everything.
    pub fn insecure(mut self) -> Self {
        self.may_be_insecure = true;
        self
    }

    /// How long a call may take. The default is 5 seconds.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// A dead leader is replaced after about three times this, and a live one sends five heartbeats in
    /// it. The default is 500 ms. It should be ten times a round trip and a sync, and the same on all nodes.
    pub fn election_timeout(mut self, timeout: Duration) -> Self {
        self.timing.election_timeout = timeout;
        self
    }

    /// When the Raft log has grown to this size, its older half is purged. A node that has missed more
    /// than the rest needs a snapshot. The default is 64 MiB.
    pub fn log_size(mut self, bytes: u64) -> Self {
        self.log_size = bytes;
        self
    }

    /// The size of the data's [block cache](stepwell::Options::cache_size).
    pub fn cache_size(mut self, bytes: usize) -> Self {
        self.cache_size = Some(bytes);
        self
    }

    /// Refuses settings that make no sense, before anything is created.
    pub(super) fn checked_origin(&self) -> Result<Origin> {
        if !ELECTION_TIMEOUTS.contains(&self.timing.election_timeout) {
            let (least, most) = ELECTION_TIMEOUTS.into_inner();
            return Err(Error::invalid(format!(
                "the election timeout must be from {least:?} to {most:?}"
            )));
        }
        if self.timeout.is_zero() {
            return Err(Error::invalid("with a timeout of zero, every call would fail"));
        }
        if self.token.as_ref().is_some_and(String::is_empty) {
            return Err(Error::invalid("the token is empty"));
        }
        if self.dir.as_os_str().is_empty() {
            return Err(Error::invalid("the path of the node's directory is empty"));
        }
        if let Some(address) = &self.advertised {
            check_address(address)?;
            if self.joins || self.founders.is_some() {
                return Err(Error::invalid("only a cluster of one advertises an address"));
            }
        }
        match (&self.founders, self.joins) {
            (None, false) => Ok(Origin::Alone),
            (Some(founders), false) => self.checked_founders(founders).map(Origin::Founders),
            (None, true) if self.seed.is_none() => Ok(Origin::Joined),
            (_, true) => Err(Error::invalid(
                "a node that joins gets its members and its pairs from the cluster",
            )),
        }
    }

    fn checked_founders(&self, listed: &[(u64, String)]) -> Result<BTreeMap<u64, String>> {
        let mut founders = BTreeMap::new();
        for (id, address) in listed {
            check_address(address)?;
            if founders.values().any(|other| other == address) {
                return Err(Error::invalid(format!(
                    "the cluster lists the address {address} twice"
                )));
            }
            if founders.insert(*id, address.clone()).is_some() {
                return Err(Error::invalid(format!("the cluster lists the id {id} twice")));
            }
        }
        if !founders.contains_key(&self.id) {
            return Err(Error::invalid(format!(
                "the cluster does not list this node's id, {}",
                self.id
            )));
        }
        let is_mistaken =
            |(id, address): &(&u64, &String)| **id != self.id && **address == self.listen;
        if let Some((id, address)) = founders.iter().find(is_mistaken) {
            return Err(Error::invalid(format!(
                "this node listens on {address}, which the cluster lists for node {id}"
            )));
        }
        Ok(founders)
    }

    pub(super) fn check_exposure(&self, address: SocketAddr) -> Result<()> {
        let is_protected = self.tls.is_some() && self.token.is_some();
        if is_protected || self.may_be_insecure || address.ip().to_canonical().is_loopback() {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "{address} is not a loopback address, so the node needs TLS and a token, unless it is told to be insecure"
        )))
    }

    /// Where others reach a cluster of one that is bound to `bound`.
    pub(super) fn own_address(&self, bound: SocketAddr) -> String {
        match (&self.advertised, self.listen.rsplit_once(':')) {
            (Some(address), _) => address.clone(),
            // A certificate has the host's name rather than its address.
            (None, Some((host, _))) => format!("{host}:{}", bound.port()),
            (None, None) => bound.to_string(),
        }
    }
}

/// Refuses what no other machine could connect to.
pub(super) fn check_address(address: &str) -> Result<()> {
    let is_usable = match (address.parse::<SocketAddr>(), address.rsplit_once(':')) {
        (Ok(address), _) => address.port() != 0 && !address.ip().is_unspecified(),
        (Err(_), Some((host, port))) => {
            let is_name = host.bytes().all(|it| it.is_ascii_alphanumeric() || b".-_".contains(&it));
            let is_port = !port.starts_with('+') && port.parse::<u16>().is_ok_and(|port| port != 0);
            is_name && (1..=253).contains(&host.len()) && is_port
        }
        (Err(_), None) => false,
    };
    if is_usable {
        return Ok(());
    }
    let shown: String = address.chars().take(300).collect();
    Err(Error::invalid(format!("{shown:?} is no HOST:PORT that another node can connect to")))
}

/// It leaves out the token.
impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut config = f.debug_struct("Config");
        config.field("id", &self.id).field("dir", &self.dir).field("listen", &self.listen);
        config.field("cluster", &self.founders).field("join", &self.joins).finish_non_exhaustive()
    }
}
