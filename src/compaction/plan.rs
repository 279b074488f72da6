//! What one compaction will do, and which tables it must take along to stay correct.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use super::shape::Tuning;
use crate::comparator::KeyOrder;
use crate::format::range::Bounds;
use crate::table::TableFile;
use crate::version::{Change, LEVELS, Level, Version, size_of_tables};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    /// Every input goes this many levels down as it is.
    TrivialMove(usize),
    /// The inputs are rewritten into the deepest claimed level.
    Merge,
}

/// The part of the tree that a compaction keeps others out of.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Claim {
    pub(crate) levels: RangeInclusive<usize>,
    pub(crate) keys: Bounds,
}

impl Claim {
    pub(crate) const EVERYTHING: Self = Self { levels: 0..=LEVELS - 1, keys: Bounds::ALL };

    pub(crate) fn conflicts_with(&self, other: &Self, order: &KeyOrder) -> bool {
        self.levels.start() <= other.levels.end()
            && other.levels.start() <= self.levels.end()
            && self.keys.overlaps(&other.keys, order)
    }
}

pub(crate) struct Plan {
    pub(crate) action: Action,
    pub(crate) claim: Claim,
    pub(crate) inputs: Version,
    /// The version that the inputs were picked from.
    pub(super) version: Arc<Version>,
    /// Whether someone is waiting for it, so that it should use several cores.
    pub(crate) is_urgent: bool,
}

impl Plan {
    /// Merges what `levels` hold of `keys`, if anything. The range grows to cover each table taken,
    /// so that no newer version of a key ends up below an older one.
    pub(crate) fn merge(
        version: &Arc<Version>,
        levels: RangeInclusive<usize>,
        keys: &Bounds,
        order: &KeyOrder,
    ) -> Option<Self> {
        let (mut inputs, mut covered) = (Version::default(), None);
        for level in levels.clone() {
            let mut taken = Vec::new();
            // One round is not enough: level 0 overlaps itself, and other writers split one key's
            // versions over neighbouring tables.
            loop {
                let wider = keys.union(covered.as_ref().unwrap_or(keys), order);
                let files: Vec<_> = version.overlapping(level, &wider, order).cloned().collect();
                if files.len() == taken.len() {
                    break;
                }
                taken = files;
                covered = range_of(inputs.tables().map(|(_, file)| file).chain(&taken), order);
            }
            inputs.levels[level] = Arc::new(Level::new(taken));
        }
        let claim = Claim { levels, keys: covered? };
        Some(Self {
            action: Action::Merge,
            claim,
            inputs,
            version: version.clone(),
            is_urgent: false,
        })
    }

    /// Moves whole levels one down. The level after them must be empty.
    pub(crate) fn shift(version: &Arc<Version>, levels: Range<usize>) -> Self {
        let mut inputs = Version::default();
        inputs.levels[levels.clone()].clone_from_slice(&version.levels[levels.clone()]);
        let claim = Claim { levels: levels.start..=levels.end, keys: Bounds::ALL };
        Self {
            action: Action::TrivialMove(1),
            claim,
            inputs,
            version: version.clone(),
            is_urgent: false,
        }
    }

    pub(crate) fn output_level(&self) -> usize {
        *self.claim.levels.end()
    }

    pub(super) fn output_level_size(&self) -> u64 {
        self.version.levels[self.output_level()].size()
    }

    /// Whether a table of `keys` in the output level would overlap too much of the level below.
    pub(super) fn spans_too_much(&self, keys: &Bounds, tuning: &Tuning, order: &KeyOrder) -> bool {
        self.version.levels.get(self.output_level() + 1).is_some_and(|below| {
            size_of_tables(&below.files()[below.span(keys, order)])
                > tuning.greatest_overlap(below.size())
        })
    }

    pub(crate) fn has_damaged_input(&self) -> bool {
        self.inputs.tables().any(|(_, file)| file.damage.get().is_some())
    }

