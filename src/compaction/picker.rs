//! Choosing the next compaction. Nothing here touches the disk.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::plan::{Action, Claim, Plan, range_of};
use super::reclaim::{Garbage, is_worth_rewriting};
use super::shape::{LEVEL0_BEHIND, LEVEL0_TRIGGER, Shape, Tuning};
use crate::comparator::KeyOrder;
use crate::format::key::SequenceNumber;
use crate::format::range::Bounds;
use crate::table::TableFile;
use crate::version::{LEVELS, Level, Pointers, Version, size_of_tables};

/// The most tables that one trivial move takes from a level.
const LONGEST_TRIVIAL_MOVE: usize = 8;
/// So many tiny tables in a row are merged.
const TINY_TABLES: usize = 8;
/// Rewriting a table of this size costs less than the syncs of the merge.
const ALWAYS_MERGED: u64 = 16 << 10;

pub(crate) struct Picker<'a> {
    pub(crate) version: &'a Arc<Version>,
    pub(crate) order: &'a KeyOrder,
    pub(crate) tuning: &'a Tuning,
    pub(crate) pointers: &'a Pointers,
    /// What the running compactions hold.
    pub(crate) claims: &'a [Claim],
    pub(crate) oldest_snapshot: SequenceNumber,
    /// Whether level 0 may be about to get another table.
    pub(crate) expects_flush: bool,
}

