//! A primary's side of its [history](crate::history): resuming it at an open, and recording it.

mod entry;
mod recorder;
mod resume;

pub(super) use recorder::Recorder;
pub(super) use resume::Resumed;
