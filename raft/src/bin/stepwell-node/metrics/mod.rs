//! What `/metrics` shows besides the engine's figures. No label holds a user's text.

mod page;
mod raft;
mod traffic;

pub(crate) use self::page::Page;
pub(crate) use self::raft::put_status;
pub(crate) use self::traffic::{Operation, Traffic};
