//! The command line.

use std::path::PathBuf;
use std::time::Duration;

use crate::units;

const AFTER_HELP: &str = "\
Examples:
  A cluster of one:
    stepwell-node --id 1 --dir n1 --listen 127.0.0.1:7001
    curl -X PUT -d world 127.0.0.1:7001/v1/keys/hello
    curl 127.0.0.1:7001/v1/keys/hello

  One of three founders:
    stepwell-node --id 1 --dir n1 --listen 127.0.0.1:7001 \\
        --cluster 1=127.0.0.1:7001,2=127.0.0.1:7002,3=127.0.0.1:7003

  A fourth node, later:
    stepwell-node --id 4 --dir n4 --listen 127.0.0.1:7004 --join
    curl -d '{\"id\":4,\"address\":\"127.0.0.1:7004\"}' 127.0.0.1:7001/v1/members
    curl -X POST 127.0.0.1:7001/v1/members/4/promote

Exit status:
  0 stopped by SIGTERM or SIGINT   1 failed   2 wrong usage or a refused start";

/// Each founder's id and address. The alias keeps clap from taking a `Vec` for a flag that is repeated.
type Founders = Vec<(u64, String)>;

/// Runs one node of a replicated key-value store, and serves it over HTTP.
///
/// The same line starts and restarts a node. With neither --cluster nor --join it is a cluster of
/// one. On any address but loopback it needs TLS and a token.
#[derive(Debug, clap::Parser)]
#[command(name = "stepwell-node", version, after_help = AFTER_HELP, max_term_width = 100)]
pub(crate) struct Flags {
    /// This node's id, which no other node of the cluster has or ever had
    #[arg(long, value_name = "N")]
    pub(crate) id: u64,
    /// Where it keeps its files. DIR/data is a LevelDB directory
    #[arg(long, value_name = "DIR")]
    pub(crate) dir: PathBuf,
    /// The address for both clients and peers
    #[arg(long, value_name = "HOST:PORT", value_parser = address)]
    pub(crate) listen: String,

    /// The founders, this node among them. Each is given the same list
    #[arg(long, value_name = "ID=HOST:PORT,...", value_parser = founders, help_heading = "Cluster")]
    pub(crate) cluster: Option<Founders>,
    /// Wait until a cluster adds this node
    #[arg(long, conflicts_with_all = ["cluster", "from", "advertise"], help_heading = "Cluster")]
    pub(crate) join: bool,
    /// At the first start, begin with a copy of this database. With --cluster, give it to one
    /// founder, and start the others with --join
    #[arg(long, value_name = "LEVELDB_DIR", help_heading = "Cluster")]
    pub(crate) from: Option<PathBuf>,
    /// Where later members reach a cluster of one [default: --listen]
    #[arg(long, value_name = "HOST:PORT", value_parser = address)]
    #[arg(conflicts_with = "cluster", help_heading = "Cluster")]
    pub(crate) advertise: Option<String>,

    /// A file with the token that clients and peers must know [default: $STEPWELL_TOKEN]
    #[arg(long, value_name = "FILE", help_heading = "Security")]
    pub(crate) token_file: Option<PathBuf>,
    /// This node's certificate chain, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_key", help_heading = "Security")]
    pub(crate) tls_cert: Option<PathBuf>,
    /// Its private key, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert", help_heading = "Security")]
    pub(crate) tls_key: Option<PathBuf>,
    /// The peers' certificates, or the authority that signed them [default: the node's own certificate]
    #[arg(long, value_name = "FILE", requires = "tls_cert", help_heading = "Security")]
    pub(crate) tls_ca: Option<PathBuf>,
    /// Serve a network without TLS or without a token
    #[arg(long, help_heading = "Security")]
    pub(crate) insecure: bool,

    /// The deadline of each call to the cluster
    #[arg(long, value_name = "TIME", value_parser = units::duration)]
    #[arg(default_value = "5s", help_heading = "Tuning")]
    pub(crate) timeout: Duration,
    /// How long a client may stay idle, or take to send headers, send a body or read an answer
    #[arg(long, value_name = "TIME", value_parser = units::duration)]
    #[arg(default_value = "30s", help_heading = "Tuning")]
    pub(crate) client_timeout: Duration,
    /// A dead leader is replaced after about three times this. Give all nodes the same
    #[arg(long, value_name = "TIME", value_parser = units::duration)]
    #[arg(default_value = "500ms", help_heading = "Tuning")]
    pub(crate) election_timeout: Duration,
    /// How much of the Raft log to keep. A node that lags further is sent a snapshot
    #[arg(long, value_name = "SIZE", value_parser = units::size)]
    #[arg(default_value = "64MiB", help_heading = "Tuning")]
    pub(crate) log_size: u64,
    /// The size of the block cache
    #[arg(long, value_name = "SIZE", value_parser = units::size)]
    #[arg(default_value = "8MiB", help_heading = "Tuning")]
    pub(crate) cache_size: u64,
}

fn address(text: &str) -> Result<String, String> {
    match text.rsplit_once(':') {
        Some((host, port))
            if !host.is_empty() && !host.contains('/') && port.parse::<u16>().is_ok() =>
        {
            Ok(text.to_owned())
        }
        _ => Err(format!("{text:?} is not HOST:PORT, such as 127.0.0.1:7001")),
    }
}

/// Checks only the syntax. The library refuses an id or an address that is listed twice.
fn founders(text: &str) -> Result<Founders, String> {
    let mut founders = Vec::new();
    for founder in text.split(',').map(str::trim) {
        let malformed = || format!("{founder:?} is not ID=HOST:PORT, such as 1=127.0.0.1:7001");
        let (id, place) = founder.split_once('=').ok_or_else(malformed)?;
        founders.push((id.parse().map_err(|_| malformed())?, address(place)?));
    }
    Ok(founders)
}
