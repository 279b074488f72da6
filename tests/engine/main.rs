//! The engine, through its public API.

mod corpus;
mod interop;
mod model;

use stepwell::{MemoryFileSystem, Options};

/// Buffers so small that a few thousand writes reach several levels.
fn tiny() -> Options {
    Options::new()
        .write_buffer_size(2 << 10)
        .table_size(1 << 10)
        .block_size(200)
        .cache_size(8 << 10)
}

fn tiny_in_memory() -> Options {
    tiny().file_system(MemoryFileSystem::new())
}
