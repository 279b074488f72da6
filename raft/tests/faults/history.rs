//! What the clients asked for, what they were told, and when.

use std::fmt;
use std::ops::{AddAssign, Range};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use crate::groups::Group;

/// The place of a key in its group.
pub(crate) type Key = usize;

/// No two calls write the same value, so a value that is read names the call that wrote it.
pub(crate) type Value = u64;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Call {
    Get(Key),
    Scan(Range<Key>),
    Put(Key, Value),
    Delete(Key),
    DeleteRange(Range<Key>),
    /// `None` is "absent" in a condition, and "delete" in a write.
    Batch {
        conditions: Vec<(Key, Option<Value>)>,
        writes: Vec<(Key, Option<Value>)>,
    },
}

impl Call {
    pub(crate) fn is_write(&self) -> bool {
        !matches!(self, Self::Get(_) | Self::Scan(_))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Outcome {
    /// One item for each key that the call covers.
    Read(Vec<Option<Value>>),
    Written,
    ConditionFailed(usize),
    /// The request never left, or it was a read and got no answer.
    Lost,
    /// The node said `"may_have_happened":false`.
    Refused,
    /// The write may have happened, or may yet.
    Unknown,
}

impl Outcome {
    /// Whether the cluster carried the call out and said so.
    pub(crate) fn is_answer(&self) -> bool {
        matches!(self, Self::Read(_) | Self::Written | Self::ConditionFailed(_))
    }
}

/// A call, from its first attempt to the end of its last.
#[derive(Clone, Debug)]
pub(crate) struct Record {
    pub(crate) client: u32,
    /// The node of each attempt.
    pub(crate) nodes: Vec<u64>,
    pub(crate) time: Range<Duration>,
    pub(crate) group: Group,
    pub(crate) call: Call,
    pub(crate) outcome: Outcome,
}

#[derive(Debug)]
pub(crate) struct History {
    start: Instant,
    records: Mutex<Vec<Record>>,
    /// What was done to the cluster. The check does not look at it.
    notes: Mutex<Vec<(Duration, String)>>,
}

impl History {
    pub(crate) fn new() -> Self {
        Self { start: Instant::now(), records: Mutex::default(), notes: Mutex::default() }
    }

    pub(crate) fn now(&self) -> Duration {
        self.start.elapsed()
    }

    pub(crate) fn record(&self, record: Record) {
        self.records.lock().unwrap().push(record);
    }

    pub(crate) fn note(&self, text: impl Into<String>) {
        self.notes.lock().unwrap().push((self.now(), text.into()));
    }

    pub(crate) fn records(&self) -> Vec<Record> {
        self.records.lock().unwrap().clone()
    }

    pub(crate) fn notes(&self) -> Vec<(Duration, String)> {
        self.notes.lock().unwrap().clone()
    }

    /// Counts the calls that began at `start` or later.
    pub(crate) fn totals_since(&self, start: Duration) -> Totals {
        let mut totals = Totals::default();
        for record in self.records.lock().unwrap().iter() {
            if record.time.start >= start {
                totals.count(record);
            }
        }
        totals
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Totals {
    pub(crate) reads: usize,
    pub(crate) writes: usize,
    /// Those of the writes whose conditions held.
    pub(crate) batches: usize,
    pub(crate) failed_conditions: usize,
    /// Answers that took more than one attempt.
    pub(crate) retried: usize,
    pub(crate) refused_writes: usize,
    pub(crate) unknown_writes: usize,
}

impl Totals {
    fn count(&mut self, record: &Record) {
        match record.outcome {
            Outcome::Read(_) => self.reads += 1,
            Outcome::Written => {
                self.writes += 1;
                self.batches += usize::from(matches!(record.call, Call::Batch { .. }));
            }
            Outcome::ConditionFailed(_) => self.failed_conditions += 1,
            Outcome::Refused => self.refused_writes += usize::from(record.call.is_write()),
            Outcome::Unknown => self.unknown_writes += 1,
            Outcome::Lost => {}
        }
        self.retried += usize::from(record.outcome.is_answer() && record.nodes.len() > 1);
    }
}

impl AddAssign for Totals {
    fn add_assign(&mut self, other: Self) {
        self.reads += other.reads;
        self.writes += other.writes;
        self.batches += other.batches;
        self.failed_conditions += other.failed_conditions;
        self.retried += other.retried;
        self.refused_writes += other.refused_writes;
        self.unknown_writes += other.unknown_writes;
    }
}

impl fmt::Display for Totals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { reads, writes, batches, failed_conditions, .. } = self;
        let Self { retried, refused_writes, unknown_writes, .. } = self;
        write!(
            f,
            "{reads} reads, {writes} writes ({batches} conditional), {failed_conditions} failed \
             conditions, {retried} answered on a retry, {refused_writes} writes refused, \
             {unknown_writes} of unknown outcome"
        )
    }
}
