//! Closed-loop writers that note when each write began and ended.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use stepwell_testkit::random::Rng;

use crate::harness::{Client, Node, Request};

pub(super) struct Writers {
    is_stopped: Arc<AtomicBool>,
    threads: Vec<JoinHandle<Vec<Write>>>,
}

struct Write {
    time: Range<Instant>,
    has_succeeded: bool,
}

impl Writers {
    pub(super) fn start(node: &Node, count: u64) -> Self {
        let is_stopped = Arc::new(AtomicBool::new(false));
        let start = |seed| {
            let (client, is_stopped) = (node.client(), is_stopped.clone());
            std::thread::spawn(move || write(client, Rng::with_seed(seed), &is_stopped))
        };
        Self { threads: (0..count).map(start).collect(), is_stopped }
    }

    pub(super) fn stop(self) -> Writes {
        self.is_stopped.store(true, Relaxed);
        Writes(self.threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect())
    }
}

fn write(mut client: Client, mut rng: Rng, is_stopped: &AtomicBool) -> Vec<Write> {
    let mut writes = Vec::new();
    let mut value = [0; 256];
    while !is_stopped.load(Relaxed) {
        rng.fill(&mut value);
        let request = Request::put(&format!("/v1/keys/live-{:012}", rng.u64(..1_000_000)), value);
        let start = Instant::now();
        let has_succeeded = client.call(&request).status == 200;
        writes.push(Write { time: start..Instant::now(), has_succeeded });
    }
    writes
}

pub(super) struct Writes(Vec<Write>);

#[derive(Default)]
pub(super) struct Summary {
    pub(super) per_second: f64,
    pub(super) longest: Duration,
    pub(super) failures: usize,
}

impl Writes {
    /// Of the writes that were under way at any time in `period`.
    pub(super) fn within(&self, period: Range<Instant>) -> Summary {
        let mut summary = Summary::default();
        let mut successes = 0u32;
        for Write { time, has_succeeded } in &self.0 {
            if time.start < period.end && time.end >= period.start {
                summary.longest = summary.longest.max(time.end - time.start);
                summary.failures += usize::from(!has_succeeded);
                successes += u32::from(*has_succeeded && period.contains(&time.end));
            }
        }
        summary.per_second = f64::from(successes) / (period.end - period.start).as_secs_f64();
        summary
    }
}
