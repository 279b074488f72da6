//! The write path: the log, then the memtable, then the sequence number that readers see.

mod group_commit;
mod lineage;
mod path;
mod stall;
mod table_edit;
mod writer;

pub(crate) use group_commit::Writes;
pub(super) use path::WritePath;
pub(super) use table_edit::{Step, TableEdit};
pub(crate) use writer::Durability;
pub(super) use writer::Writer;
