//! The history of a database's changes: positions in it, and the files that keep it for feeds.
//!
//! A history counts writes. It is a chain of branches, each with a random id, and a new one begins
//! wherever the same count could come to mean other writes: at each open, after a failed write, and
//! when a standby writes for itself.
//!
//! The changes are not written twice. A write-ahead log that has been flushed is renamed to a
//! [`segment`] instead of being removed, and the tables of a bulk load get a second name.

mod archive;
mod change;
mod head;
mod note;
mod position;
mod reader;
mod segment;
mod segment_reader;
mod spans;
mod staging;

pub(crate) use archive::{Archive, remove_all_segments};
pub(crate) use change::Body;
pub use change::{Change, Content};
pub(crate) use head::{Head, HeadFile};
pub(crate) use note::HistoryNote;
pub use position::Position;
pub(crate) use position::{Branch, Stretch};
pub(crate) use reader::{Next, Reader, gone, other_history, unrecorded};
pub(crate) use segment::{Kind, LiveSegment, Segment};
pub(crate) use spans::History;
pub(crate) use staging::{stage_batches, stage_load, stage_range_delete, stage_unrecorded};
