//! The time from SIGKILL of a busy leader until a write succeeds again.

use std::time::{Duration, Instant};

use stepwell_testkit::random::Rng;
use tokio::task::JoinSet;

use super::connection::{self, Connection, Sharing};
use super::flags::Flags;
use super::load::{Load, Operation};
use super::servers::{Servers, Store};
use crate::harness::PATIENCE;

/// A write that went to the dead leader may wait out a deadline of many seconds. So that the figure is not
/// that deadline, a new write begins this often, whatever has become of the earlier ones.
const PROBE_INTERVAL: Duration = Duration::from_millis(20);

pub(super) async fn measure(store: Store, flags: &Flags) -> Duration {
    let mut servers = Servers::start(store);
    let first_leader = servers.leader().await;
    let followers: Vec<_> =
        servers.addresses().into_iter().filter(|&address| address != first_leader).collect();
    let connections = connection::open(store, Sharing::None, &followers, flags.clients).await;
    let _load = Load::start(connections, Operation::Write, flags.value_size);
    tokio::time::sleep(Duration::from_millis(Rng::unseeded().u64(1500..2500))).await;

    let leader = servers.leader().await;
    let death = Instant::now();
    servers.kill(leader);
    let survivors = servers.addresses();
    let mut probes = JoinSet::new();
    for &address in survivors.iter().cycle() {
        probes.spawn(async move {
            Connection::new(store, address).await?.put("probe", b"value").await?;
            std::io::Result::Ok(death.elapsed())
        });
        tokio::time::sleep(PROBE_INTERVAL).await;
        while let Some(result) = probes.try_join_next() {
            if let Ok(time) = result.unwrap() {
                return time;
            }
        }
        if death.elapsed() > PATIENCE {
            break;
        }
    }
    panic!("{store:?} has taken no write since its leader was killed");
}
