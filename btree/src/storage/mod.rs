//! Pages that outlive a crash: the buffer pool, mini-transactions, free space and checkpoints.
//! Nothing here knows of keys.

mod checkpoint;
mod doublewrite;
mod frame;
mod frozen;
mod mini;
pub(crate) mod overflow;
mod pool;
mod recovery;
mod replacement;
mod source;
pub(crate) mod space;

pub(crate) use checkpoint::{Checkpoints, Pressure};
pub(crate) use frame::Stamp;
pub(crate) use mini::{MiniTransaction, Storage};
pub(crate) use pool::{Image, Pool, locate};
pub(crate) use recovery::Capture;
pub(crate) use source::Source;
