//! The Raft log and the state machine, for programs that run openraft themselves.
//!
//! [`LogStore`] takes any [`RaftTypeConfig`](openraft::RaftTypeConfig), and can serve a state machine
//! of your own. [`StateMachine`] applies [`Request`](crate::Request)s, and can go with any log store.
//! Both need a tokio runtime.
//!
//! ```
//! use stepwell_raft::Request;
//! use stepwell_raft::storage::{LogStore, Response, StateMachine};
//!
//! stepwell_raft::openraft::declare_raft_types!(Types: D = Request, R = Response);
//!
//! # let dir = tempfile::tempdir()?;
//! # let dir = dir.path();
//! let log = LogStore::<Types>::open(dir.join("log"))?;
//! let state_machine = StateMachine::<Types>::open(dir)?;
//! let data = state_machine.data(); // reads pairs and receives snapshots, once Raft has the rest
//! // let raft = Raft::new(id, config, network, log, state_machine).await?;
//! assert_eq!(data.snapshot().get("key")?, None);
//! # Ok::<(), std::io::Error>(())
//! ```

mod directory;
mod format;
mod log;
mod state;

pub(crate) use directory::Directory;
pub(crate) use log::NodeRecord;
pub use log::{LogReader, LogStore};
pub use state::{Checkpoint, Data, Response, SnapshotBuilder, StateMachine};
pub(crate) use state::{DATA, check_seed, replace_with_copy, snapshot_meta};
