//! Flushes, compactions and housekeeping. The `scheduler` decides what runs when, `jobs` does the
//! I/O, and `workers` finds the threads and does the waiting.

mod awaited;
mod expired;
mod housekeeping;
mod jobs;
mod scheduler;
#[cfg(test)]
mod tests;
mod workers;

pub(super) use awaited::{Awaited, MOST_IMMUTABLE_MEMTABLES};
pub(super) use jobs::Jobs;
pub(super) use workers::{Background, HeldClaim};
