//! The guarantees in `docs/durability.md`, under power cuts, kills, I/O errors and damage.

mod advice;
mod agreement;
mod child;
mod copies;
mod damage;
mod empty_writes;
mod faults;
mod feeds;
mod files;
mod full_disk;
mod growth;
#[cfg(unix)]
mod hangs;
mod heap;
mod history;
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
mod host;
mod hostile;
mod io_errors;
mod kills;
mod locks;
mod lost_edits;
mod operations;
mod power_cuts;
mod removal;
mod repairs;
mod soak;
mod sstable;
mod stress;
mod syncs;
#[cfg(unix)]
mod thread_name;
mod workload;
mod zstd;

use stepwell::{MemtableKind, Options};
use stepwell_testkit::check::{Check, Violation, ensure, within};
use stepwell_testkit::random::Rng;
use stepwell_testkit::threads::eventually;

/// Where a database lies on a simulated disk. Its parent has to be created too.
const PATH: &str = "data/db";

/// Keys that sort as their numbers do.
fn key(number: usize) -> Vec<u8> {
    format!("key{number:08}").into_bytes()
}

/// Bytes that do not compress.
fn noise(seed: usize, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    Rng::with_seed(seed as u64).fill(&mut bytes);
    bytes
}

const MEMTABLES: [MemtableKind; 2] = [MemtableKind::Skiplist, MemtableKind::BPlusTree];

/// Buffers so small that a few hundred writes reach several levels.
fn tiny() -> Options {
    Options::new()
        .write_buffer_size(2 << 10)
        .table_size(1 << 10)
        .block_size(300)
        .cache_size(8 << 10)
}
