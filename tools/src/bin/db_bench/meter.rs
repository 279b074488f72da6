//! Counting and timing what a thread does.

use std::time::{Duration, Instant};

use hdrhistogram::Histogram;

use crate::flags::Flags;

/// What came of a workload.
pub(crate) enum Done {
    Timed(Box<Meter>),
    Skipped(&'static str),
    Text(String),
}

/// Nanoseconds for each operation.
pub(crate) type Latencies = Histogram<u64>;

pub(crate) struct Meter {
    pub(crate) ops: u64,
    /// The bytes of keys and values that LevelDB counts towards MB/s.
    pub(crate) bytes: u64,
    /// The bytes of keys and values given to the engine.
    pub(crate) bytes_stored: u64,
    /// How many lookups found their key, and how many there were.
    pub(crate) found: u64,
    pub(crate) lookups: u64,
    /// The sum over the threads, and the time of the slowest.
    pub(crate) busy: Duration,
    pub(crate) elapsed: Duration,
    /// From the start of the first thread to the end of the last. With more threads than cores
    /// this exceeds `elapsed`, since some start late.
    pub(crate) wall: Duration,
    /// The longest time that a hundred writes in a row took in one thread.
    pub(crate) stall: Option<Duration>,
    /// The bytes that were read from storage.
    pub(crate) bytes_fetched: Option<u64>,
    pub(crate) latencies: Option<Latencies>,
    pub(crate) note: String,
    /// The time for each operation when the same work is done the ordinary way, and its name.
    pub(crate) baseline: Option<(f64, &'static str)>,
    /// How much longer the work takes than it does without the feature that is measured.
    pub(crate) extra_time_percent: Option<f64>,
    pub(crate) changes_per_second: Option<f64>,
    last_op_end: Instant,
}

impl Meter {
    pub(crate) fn new(flags: &Flags) -> Self {
        const DAY: u64 = 86_400_000_000_000;
        Self {
            ops: 0,
            bytes: 0,
            bytes_stored: 0,
            found: 0,
            lookups: 0,
            busy: Duration::ZERO,
            elapsed: Duration::ZERO,
            wall: Duration::ZERO,
            stall: None,
            bytes_fetched: None,
            latencies: flags.histogram.then(|| Histogram::new_with_max(DAY, 3).ok()).flatten(),
            note: String::new(),
            baseline: None,
            extra_time_percent: None,
            changes_per_second: None,
            last_op_end: Instant::now(),
        }
    }

    /// Adds the time of `work`.
    pub(crate) fn time<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let start = Instant::now();
        self.last_op_end = start;
        let result = work(self);
        let took = start.elapsed();
        (self.busy, self.elapsed) = (self.busy + took, self.elapsed + took);
        self.wall += took;
        result
    }

    /// Ends one call, which did `ops` operations.
    #[inline]
    pub(crate) fn done(&mut self, ops: u64) {
        self.ops += ops;
        if let Some(latencies) = &mut self.latencies {
            let now = Instant::now();
            latencies.saturating_record((now - self.last_op_end).as_nanos() as u64);
            self.last_op_end = now;
        }
    }

    #[inline]
    pub(crate) fn looked_up(&mut self, was_found: bool) {
        self.lookups += 1;
        self.found += u64::from(was_found);
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.ops += other.ops;
        self.bytes += other.bytes;
        self.bytes_stored += other.bytes_stored;
        self.found += other.found;
        self.lookups += other.lookups;
        self.busy += other.busy;
        self.elapsed = self.elapsed.max(other.elapsed);
        self.stall = self.stall.max(other.stall);
        if let (Some(own), Some(others)) = (&mut self.latencies, other.latencies) {
            *own += others;
        }
    }

    /// As LevelDB has it: the time that one thread takes for one operation.
    pub(crate) fn micros_per_op(&self) -> f64 {
        self.busy.as_secs_f64() * 1e6 / self.ops.max(1) as f64
    }
}
