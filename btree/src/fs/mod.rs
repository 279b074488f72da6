//! The seam between the tree and its storage.

mod directory;
mod interface;
mod name;

pub(crate) use directory::{Directory, InPlaceFile, InputFile, Listing, OutputFile, sync};
pub use interface::{PageFile, PageFileSystem};
pub(crate) use name::{FileName, Lsn, Segment};
