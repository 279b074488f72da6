//! The rounds. Each figure comes from a fresh cluster, and only one cluster runs at a time.

mod connection;
mod etcd;
mod failover;
mod grpc;
mod http;
mod load;
mod protobuf;
mod report;
mod servers;

use std::time::Duration;

use clap::Parser;

use connection::Sharing;
use load::{Load, Operation, Placement};
use report::{Figure, Report};
use servers::{Servers, Store};

/// etcd is tried in three ways, and the report takes its best for each row.
const CONTENDERS: [(Store, Sharing); 4] = [
    (Store::Stepwell, Sharing::None),
    (Store::Etcd, Sharing::PerNode(1)),
    (Store::Etcd, Sharing::PerNode(4)),
    (Store::Etcd, Sharing::None),
];

/// Compares three nodes of Stepwell with three of etcd, and prints Markdown tables.
#[derive(Debug, Parser)]
struct Flags {
    /// How many times each rate is measured. The tables have the median round.
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// How long each rate is measured, after a quarter as long to warm up.
    #[arg(long, default_value_t = 4.0)]
    seconds: f64,
    /// Each has one call under way at all times.
    #[arg(long, default_value_t = 64)]
    clients: usize,
    /// In bytes, which do not compress.
    #[arg(long, default_value_t = 256)]
    value_size: usize,
    /// How many leaders of each store are killed.
    #[arg(long, default_value_t = 7, value_parser = clap::value_parser!(u32).range(1..))]
    failovers: u32,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

pub(crate) fn run() {
    let flags = Flags::parse();
    println!(
        "{}; {} clients, {}-byte values, {} rounds of {} s, {} processors, data in {}.\n",
        etcd::version(),
        flags.clients,
        flags.value_size,
        flags.rounds,
        flags.seconds,
        std::thread::available_parallelism().unwrap(),
        std::env::temp_dir().display(),
    );
    // One thread drives all the clients, to leave the processors to the servers.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(compare(&flags)).print();
}

async fn compare(flags: &Flags) -> Report {
    let mut report = Report::default();
    for round in 0..flags.rounds {
        for placement in Placement::BOTH {
            for (store, sharing) in alternated(CONTENDERS, round) {
                measure_rates(flags, store, sharing, placement, &mut report).await;
            }
        }
    }
    for trial in 0..flags.failovers {
        for store in alternated([Store::Stepwell, Store::Etcd], trial) {
            report.add_failover(store, failover::measure(store, flags).await);
        }
    }
    report
}

async fn measure_rates(
    flags: &Flags,
    store: Store,
    sharing: Sharing,
    placement: Placement,
    report: &mut Report,
) {
    let servers = Servers::start(store);
    for operation in Operation::BOTH {
        let leader = servers.leader().await;
        let addresses = match placement {
            Placement::OnTheLeader => vec![leader],
            Placement::OnAllNodes => servers.addresses(),
        };
        let mut connections = connection::open(store, sharing, &addresses, flags.clients).await;
        if operation == Operation::Read {
            load::write_what_is_read(&mut connections[0], flags.value_size).await;
        }
        let load = Load::start(connections, operation, flags.value_size);
        let rate = load.measure(Duration::from_secs_f64(flags.seconds)).await;
        report.add_rate(Figure { operation, placement, store, sharing, rate });
    }
}

/// Whoever went first in one round goes last in the next.
fn alternated<T, const N: usize>(mut items: [T; N], round: u32) -> [T; N] {
    if round % 2 == 1 {
        items.reverse();
    }
    items
}
