//! Optimistic transactions. One keeps its writes to itself, and notes what it reads. Its commit locks
//! both, checks that the reads still hold, and applies the writes as a batch does.

mod overlay;
mod workspace;

pub(crate) use overlay::Overlay;
pub(crate) use workspace::Workspace;
