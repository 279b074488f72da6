#![doc = include_str!("../README.md")]

// What everything else uses.
mod blocking;
mod encoding;
mod error;
mod random;
mod request;

// The Raft log and the state machine.
pub mod storage;

// The connections between nodes, and the node itself.
mod node;
mod peers;
mod type_config;

pub use error::{Error, ErrorKind, Result};
pub use node::{Config, MAX_WAITING_WRITES, Member, Node, Role, Status};
/// The version of openraft whose traits [`storage`] implements. Only that module shows its types.
pub use openraft;
pub use peers::{Clients, Connection, Tls};
pub use request::{MAX_REQUEST_ID_LEN, MAX_REQUEST_SIZE, RESERVED_PREFIX, Request, Written};
