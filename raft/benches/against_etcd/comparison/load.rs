//! Closed-loop clients: each makes its next call as soon as the last is answered.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{fmt, io, mem};

use stepwell_testkit::random::Rng;
use tokio::task::JoinSet;

use super::connection::Connection;

const KEYS_WRITTEN: u64 = 100_000;

/// The keys below this are written once, before the reads begin.
const KEYS_READ: u64 = 1000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Operation {
    Write,
    Read,
}

impl Operation {
    pub(super) const BOTH: [Self; 2] = [Self::Write, Self::Read];
}

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Write => "writes",
            Self::Read => "linearizable reads",
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Placement {
    OnTheLeader,
    OnAllNodes,
}

impl Placement {
    pub(super) const BOTH: [Self; 2] = [Self::OnTheLeader, Self::OnAllNodes];
}

impl fmt::Display for Placement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::OnTheLeader => "on the leader",
            Self::OnAllNodes => "on all nodes",
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Rate {
    /// Of the calls that succeeded.
    pub(super) per_second: f64,
    /// The 50th, 99th and 99.9th.
    pub(super) percentiles: [Duration; 3],
    pub(super) errors: usize,
    /// How much of one processor the clients took from the servers.
    pub(super) client_cpu: f64,
}

#[derive(Default)]
struct Tally {
    latencies: Vec<Duration>,
    errors: Vec<io::Error>,
}

/// The clients run until this is dropped.
pub(super) struct Load {
    clients: JoinSet<()>,
    tally: Arc<Mutex<Tally>>,
}

impl Load {
    pub(super) fn start(
        connections: Vec<Connection>,
        operation: Operation,
        value_size: usize,
    ) -> Self {
        let mut load = Self { clients: JoinSet::new(), tally: Arc::default() };
        for (seed, connection) in (KEYS_READ..).zip(connections) {
            let client =
                Client { connection, rng: Rng::with_seed(seed), value: vec![0; value_size] };
            load.clients.spawn(client.run(operation, load.tally.clone()));
        }
        load
    }

    pub(super) async fn measure(mut self, duration: Duration) -> Rate {
        tokio::time::sleep(duration / 4).await;
        *self.tally.lock().unwrap() = Tally::default();
        let (start, cpu_at_start) = (Instant::now(), cpu_time());
        tokio::time::sleep(duration).await;
        let Tally { mut latencies, errors } = mem::take(&mut *self.tally.lock().unwrap());
        let (seconds, cpu) = (start.elapsed().as_secs_f64(), cpu_time() - cpu_at_start);

        assert!(self.clients.try_join_next().is_none(), "a client has panicked");
        assert!(!latencies.is_empty(), "no call succeeded: {:?}", errors.first());
        if let Some(error) = errors.first() {
            eprintln!("{} calls failed, the first with: {error}", errors.len());
        }
        latencies.sort();
        Rate {
            per_second: latencies.len() as f64 / seconds,
            percentiles: [500, 990, 999].map(|rank| latencies[latencies.len() * rank / 1000]),
            errors: errors.len(),
            client_cpu: cpu.as_secs_f64() / seconds,
        }
    }
}

struct Client {
    connection: Connection,
    rng: Rng,
    value: Vec<u8>,
}

impl Client {
    async fn run(mut self, operation: Operation, tally: Arc<Mutex<Tally>>) {
        loop {
            let start = Instant::now();
            let result = match operation {
                Operation::Write => self.write().await,
                Operation::Read => self.read().await,
            };
            match result {
                Ok(()) => tally.lock().unwrap().latencies.push(start.elapsed()),
                Err(error) => {
                    tally.lock().unwrap().errors.push(error);
                    tokio::time::sleep(Duration::from_millis(10)).await;
                }
            }
        }
    }

    async fn write(&mut self) -> io::Result<()> {
        self.rng.fill(&mut self.value);
        self.connection.put(&key(KEYS_READ + self.rng.u64(..KEYS_WRITTEN)), &self.value).await
    }

    async fn read(&mut self) -> io::Result<()> {
        let number = self.rng.u64(..KEYS_READ);
        let found = self.connection.get(&key(number)).await?;
        Rng::with_seed(number).fill(&mut self.value);
        assert!(found.is_some_and(|found| found == self.value), "{} is wrong", key(number));
        Ok(())
    }
}

pub(super) async fn write_what_is_read(connection: &mut Connection, value_size: usize) {
    let mut value = vec![0; value_size];
    for number in 0..KEYS_READ {
        Rng::with_seed(number).fill(&mut value);
        connection.put(&key(number), &value).await.unwrap();
    }
}

fn key(number: u64) -> String {
    format!("key-{number:012}")
}

/// Of this thread, on which all the clients run.
fn cpu_time() -> Duration {
    let fields = std::fs::read_to_string("/proc/thread-self/stat").unwrap();
    // User and system time are fields 14 and 15, in hundredths of a second. Field 2 ends in `)`.
    let ticks = fields.rsplit_once(") ").unwrap().1.split(' ').skip(11).take(2);
    Duration::from_millis(10 * ticks.map(|ticks| ticks.parse::<u64>().unwrap()).sum::<u64>())
}
