//! `stepwell_stats_t`.

use std::ptr;

use crate::db::Database;
use crate::status::ErrorOut;

const LEVELS: usize = 7;

#[derive(Default)]
#[repr(C)]
struct Level {
    tables: u64,
    bytes: u64,
    bytes_read: u64,
    bytes_written: u64,
    micros: u64,
}

/// Fields may only be added, and only at the end: programs pass the size that they were built with.
#[repr(C)]
struct Stats {
    levels: [Level; LEVELS],
    bytes_written: u64,
    write_amplification: f64,
    read_amplification: u64,
    pending_compaction_bytes: u64,
    memtable_bytes: u64,
    cache_bytes: u64,
    index_bytes: u64,
    cache_hits: u64,
    cache_misses: u64,
    table_hits: u64,
    filter_hits: u64,
    filter_misses: u64,
    stalls: u64,
    stall_micros: u64,
}

impl From<stepwell::Stats> for Stats {
    fn from(stats: stepwell::Stats) -> Self {
        let level = |level: &stepwell::LevelStats| Level {
            tables: level.tables as u64,
            bytes: level.bytes,
            bytes_read: level.bytes_read,
            bytes_written: level.bytes_written,
            micros: level.time.as_micros() as u64,
        };
        Self {
            levels: std::array::from_fn(|n| stats.levels.get(n).map(level).unwrap_or_default()),
            bytes_written: stats.bytes_written,
            write_amplification: stats.write_amplification,
            read_amplification: stats.read_amplification as u64,
            pending_compaction_bytes: stats.pending_compaction_bytes,
            memtable_bytes: stats.memtable_bytes as u64,
            cache_bytes: stats.cache_bytes as u64,
            index_bytes: stats.index_bytes as u64,
            cache_hits: stats.cache_hits,
            cache_misses: stats.cache_misses,
            table_hits: stats.table_hits,
            filter_hits: stats.filter_hits,
            filter_misses: stats.filter_misses,
            stalls: stats.stalls,
            stall_micros: stats.stall_time.as_micros() as u64,
        }
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_get_stats(
    db: &Database,
    out: *mut u8,
    size: usize,
    error: ErrorOut<'_>,
) {
    let stats = error.catch(|| Ok(Stats::from(db.db.stats()?)));
    // SAFETY: by the contract `out` has `size` bytes. No more are read from `stats` than it has.
    unsafe {
        out.write_bytes(0, size);
        if let Some(stats) = &stats {
            out.copy_from_nonoverlapping(ptr::from_ref(stats).cast(), size.min(size_of::<Stats>()));
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_get_background_error(db: &Database, error: ErrorOut<'_>) {
    error.catch(|| match db.db.stats()?.last_background_error {
        Some(last) => Err(last.into()),
        None => Ok(()),
    });
}
