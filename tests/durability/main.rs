//! The guarantees in `docs/durability.md`, under power cuts, kills, I/O errors and damage.

mod advice;
mod agreement;
mod child;
mod copies;
mod damage;
mod empty_writes;
mod expiry;
mod faults;
mod full_disk;
mod growth;
mod hangs;
mod heap;
mod history;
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
mod stress;
mod syncs;
mod workload;
mod zstd;

use std::fmt;

use stepwell::{MemtableKind, Options};
use stepwell_testkit::random::Rng;
use stepwell_testkit::threads::eventually;

/// Where a database lies on a simulated disk. Its parent has to be created too.
const PATH: &str = "data/db";

/// A broken guarantee. It is a value and not a panic, because some tests expect one.
struct Violation(String);

type Check<T = ()> = Result<T, Violation>;

impl fmt::Debug for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl From<stepwell::Error> for Violation {
    fn from(error: stepwell::Error) -> Self {
        Self(format!("{error:?}"))
    }
}

fn ensure(holds: bool, complaint: impl FnOnce() -> String) -> Check {
    if holds { Ok(()) } else { Err(Violation(complaint())) }
}

/// Adds to a violation where it was found.
fn within<T>(place: impl FnOnce() -> String, check: Check<T>) -> Check<T> {
    check.map_err(|Violation(text)| Violation(format!("{text}\n  in: {}", place())))
}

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
