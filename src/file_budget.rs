//! Sharing the files that may be open between the table cache and the compactions.

use crate::process::budget;

/// The lock, the logs, the MANIFEST and its successor, and a flush's table.
const OWN_FILES: usize = 10;
/// Each subcompaction opens its inputs for itself: all of level 0, and a table of each other level.
/// The picker divides at most one other merge at a time. This is enough for those, for its share
/// of the compactions between deeper levels, and for their outputs.
const FILES_PER_SUBCOMPACTION: usize = 30;
/// The smallest limit that a caller may set.
pub(crate) const LEAST_FILES: usize = 48;

/// How many threads may share one compaction. They get no more than a quarter of a caller's limit.
pub(crate) fn subcompactions(
    max_open_files: Option<usize>,
    maps_tables: bool,
    pool_size: usize,
) -> usize {
    let allowed = match max_open_files {
        Some(files) => files / 4 / FILES_PER_SUBCOMPACTION,
        None if maps_tables => budget::merging_threads(),
        // With the cache's 128, that stays well under 256 descriptors.
        None => 2,
    };
    allowed.min(pool_size).max(1)
}

/// How many tables the cache may keep open under a caller's limit.
pub(crate) fn cached_tables(max_open_files: usize, subcompactions: usize) -> usize {
    max_open_files - OWN_FILES - subcompactions * FILES_PER_SUBCOMPACTION
}
