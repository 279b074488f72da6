//! Writes that change the tables directly: range deletes and bulk loads, and a standby's copies of any.
//!
//! Each takes the write lock before its claim on the tables. The other way round it would deadlock
//! with a stalled writer, which holds the lock and waits for a compaction.

mod apply;
mod bulk_load;
mod push_down;
mod range_delete;

pub(super) use apply::apply;
pub use bulk_load::Loader;
pub(super) use bulk_load::bulk_load;
pub(super) use push_down::empty_level0;
pub(super) use range_delete::delete_range;
