//! The engine's side of its [history](crate::history): resuming it at an open, recording it, and
//! observing it from another process.

mod observer;
mod recorder;
mod resume;
mod unnamed_segment;

pub(super) use observer::{Observer, not_kept};
pub(super) use recorder::Recorder;
pub(super) use resume::Resumed;
