//! The write path: the log, then the memtable, then the sequence number that readers see.

mod group_commit;
mod path;
mod stall;
mod writer;

pub(crate) use group_commit::Writes;
pub(super) use path::WritePath;
pub(crate) use writer::Durability;
pub(super) use writer::{TableEdit, Writer};
