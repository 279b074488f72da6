//! Sharing the files that may be open between the table cache and the merges.

use super::Options;

/// The lock, the logs, the MANIFEST and its successor, and a flush's table.
const OWN_FILES: usize = 10;
/// Each slice of a merge opens its inputs for itself: all of level 0, and a table of each other
/// level. This is enough for that, for two merges between deeper levels, and for their outputs.
const FILES_PER_SLICE: usize = 30;
/// The most threads that share one urgent merge.
const MOST_SLICES: usize = 4;
/// The smallest limit that a caller may set.
pub(super) const LEAST_FILES: usize = 48;

/// Into how many slices a merge may be cut. They get no more than a quarter of a caller's limit.
pub(super) fn slices(options: &Options) -> usize {
    match options.max_open_files {
        Some(files) => (files / 4 / FILES_PER_SLICE).clamp(1, MOST_SLICES),
        None if options.mapped_reads => MOST_SLICES,
        // With the cache's 128, that stays well under 256 descriptors.
        None => 2,
    }
}

/// How many tables the cache may keep open, if the caller has set a limit.
pub(super) fn cached_tables(options: &Options) -> Option<usize> {
    options.max_open_files.map(|files| files - OWN_FILES - slices(options) * FILES_PER_SLICE)
}
