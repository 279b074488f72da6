//! The seam between the engine and its storage. No other module touches `std::fs`.

mod directory;
mod interface;
mod memory;
mod os;
mod scratch;

pub(crate) use directory::{Directory, Input, Listing, Output};
pub use interface::{FileSystem, ReadFile, WriteFile};
pub use memory::MemoryFileSystem;
pub use os::OsFileSystem;
pub(crate) use os::process::Process;
pub(crate) use scratch::Scratch;
