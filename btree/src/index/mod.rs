//! The B+ tree itself: finding leaves, walking them, and splitting and merging pages. It takes a
//! record's payload as it is, and knows nothing of versions.

mod descent;
mod edit;
mod estimate;
mod merge;
mod split;
mod walk;

pub(crate) use descent::find_leaf;
pub(crate) use edit::Edit;
pub(crate) use estimate::estimate;
pub(crate) use split::append_leaf;
pub(crate) use walk::Position;
