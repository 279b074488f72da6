//! Undo logs: the old versions of records, for snapshots and for rollbacks.
//!
//! They lie in pages like everything else, so the redo log protects them, and a write may be larger
//! than the buffer pool.

mod history;
mod log;
mod purge;
pub(crate) mod record;
mod rollback;
mod view;

pub(crate) use history::version_seen;
pub(crate) use log::UndoLog;
pub(crate) use purge::purge;
pub(crate) use rollback::roll_back;
pub(crate) use view::{Durability, ReadView, Views};
