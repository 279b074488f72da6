//! A B+ tree with one writer and any number of readers. Pages are split and never merged or freed.
//!
//! Throughout, `'a` is the lifetime of the arena that holds the tree, its pages and its records.

mod cursor;
mod page;
mod tree;
mod writer;

pub(super) use cursor::BTreeCursor;
pub(super) use tree::BTree;
pub(super) use writer::BTreeWriter;
