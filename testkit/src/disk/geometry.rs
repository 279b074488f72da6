//! The units in which a disk and a kernel write.

/// What a disk writes whole or not at all.
pub(super) const SECTOR: usize = 512;

/// What a kernel caches and writes back.
pub(super) const PAGE: usize = 4096;
