//! The calls that the workloads make, on whichever engine.

mod btree;
mod c_api;
mod c_library;
mod native;

use std::cmp::Ordering;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use stepwell_tools::engine::Engine as Kind;
use stepwell_tools::exit::Outcome;

use crate::flags::{Flags, Memtable};
pub(crate) use btree::Btree;
pub(crate) use c_library::CLibrary;
pub(crate) use native::Native;

/// The options that every engine gets. `None` leaves it its own default.
#[derive(Clone)]
pub(crate) struct Settings {
    pub(crate) create: bool,
    pub(crate) snappy: bool,
    pub(crate) write_buffer_size: usize,
    pub(crate) table_size: Option<usize>,
    pub(crate) block_size: Option<usize>,
    pub(crate) cache_size: usize,
    pub(crate) bloom_bits: Option<i32>,
    pub(crate) open_files: Option<i32>,
    pub(crate) custom_comparator: bool,
    pub(crate) memtable: Memtable,
    /// Only Stepwell has it.
    pub(crate) keep_changes: Option<u64>,
}

impl Settings {
    pub(crate) fn new(flags: &Flags) -> Self {
        Self {
            create: !flags.use_existing_db,
            snappy: flags.compression,
            write_buffer_size: flags.write_buffer_size,
            table_size: flags.max_file_size,
            block_size: flags.block_size,
            cache_size: flags.cache_size.try_into().unwrap_or(8 << 20),
            bloom_bits: (flags.bloom_bits > 0).then_some(flags.bloom_bits),
            open_files: (flags.open_files > 0).then_some(flags.open_files),
            custom_comparator: flags.custom_comparator || flags.comparisons,
            memtable: flags.memtable,
            keep_changes: None,
        }
    }
}

pub(crate) trait Engine: Sync {
    type Store: Store;

    /// What the user called it.
    fn name(&self) -> &str;
    fn version(&self) -> String;
    fn kind(&self) -> Kind {
        Kind::Lsm
    }
    fn has_leveldbs_format(&self) -> bool;
    fn open(&self, dir: &Path, settings: &Settings) -> Outcome<Self::Store>;
    /// Removes the database's own files, unless it is in use.
    fn destroy(&self, dir: &Path, settings: &Settings) -> Outcome;
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Durability {
    Buffered,
    Synced,
}

/// The reports `stats` and `sstables`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Report {
    Levels,
    Tables,
}

/// An open database. Dropping it closes it.
pub(crate) trait Store: Sync {
    type Batch: Batch;
    type Cursor<'a>: Cursor
    where
        Self: 'a;

    /// A put, or with no value a delete.
    fn set(&self, key: &[u8], value: Option<&[u8]>) -> Outcome;
    fn batch(&self) -> Self::Batch;
    /// Applies the batch, and clears it.
    fn write(&self, batch: &mut Self::Batch, durability: Durability) -> Outcome;
    /// Has the engine copy the value out, and lends the copy.
    fn get<R>(&self, key: &[u8], read: impl FnOnce(&[u8]) -> R) -> Outcome<Option<R>>;
    fn cursor(&self) -> Self::Cursor<'_>;
    fn compact(&self) -> Outcome;
    fn report(&self, report: Report) -> Outcome<String>;

    /// For the workloads that need Stepwell's own API.
    fn as_native(&self) -> Option<&stepwell::Db> {
        None
    }

    fn as_tree(&self) -> Option<&stepwell_btree::Tree> {
        None
    }
}

pub(crate) trait Batch {
    fn set(&mut self, key: &[u8], value: Option<&[u8]>);
}

#[derive(Clone, Copy)]
pub(crate) enum Move<'a> {
    First,
    Last,
    Next,
    Prev,
    Seek(&'a [u8]),
}

pub(crate) trait Cursor {
    /// Moves, and lends the key and value there.
    fn go(&mut self, movement: Move<'_>) -> Outcome<Option<(&[u8], &[u8])>>;
}

/// The custom comparator has the default order, and so takes its name: either opens the other's files.
const COMPARATOR_NAME: &std::ffi::CStr = c"leveldb.BytewiseComparator";

static COUNTS_COMPARISONS: AtomicBool = AtomicBool::new(false);
static COMPARISONS: AtomicU64 = AtomicU64::new(0);

#[inline]
fn compare(a: &[u8], b: &[u8]) -> Ordering {
    if COUNTS_COMPARISONS.load(Relaxed) {
        COMPARISONS.fetch_add(1, Relaxed);
    }
    a.cmp(b)
}

/// Returns the number of comparisons since the last call. The first call starts the counting.
pub(crate) fn take_comparisons() -> u64 {
    COUNTS_COMPARISONS.store(true, Relaxed);
    COMPARISONS.swap(0, Relaxed)
}
