//! Tables: immutable files of sorted entries.
//!
//! A table is its data blocks, then its filter and a properties block, a metaindex that names
//! those, an index with one key for each data block, and a footer that locates the last two.

pub(crate) mod block;
mod block_builder;
mod block_cache;
mod block_cursor;
mod block_search;
mod block_size;
mod block_writer;
mod bloom;
mod builder;
mod cached_block;
mod cursor;
mod deadlines;
mod file;
pub(crate) mod filter;
mod index;
mod key_buffer;
pub(crate) mod layout;
pub(crate) mod properties;
mod reader;
pub(crate) mod salvage;
pub(crate) mod sample;
mod source;
#[cfg(test)]
mod tests;
pub(crate) mod verify;

pub(crate) use block_builder::BlockBuilder;
pub use block_cache::BlockCache;
pub(crate) use block_cache::TableBlocks;
pub(crate) use block_cursor::BlockCursor;
pub(crate) use block_search::Probe;
pub(crate) use block_size::BlockSize;
pub(crate) use block_writer::BlockWriter;
pub use bloom::BloomFilter;
pub(crate) use builder::{BuildOptions, TableBuilder};
pub(crate) use cursor::{SortedLookups, TableCursor};
pub(crate) use deadlines::Deadlines;
pub(crate) use file::{LastUse, TableCache, TableFile, TableMeta, UnusedTable};
pub use filter::FilterPolicy;
pub(crate) use filter::Filtering;
pub(crate) use properties::Summary;
pub(crate) use reader::{Caching, ReadOptions, Table};
pub(crate) use source::Witness;
