//! The options of an engine, as the flags give them.

use crate::flags::{Flags, Memtable};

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
