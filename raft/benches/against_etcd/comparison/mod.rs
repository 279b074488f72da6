//! The rounds. Each figure comes from a fresh cluster, and only one cluster runs at a time.

mod connection;
mod etcd;
mod failover;
mod flags;
mod grpc;
mod http;
mod load;
mod protobuf;
mod report;
mod servers;

use std::time::Duration;

use clap::Parser;

use connection::{CONTENDERS, Sharing};
use flags::Flags;
use load::{Load, Operation, Placement};
use report::{Figure, Report};
use servers::{Servers, Store};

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
