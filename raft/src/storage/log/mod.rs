//! The Raft log.

mod keys;
mod node_record;
mod queue;
mod reader;
mod reclaim;
mod store;
mod tail;
mod writer;

pub(crate) use node_record::NodeRecord;
pub use reader::LogReader;
pub use store::LogStore;