impl Picker<'_> {
    /// The most pressing compaction that can run beside the running ones.
    pub(crate) fn pick(&self) -> Option<Plan> {
        let shape = Shape::of(self.version, self.tuning);
        if shape.must_deepen {
            // Nothing else starts meanwhile, or this might never get its turn.
            let plan = Plan::shift(self.version, shape.deepest..shape.deepest + 1);
            return self.is_free(&plan).then_some(plan);
        }
        let mut full: Vec<_> = (0..LEVELS).filter(|&level| shape.scores[level] >= 1.0).collect();
        full.sort_by(|&a, &b| shape.scores[b].total_cmp(&shape.scores[a]));
        let by_size = |level| if level == 0 { self.level0(&shape) } else { self.by_overlap(level) };
        let plan = full.into_iter().find_map(by_size);
        let plan = plan.or_else(|| self.for_space(&shape)).or_else(|| self.for_expiry(&shape));
        let plan = plan.or_else(|| self.for_reads(&shape));
        let mut plan = plan.or_else(|| self.for_tiny_tables())?;
        // The limit on open files allows for two merges that are divided, and no more.
        let may_divide = self.claims.is_empty() || !plan.inputs.levels[0].is_empty();
        plan.is_urgent = may_divide && self.is_behind();
        Some(plan)
    }

    fn is_behind(&self) -> bool {
        self.version.levels[0].files().len() >= LEVEL0_BEHIND
    }

    fn is_free(&self, plan: &Plan) -> bool {
        !self.claims.iter().any(|claim| claim.conflicts_with(&plan.claim, self.order))
    }

    fn merge(&self, levels: RangeInclusive<usize>, keys: &Bounds) -> Option<Plan> {
        Plan::merge(self.version, levels, keys, self.order)
    }

    /// `plan` in its cheapest form, if it can run now.
    fn settle(&self, mut plan: Plan) -> Option<Plan> {
        plan.move_if_possible(self.tuning, self.order);
        self.check(plan)
    }

    fn check(&self, mut plan: Plan) -> Option<Plan> {
        if plan.action == Action::Merge {
            if plan.has_damaged_input() {
                return None;
            }
            match plan.split_of_wide_input(self.tuning, self.order) {
                Some(split) => plan = split,
                None => plan.absorb_neighbours(self.tuning, self.order),
            }
        }
        self.is_free(&plan).then_some(plan)
    }

    fn level0(&self, shape: &Shape) -> Option<Plan> {
        let keys = range_of(self.version.levels[0].files(), self.order)?;
        let plan = self.merge(0..=shape.base, &keys)?;
        if plan.has_damaged_input() {
            return self.around_damage();
        }
        let may_wait = self.expects_flush && !self.is_behind();
        self.settle(plan).filter(|plan| !may_wait || plan.action != Action::Merge)
    }

    /// Level 0 must drain, or writes stop. Damaged tables can still be moved, so they are pushed
    /// down until level 1 is free of them.
    fn around_damage(&self) -> Option<Plan> {
        let files = self.version.levels[0].files();
        let sound = files.iter().rev().take_while(|file| file.damage.get().is_none()).count();
        // Tables in no known order of age can leave only together.
        let count = sound.max(1).max(self.version.unordered_tables().len());
        let oldest = &files[files.len() - count..];
        let mut visible = Version::clone(self.version);
        visible.levels[0] = Arc::new(Level::new(oldest.to_vec()));
        let keys = range_of(oldest, self.order)?;
        let mut plan = Plan::merge(&Arc::new(visible), 0..=1, &keys, self.order)?;
        plan.move_if_possible(self.tuning, self.order);
        if plan.action == Action::Merge && plan.has_damaged_input() {
            if self.version.levels[1].is_empty() {
                return None;
            }
            let empty = (2..LEVELS).find(|&level| self.version.levels[level].is_empty())?;
            plan = Plan::shift(self.version, 1..empty);
        }
        self.check(plan)
    }

    /// The table that costs least to push down for each byte that it frees in its level.
    fn by_overlap(&self, level: usize) -> Option<Plan> {
        let (files, below) = (self.version.levels[level].files(), &self.version.levels[level + 1]);
        let overlap = |keys: &Bounds| size_of_tables(&below.files()[below.span(keys, self.order)]);
        let is_before_pointer = |file: &TableFile| {
            let pointer = self.pointers[level].as_ref();
            pointer.is_some_and(|key| self.order.compare(file.last_key(), &key.user).is_le())
        };
        let priority = |(index, file): (usize, &Arc<TableFile>)| {
            let cost = overlap(&file.bounds()).saturating_mul(64) / file.meta.size.max(1);
            (cost, is_before_pointer(file), index)
        };
        let mut candidates: Vec<_> = files.iter().enumerate().map(priority).collect();
        candidates.sort_unstable();
        candidates.into_iter().find_map(|(_, _, index)| {
            let run = files[index..].iter().take(LONGEST_TRIVIAL_MOVE);
            let runs = run.map(|last| Bounds::spanning(files[index].first_key(), last.last_key()));
            let unopposed = runs.take_while(|keys| overlap(keys) == 0).last();
            let keys = unopposed.unwrap_or_else(|| files[index].bounds());
            self.settle(self.merge(level..=level + 1, &keys)?)
        })
    }

    fn for_space(&self, shape: &Shape) -> Option<Plan> {
        let reclaim = |levels: RangeInclusive<usize>, files: &[Arc<TableFile>]| {
            let garbage = Some(Garbage::in_tables(files, self.oldest_snapshot));
            let (garbage, keys) =
                (garbage.filter(Garbage::is_dense)?, range_of(files, self.order)?);
            let below = Garbage::below(self.version, levels.start() + 1, &keys, self.order);
            let is_worth_it = garbage.is_worth_reclaiming(&below);
            self.check(self.merge(levels, &is_worth_it.then_some(keys)?)?)
        };
        reclaim(0..=shape.base, self.version.levels[0].files()).or_else(|| {
            let mut tables = self.version.tables().filter(|&(level, _)| level > 0);
            tables.find_map(|(level, file)| {
                reclaim(level..=(level + 1).min(shape.deepest), std::slice::from_ref(file))
            })
        })
    }

    /// A table is rewritten in its own level, where what has expired shrinks to tombstones. One of
    /// level 0 would look newer for that, and so has to go down.
    fn for_expiry(&self, shape: &Shape) -> Option<Plan> {
        let is_due = |file: &TableFile| is_worth_rewriting(file.expired_bytes(), file.meta.size);
        self.version.tables().filter(|(_, file)| is_due(file)).find_map(|(level, file)| {
            let plan =
                self.merge(level..=if level == 0 { shape.base } else { level }, &file.bounds())?;
            let expired = plan.inputs.tables().map(|(_, file)| file.expired_bytes()).sum();
            // Level 0 is merged every few flushes in any case, so it costs less to do that early.
            let cost = plan.inputs.size() / if level == 0 { LEVEL0_TRIGGER as u64 } else { 1 };
            self.check(is_worth_rewriting(expired, cost).then_some(plan)?)
        })
    }

    /// A table on which reads have wasted as much work as the compaction will take: on their way to
    /// the levels below it, or on its tombstones.
    fn for_reads(&self, shape: &Shape) -> Option<Plan> {
        let tables = self.version.tables().filter(|_| self.tuning.compacts_for_reads);
        tables.filter(|(_, file)| file.waste().is_some()).find_map(|(level, file)| {
            let drops_tombstones = Garbage::in_tables([file], self.oldest_snapshot).deletions > 0.0;
            let output_level = match level {
                0 => shape.base,
                _ if level < shape.deepest => level + 1,
                _ => drops_tombstones.then_some(level)?,
            };
            let plan = self.settle(self.merge(level..=output_level, &file.bounds())?)?;
            let waste: u64 = plan.inputs.tables().filter_map(|(_, file)| file.waste()).sum();
            (waste >= plan.inputs.size()).then_some(plan)
        })
    }

    /// Small bulk loads and range deletes leave tiny tables where no other compaction may ever come.
    fn for_tiny_tables(&self) -> Option<Plan> {
        let is_tiny = |file: &Arc<TableFile>| self.tuning.is_tiny_anywhere(file.meta.size);
        (1..LEVELS).find_map(|level| {
            let runs = self.version.levels[level].files().split(|file| !is_tiny(file));
            runs.flat_map(|run| run.windows(TINY_TABLES)).find_map(|files| {
                let largest = files.iter().map(|file| file.meta.size).max()?;
                // Tables of like size go together, so that a growing one is not rewritten each time.
                if largest > ALWAYS_MERGED && 2 * largest > size_of_tables(files) {
                    return None;
                }
                let plan = self.merge(level..=level, &range_of(files, self.order)?)?;
                // A table that spans too much would be cut into the same pieces again.
                let is_narrow = !plan.spans_too_much(&plan.claim.keys, self.tuning, self.order);
                (is_narrow && !plan.has_damaged_input() && self.is_free(&plan)).then_some(plan)
            })
        })
    }
}
