//! The state machine. Its directory has:
//!
//! - `data/`, the live database;
//! - `snapshots/<name>/`, checkpoints of that, or of the leader's;
//! - `snapshots/<name>.installing`, while `data/` is being replaced with that checkpoint.

mod applier;
mod checkpoint;
mod data;
mod machine;
mod records;
mod request_ids;
mod seed;
mod transfer;

pub use applier::Response;
pub use checkpoint::Checkpoint;
pub(crate) use data::DATA;
pub use data::Data;
pub(crate) use machine::snapshot_meta;
pub use machine::{SnapshotBuilder, StateMachine};
pub(crate) use seed::{check_seed, replace_with_copy};
