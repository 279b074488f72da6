//! Optimistic transactions: what they read and write, whether they may commit, and trying again.

mod attempts;
mod priority;
mod read_set;
mod validate;

pub(crate) use attempts::{Attempts, timed_out};
pub(super) use priority::Priority;
pub(crate) use read_set::PendingWrites;
pub(super) use read_set::{FIRST_OWN_SEQUENCE, ReadSet, ScanRecorder};
pub(super) use validate::Commit;
