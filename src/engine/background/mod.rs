//! Flushes, compactions and housekeeping. The `scheduler` decides what runs when, `jobs` does the
//! I/O, and `workers` finds the threads and does the waiting.

mod housekeeping;
mod jobs;
mod scheduler;
#[cfg(test)]
mod tests;
mod workers;

pub(super) use jobs::Jobs;
pub(super) use workers::{Awaited, Background, HeldClaim, MOST_IMMUTABLE_MEMTABLES};