    /// Turns a merge into a trivial move if its inputs can stand in the output level as they are.
    pub(crate) fn move_if_possible(&mut self, tuning: &Tuning, order: &KeyOrder) {
        let (level, output_level) = (*self.claim.levels.start(), self.output_level());
        let mut files: Vec<_> = self.inputs.levels[level].files().iter().collect();
        files.sort_by(|a, b| order.compare(a.first_key(), b.first_key()));
        let is_worth_keeping = |file: &&Arc<TableFile>| {
            let is_tiny = tuning.is_tiny(file.meta.size, self.output_level_size());
            file.damage.get().is_some()
                || !is_tiny && !self.spans_too_much(&file.bounds(), tuning, order)
        };
        if level < output_level
            && files.len() == self.inputs.tables().count()
            && files.windows(2).all(|f| order.compare(f[0].last_key(), f[1].first_key()).is_lt())
            && files.iter().all(is_worth_keeping)
        {
            self.action = Action::TrivialMove(output_level - level);
        }
    }

    /// One input can span most of the next level, as a sparse load does, and would take all of that
    /// into this merge. If so, returns the merge that first cuts it into pieces in its own level.
    pub(super) fn split_of_wide_input(&self, tuning: &Tuning, order: &KeyOrder) -> Option<Self> {
        let is_wide = |&(level, file): &(usize, &Arc<TableFile>)| {
            let below = &self.version.levels[level + 1];
            let spanned = &below.files()[below.span(&file.bounds(), order)];
            // Only a table that ends before this one gives a place to cut.
            let is_passed =
                |it: &Arc<TableFile>| order.compare(it.last_key(), file.last_key()).is_lt();
            size_of_tables(&spanned[..spanned.partition_point(is_passed)])
                > tuning.step_size(&self.version)
        };
        let upper_levels = 1..self.output_level();
        let mut upper = self.inputs.tables().filter(|(level, _)| upper_levels.contains(level));
        let (level, file) = upper.find(is_wide)?;
        Self::merge(&self.version, level..=level, &file.bounds(), order)
    }

    /// Adds a tiny neighbour on each side in the output level, so that tiny tables do not pile up.
    pub(super) fn absorb_neighbours(&mut self, tuning: &Tuning, order: &KeyOrder) {
        let output_level = self.output_level();
        let level = &self.version.levels[output_level];
        let span = level.span(&self.claim.keys, order);
        let neighbours = [span.start.checked_sub(1), Some(span.end)].into_iter().flatten();
        let mut keys = self.claim.keys.clone();
        for file in neighbours.filter_map(|index| level.files().get(index)) {
            let wider = keys.union(&file.bounds(), order);
            let adds_only_itself =
                level.span(&wider, order).len() == level.span(&keys, order).len() + 1;
            if tuning.is_tiny(file.meta.size, level.size())
                && file.damage.get().is_none()
                && adds_only_itself
            {
                keys = wider;
            }
        }
        let files = level.files()[level.span(&keys, order)].to_vec();
        self.inputs.levels[output_level] = Arc::new(Level::new(files));
        self.claim.keys = keys;
    }

    /// The step that replaces the inputs. A move has no `outputs`.
    pub(crate) fn change(&self, outputs: Vec<Arc<TableFile>>) -> Change {
        let removed: Vec<_> = self.inputs.tables().map(|(at, file)| (at, file.clone())).collect();
        let added = match self.action {
            Action::TrivialMove(by) => {
                removed.iter().map(|(at, file)| (at + by, file.clone())).collect()
            }
            Action::Merge => outputs.into_iter().map(|file| (self.output_level(), file)).collect(),
        };
        let level = *self.claim.levels.start();
        let last = self.inputs.levels[level].files().last();
        let pointer = last.filter(|_| (1..self.output_level()).contains(&level));
        let pointer = pointer.map(|file| (level, file.meta.largest.clone()));
        Change { removed, added, pointer, flushed: None }
    }
}

/// From the smallest key of `files` to their largest.
pub(super) fn range_of<'a>(
    files: impl IntoIterator<Item = &'a Arc<TableFile>>,
    order: &KeyOrder,
) -> Option<Bounds> {
    let ranges = files.into_iter().map(|file| (file.first_key(), file.last_key()));
    let (first, last) = ranges.reduce(|(first, last), (its_first, its_last)| {
        let compare = |a: &&[u8], b: &&[u8]| order.compare(a, b);
        (std::cmp::min_by(first, its_first, compare), std::cmp::max_by(last, its_last, compare))
    })?;
    Some(Bounds::spanning(first, last))
}
