//! An open database, under its public handles.
//!
//! An [`Engine`] is a tree and a role. The tree holds the data. A primary changes it through its
//! write path and its background work, and a read-only engine by catching up. Calls go one way:
//! write → background → tree.
//!
//! Locks are taken in that order too: the write lock, the scheduler's, and then the tree's own. Only
//! the write lock and the MANIFEST's are held across I/O, and reads take neither.

mod background;
mod changes;
mod checkpoint;
mod codec;
mod db_iterator;
mod dead_spans;
mod destroy;
mod feed;
mod ingest;
mod load;
mod load_version;
mod log;
mod obsolete;
mod open;
mod primary;
mod prometheus;
mod property;
mod read;
mod read_only;
mod read_state;
mod recovery;
mod role;
mod snapshots;
mod stats;
mod transaction;
mod tree;
mod update;
mod write;

pub(crate) use checkpoint::Image;
pub(crate) use destroy::destroy;
pub(crate) use feed::Feed;
pub use ingest::Loader;
pub(crate) use open::open;
pub(crate) use property::property;
pub use read::Estimate;
pub(crate) use read::{Scan, View};
pub(crate) use role::Engine;
pub use stats::{EntryKey, LevelStats, Stats, TableInfo};
pub(crate) use transaction::PendingWrites;
pub(crate) use update::update;
pub(crate) use write::{Durability, Writes};
