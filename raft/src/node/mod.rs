//! A node: Raft, its storage and its connections, behind one handle.

mod admission;
mod config;
mod files;
mod handle;
mod handover;
mod leader;
mod membership;
mod proposer;
mod read_index;
mod retention;
mod router;
mod serve;
mod start;
mod status;
mod supervisor;
mod timing;

pub use admission::MAX_WAITING_WRITES;
pub use config::Config;
pub use handle::Node;
pub use status::{Member, Role, Status};
