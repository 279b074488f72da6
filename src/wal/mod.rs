//! Records in 32 KiB blocks: the container of write-ahead logs and MANIFESTs alike.

mod fragment;
mod layout;
mod reader;
#[cfg(test)]
mod tests;
mod writer;

pub(crate) use fragment::{Flaw, FlawKind, FragmentReader, holds_fragment};
pub(crate) use layout::{BLOCK_LEN, FragmentType, HEADER_LEN};
pub(crate) use reader::{Bookmark, Item, Reader};
pub(crate) use writer::Writer;
