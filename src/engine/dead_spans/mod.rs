//! Remembering where cursors have found only deleted keys, so that later ones can jump there.
//!
//! The head of a queue is the common case: each job adds a tombstone that every later cursor would
//! step over, until a compaction removes it.

mod cut;
mod set;
mod walk;

pub(super) use set::{DeadSpans, ReadPoint};
pub(super) use walk::Walk;
