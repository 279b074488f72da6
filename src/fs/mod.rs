//! The seam between the engine and its storage. No other module touches `std::fs`.

mod anchor;
mod directory;
mod file;
mod interface;
mod memory;
mod os;
mod read_ahead;
mod residency;
mod scratch;

pub(crate) use directory::{Directory, Listing};
pub(crate) use file::{Input, Output, pass_through};
pub use interface::{FileSystem, ReadFile, WriteFile};
pub use memory::MemoryFileSystem;
pub use os::OsFileSystem;
pub(crate) use os::is_out_of_descriptors;
pub(crate) use read_ahead::{PAGE, Read, ReadAhead};
pub(crate) use residency::Residency;
pub(crate) use scratch::Scratch;
