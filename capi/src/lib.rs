//! LevelDB's C API, and Stepwell's additions to it, on the public API of [`stepwell`].
//!
//! The headers in `include/leveldb/` state each function's contract, and "by the contract" in a
//! safety comment means those. Signatures say as much of it as Rust's types can: a handle is a
//! `Box` where it is made or destroyed, a reference elsewhere, and an `Option` where it may be null.
//!
//! The C++ API is inline code in the same headers, so this library needs no C++ compiler or runtime.
//! `drop-in/` compiles that code into a second library, with the C++ ABI of LevelDB.

#![expect(unsafe_code, reason = "every function here is called from C")]

// Each module uses only those above it.
mod status;
mod system;
mod text;

mod memory;

mod callbacks;

mod callback_file;

mod cache;
mod compaction_filter;
mod comparator;
mod diagnostics;
mod env;
mod filter;

mod dump;
mod options;

mod db;

mod property;
mod read;
mod write;

mod iterator;

mod additions;
mod table;

use std::ffi::c_int;

#[unsafe(no_mangle)]
extern "C" fn leveldb_major_version() -> c_int {
    1
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_minor_version() -> c_int {
    23
}
