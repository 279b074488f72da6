//! How large each level should be.
//!
//! The sizes follow from the deepest occupied level, so that most data lies there however much
//! there is. The levels above it shrink by one common factor down to what level 0 delivers at a
//! time, since equal factors rewrite the fewest bytes.

use crate::version::{LEVELS, Version};

/// Level 0 is compacted at this many tables, slows writers at the second number, and stops them at
/// the third. C++ LevelDB stops at 12, so it must not be handed many more.
pub(crate) const LEVEL0_TRIGGER: usize = 4;
pub(crate) const LEVEL0_SLOWDOWN: usize = 10;
pub(crate) const LEVEL0_STOP: usize = 16;
/// While flushes follow each other closely, level 0 waits for this many, since each merge rewrites the
/// level below it however little it brings. From here on, a merge uses all the threads it can get.
pub(super) const LEVEL0_BEHIND: usize = 8;

/// A further level is opened when the factor between levels would pass this.
const GREATEST_FACTOR: f64 = 6.0;
/// Tables grow so that a level has about this many, which is fine enough for compaction to pick from.
const TABLES_IN_A_LEVEL: u64 = 256;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Tuning {
    pub(crate) write_buffer_size: u64,
    /// The size of the tables in a small level, and in the largest. They are equal if the caller has
    /// chosen one.
    pub(crate) least_table_size: u64,
    pub(crate) greatest_table_size: u64,
    pub(crate) compacts_for_reads: bool,
    /// The most threads that share one urgent merge. One more compaction than this may run at a time.
    pub(crate) most_subcompactions: usize,
    /// No extra compaction starts while this many run in the process.
    pub(crate) pool_size: usize,
}

impl Tuning {
    /// About what one compaction takes from level 0, if tables compress to half.
    fn level0_batch(&self) -> f64 {
        (self.write_buffer_size * LEVEL0_TRIGGER as u64 / 2).max(self.least_table_size) as f64
    }

    /// The size at which a table ends, in a level that holds `level_size` bytes.
    pub(crate) fn table_size(&self, level_size: u64) -> u64 {
        (level_size / TABLES_IN_A_LEVEL).clamp(self.least_table_size, self.greatest_table_size)
    }

    /// A table so small for such a level that rewriting it with its neighbours is better than
    /// keeping it.
    pub(super) fn is_tiny(&self, size: u64, level_size: u64) -> bool {
        size < self.table_size(level_size) / 4
    }

    /// The same whatever the level. Another engine's large database is all tables of the least size,
    /// which are not worth a compaction of their own.
    pub(super) fn is_tiny_anywhere(&self, size: u64) -> bool {
        self.is_tiny(size, 0)
    }

    /// A table that overlaps more than this of the next level is too costly to compact later.
    pub(super) fn greatest_overlap(&self, next_level_size: u64) -> u64 {
        12 * self.table_size(next_level_size)
    }

    /// About the most that one merge should read, since a range delete or a load waits for it. It is
    /// above the greatest overlap in any level.
    pub(super) fn step_size(&self, version: &Version) -> u64 {
        (128 * self.least_table_size).max(16 * self.table_size(version.size()))
    }
}

pub(super) struct Shape {
    pub(super) deepest: usize,
    /// Whether the deepest level has outgrown its place, and should move down.
    pub(super) must_deepen: bool,
    /// The level that level 0 compacts into.
    pub(super) base: usize,
    /// How full each level is. At 1 or more it needs compacting.
    pub(super) scores: [f64; LEVELS],
}

impl Shape {
    pub(super) fn of(version: &Version, tuning: &Tuning) -> Self {
        let (deepest, batch) = (version.deepest(), tuning.level0_batch());
        let size = |level: usize| version.levels[level].size() as f64;
        let ratio = (size(deepest) / batch).max(1.0);
        let needed = (ratio.log(GREATEST_FACTOR).ceil() as usize).clamp(1, LEVELS - 1);
        let used = needed.min(deepest);
        let (first, factor) = (deepest - used + 1, ratio.powf(1.0 / used as f64));
        let scores = std::array::from_fn(|level| match level {
            0 => version.levels[0].files().len() as f64 / LEVEL0_TRIGGER as f64,
            _ if level >= deepest || version.levels[level].is_empty() => 0.0,
            _ if level < first => 1.0 + size(level) / batch,
            // Each merge from level 0 rewrites all of this level, and holds both copies on disk.
            _ if level == first => size(level) / (batch * factor / 2.0),
            _ => size(level) / (batch * factor.powi((level - first + 1) as i32)),
        });
        let base = (1..first).find(|&level| !version.levels[level].is_empty()).unwrap_or(first);
        Self { deepest, must_deepen: needed > deepest, base, scores }
    }
}

/// How much the levels hold beyond their sizes.
pub(crate) fn pending_bytes(version: &Version, tuning: &Tuning) -> u64 {
    let scores = Shape::of(version, tuning).scores;
    let excess = (0..LEVELS).filter(|&level| scores[level] >= 1.0).map(|level| {
        let share = if level == 0 { 1.0 } else { 1.0 - 1.0 / scores[level] };
        version.levels[level].size() as f64 * share
    });
    excess.sum::<f64>() as u64
}
