//! The engine, through its public API.

mod backup;
mod bad_input;
mod bulk;
mod catch_up;
mod change_feed;
mod codecs;
mod compaction_filter;
mod corpus;
mod deleted_keys;
mod expiry;
mod feature_pairs;
mod fixtures;
mod group_commit;
mod handles;
mod history_fixtures;
mod indexed_db;
mod interleavings;
mod interop;
mod keyspaces;
mod large_files;
mod manual_compaction;
mod measures;
mod model;
mod old_versions;
mod open_elsewhere;
mod other_engines;
mod path_names;
mod read_ahead;
mod read_only;
mod retries;
mod sizes;
mod sstable;
mod standby;
mod threads;
mod transactions;
mod updates;
mod watching;

use stepwell::{Db, MemoryFileSystem, Options};
use stepwell_testkit::random::Rng;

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

fn key(number: usize) -> String {
    format!("key{number:06}")
}

/// Bytes that do not compress.
fn noise(seed: usize, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    Rng::with_seed(seed as u64).fill(&mut bytes);
    bytes
}

/// Writes the keys `0..count` in a scattered order, each with `value` and its own number.
fn fill(db: &Db, count: usize, value: &str) {
    for number in (0..count).map(|n| n * 7919 % count) {
        db.put(key(number), format!("{value}{number}")).unwrap();
    }
}

fn table_bytes(db: &Db) -> u64 {
    db.tables().unwrap().iter().map(|table| table.bytes).sum()
}
