//! `stepwell-node`: one node of a replicated store, served over HTTP/1.1.
//!
//! `server` looks after connections, and `api` answers the requests that come over them. This file
//! starts and stops the two around a [`Node`].

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod allocator;
mod api;
mod escape;
mod flags;
mod logger;
mod metrics;
mod server;
mod settings;
mod signals;
mod token;
mod units;

use std::fmt::Display;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use clap::Parser;
use stepwell_raft::{Clients, ErrorKind, Node};

use crate::api::Api;
use crate::flags::Flags;
use crate::metrics::Traffic;
use crate::server::Server;
use crate::settings::Settings;
use crate::signals::Signals;

/// At a stop, a running request gets its deadline, and this long for its answer to leave.
const TIME_TO_ANSWER: Duration = Duration::from_secs(1);

/// Why the program ends, other than by a signal.
enum Failure {
    /// The flags are wrong, or do not fit the directory. The same line would fail again.
    Refused(String),
    Failed(String),
}

impl Failure {
    fn of(what: &str, cause: impl Display) -> Self {
        Self::Failed(format!("{what}: {cause}"))
    }

    fn of_node(what: &str, error: stepwell_raft::Error) -> Self {
        match error.kind() {
            ErrorKind::InvalidArgument | ErrorKind::OtherCluster => {
                Self::Refused(error.to_string())
            }
            _ => Self::of(what, error),
        }
    }
}

fn main() -> ExitCode {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    allocator::tune();
    let flags = Flags::parse();
    logger::install();
    let (status, cause) = match run(flags) {
        Ok(()) => (0, None),
        Err(Failure::Failed(cause)) => (1, Some(cause)),
        Err(Failure::Refused(cause)) => (2, Some(cause)),
    };
    if let Some(cause) = cause {
        log::error!("{cause}");
    }
    log::logger().flush();
    ExitCode::from(status)
}

fn run(flags: Flags) -> Result<(), Failure> {
    let runtime =
        tokio::runtime::Runtime::new().map_err(|cause| Failure::of("cannot start", cause))?;
    let outcome = runtime.block_on(serve(flags));
    // Dropping it would wait for blocking work that is no longer wanted, such as a copy for `--from`.
    runtime.shutdown_background();
    outcome
}

async fn serve(flags: Flags) -> Result<(), Failure> {
    let mut signals =
        Signals::catch().map_err(|cause| Failure::of("cannot catch signals", cause))?;
    // The engine sizes its share of the descriptors by the limit, so this comes before the start.
    let max_connections = server::claim_descriptors();
    let (settings, node, clients) = tokio::select! {
        started = tokio::spawn(start(flags)) => {
            started.map_err(|panic| Failure::of("cannot start", panic))??
        }
        signal = signals.next() => {
            log::info!("{signal} during the start: stopping");
            return Ok(());
        }
    };

    let traffic = Arc::new(Traffic::new(max_connections));
    let api = Api::new(node.clone(), settings.access, settings.client_timeout, traffic.clone());
    let server = Server::start(clients, api, max_connections, settings.client_timeout, traffic);
    log::info!("node {} is listening on {}://{}", settings.id, settings.scheme, node.local_addr());

    let signal = tokio::select! {
        signal = signals.next() => signal,
        cause = node.stopped() => {
            server.drain(TIME_TO_ANSWER).await;
            return Err(Failure::of_node("the node has stopped", cause));
        }
    };
    log::info!("{signal}: stopping");
    // The leadership goes first, so that the cluster does not wait for this node's slowest client.
    let finishing = async {
        node.hand_over().await;
        server.drain(settings.timeout + TIME_TO_ANSWER).await;
    };
    let second_signal = tokio::select! {
        () = finishing => None,
        signal = signals.next() => Some(signal),
    };
    // Two signals often come together, as from `timeout` or a shell. Only a third gives up the files.
    let third_signal = async {
        let signal = match second_signal {
            Some(signal) => signal,
            None => signals.next().await,
        };
        log::info!("{signal}: no longer waiting for running requests");
        signals.next().await
    };
    tokio::select! {
        closed = node.shutdown() => closed.map_err(|cause| Failure::of("cannot stop cleanly", cause))?,
        signal = third_signal => return Err(Failure::of("the files were not closed", signal)),
    }
    log::info!("stopped");
    Ok(())
}

async fn start(flags: Flags) -> Result<(Settings, Node, Clients), Failure> {
    // This resolves a name and reads files that may be pipes, so it can block for any time.
    let (config, settings) = tokio::task::spawn_blocking(|| settings::from_flags(flags))
        .await
        .map_err(|panic| Failure::of("cannot start", panic))?
        .map_err(Failure::Refused)?;
    let (node, clients) = config
        .start_with_clients()
        .await
        .map_err(|error| Failure::of_node("cannot start", error))?;
    Ok((settings, node, clients))
}
