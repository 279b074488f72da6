//! Sharing the files that may be open between the table cache and the compactions.

/// The lock, the logs, the MANIFEST and its successor, and a flush's table.
const OWN_FILES: usize = 10;
/// Each subcompaction opens its inputs for itself: all of level 0, and a table of each other level.
/// This is enough for that, for two compactions between deeper levels, and for their outputs.
const FILES_PER_SUBCOMPACTION: usize = 30;
const MOST_SUBCOMPACTIONS: usize = 4;
/// The smallest limit that a caller may set.
pub(crate) const LEAST_FILES: usize = 48;

/// How many threads may share one compaction. They get no more than a quarter of a caller's limit.
pub(crate) fn subcompactions(max_open_files: Option<usize>, maps_tables: bool) -> usize {
    match max_open_files {
        Some(files) => (files / 4 / FILES_PER_SUBCOMPACTION).clamp(1, MOST_SUBCOMPACTIONS),
        None if maps_tables => MOST_SUBCOMPACTIONS,
        // With the cache's 128, that stays well under 256 descriptors.
        None => 2,
    }
}

/// How many tables the cache may keep open under a caller's limit.
pub(crate) fn cached_tables(max_open_files: usize) -> usize {
    let subcompactions = subcompactions(Some(max_open_files), false);
    max_open_files - OWN_FILES - subcompactions * FILES_PER_SUBCOMPACTION
}
