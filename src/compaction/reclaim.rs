//! Whether deleted and overwritten data takes enough space to be worth a compaction of its own.

use std::sync::Arc;

use crate::comparator::KeyOrder;
use crate::format::key::SequenceNumber;
use crate::format::range::Bounds;
use crate::table::TableFile;
use crate::version::{LEVELS, Version};

/// A compaction must free one byte in this many that it reads, and at least `LEAST_FREED`.
const GREATEST_COST: f64 = 5.0;
const LEAST_FREED: f64 = (32 << 10) as f64;
/// Stands in for the entry size of a table whose summary has not been read yet.
const GUESSED_ENTRY_SIZE: u64 = 64;

/// Whether to rewrite `size` bytes, of which that many have expired.
pub(crate) fn is_worth_rewriting(expired: u64, size: u64) -> bool {
    expired > 0 && expired as f64 * GREATEST_COST >= size as f64
}

/// Some entries, and how many of them a compaction could drop.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Garbage {
    pub(crate) size: f64,
    pub(crate) entries: f64,
    pub(crate) deletions: f64,
    pub(crate) shadowed: f64,
    /// The bytes that the deletions are [known](super::hidden) to hide.
    pub(crate) hidden: f64,
    /// No entry is larger.
    pub(crate) largest_block: f64,
}

impl Garbage {
    /// A table that an open snapshot reaches into counts as all live.
    pub(crate) fn in_tables<'a>(
        files: impl IntoIterator<Item = &'a Arc<TableFile>>,
        oldest_snapshot: SequenceNumber,
    ) -> Self {
        let mut sum = Self::default();
        for file in files {
            let summary = file.summary.get();
            sum.size += file.meta.size as f64;
            sum.entries +=
                summary.map_or(file.meta.size / GUESSED_ENTRY_SIZE, |s| s.entries) as f64;
            if let Some(summary) = summary.filter(|summary| summary.newest <= oldest_snapshot) {
                sum.deletions += summary.deletions as f64;
                sum.shadowed += summary.shadowed as f64;
                sum.hidden += file.hidden_bytes.get().map_or(0.0, |&bytes| bytes as f64);
            }
            sum.largest_block = sum.largest_block.max(file.largest_block() as f64);
        }
        sum
    }

    /// A cheap test that rules most tables out.
    pub(super) fn is_dense(&self) -> bool {
        let dead = 2.0 * self.deletions + self.shadowed;
        dead > 0.0 && dead * GREATEST_COST >= self.entries || self.hidden >= LEAST_FREED
    }

    /// What `version` holds of `keys` from `level` on.
    pub(crate) fn below(version: &Version, level: usize, keys: &Bounds, order: &KeyOrder) -> Self {
        let files = (level..LEVELS).flat_map(|level| version.overlapping(level, keys, order));
        Self::in_tables(files, SequenceNumber::MAX)
    }

    /// Whether to carry these entries down through `below`. Each deletion is taken to free an entry
    /// of average size there, unless it is known to free more.
    pub(crate) fn is_worth_reclaiming(&self, below: &Self) -> bool {
        let share = |part: f64, whole: &Self| whole.size * (part / whole.entries.max(1.0)).min(1.0);
        let freed = share(self.deletions + self.shadowed, self) + share(self.deletions, below);
        self.repays(freed.max(self.hidden), below)
    }

    /// Whether it could be worth reclaiming, if the deleted values turned out to be the largest.
    pub(crate) fn is_worth_measuring(&self, below: &Self) -> bool {
        self.repays(self.deletions * self.largest_block.max(below.largest_block), below)
    }

    fn repays(&self, freed: f64, below: &Self) -> bool {
        freed >= LEAST_FREED && freed * GREATEST_COST >= self.size + below.size
    }
}
