//! Moving data down the levels. Picking is a pure function of a version; running does the I/O.

mod expiry;
mod hidden;
mod manual;
mod output;
mod picker;
mod plan;
mod reclaim;
mod retention;
mod run;
mod shape;
#[cfg(test)]
mod tests;
mod user_filter;

pub(crate) use expiry::Expiry;
pub(crate) use hidden::{hidden_by_memtable, hidden_by_table};
pub(crate) use manual::ManualCompaction;
pub(crate) use output::{NewTables, TableFactory};
pub(crate) use picker::Picker;
pub(crate) use plan::{Action, Claim, Plan};
pub(crate) use reclaim::{Garbage, is_worth_rewriting};
pub(crate) use retention::Keep;
pub(crate) use run::{Compaction, flush};
pub(crate) use shape::{LEVEL0_SLOWDOWN, LEVEL0_STOP, LEVEL0_TRIGGER, Tuning, pending_bytes};
pub use user_filter::Decision;
pub(crate) use user_filter::{ChangedKeys, UserFilter};
