//! The redo log: a stream of frames, one for each mini-transaction, in append-only segments.

pub(crate) mod control;
pub(crate) mod frame;
mod log;
mod replay;

pub(crate) use log::Log;
pub(crate) use replay::{Redo, SegmentBytes, Tail};
