//! Dividing a compaction that the caller asked for into steps. Nothing here touches the disk.
//!
//! The boundaries of the steps are fixed in advance, so a writer cannot keep it from ending. Each
//! step is small, which bounds the extra disk space and the time for which others wait.

use std::collections::VecDeque;
use std::ops::{Bound, RangeInclusive};
use std::sync::Arc;

use super::plan::Plan;
use super::shape::Tuning;
use crate::comparator::KeyOrder;
use crate::format::range::Bounds;
use crate::version::{LEVELS, Version};

pub(crate) struct ManualCompaction<'a> {
    order: &'a KeyOrder,
    tuning: &'a Tuning,
    /// The keys of each step that has yet to merge `top` and all below it into the deepest level.
    steps: VecDeque<Bounds>,
    /// Once `pushes` are done, nothing that was written before the call lies above this level.
    top: usize,
    /// The keys of each step that has yet to merge the level above `top` into `top`.
    pushes: VecDeque<Bounds>,
    /// Whether the last plan only splits a table for the step that it stands in for.
    is_splitting: bool,
}

impl<'a> ManualCompaction<'a> {
    pub(crate) fn new(
        version: &Version,
        keys: Bounds,
        order: &'a KeyOrder,
        tuning: &'a Tuning,
    ) -> Self {
        let (steps, pushes) = Default::default();
        let mut manual = Self { order, tuning, steps, top: 0, pushes, is_splitting: false };
        manual.steps = manual.divide(version, 0..=LEVELS - 1, keys);
        manual
    }

    /// The next step, as it would run on `version`. It comes again until it is
    /// [finished](Self::finish_step).
    pub(crate) fn next_step(&mut self, version: &Arc<Version>) -> Option<Plan> {
        let deepest = version.deepest().max(self.top);
        self.is_splitting = false;
        loop {
            let plan = match self.pushes.front() {
                Some(keys) => Plan::merge(version, self.top - 1..=self.top, keys, self.order)
                    .filter(|plan| !plan.inputs.levels[self.top - 1].is_empty()),
                None => Plan::merge(version, self.top..=deepest, self.steps.front()?, self.order),
            };
            match plan {
                None => self.finish_step(),
                Some(plan) if self.is_too_wide(&plan, deepest) => self.push_top_down(version),
                Some(mut plan) => {
                    let split = plan.split_of_wide_input(self.tuning, self.order);
                    (self.is_splitting, plan.is_urgent) = (split.is_some(), true);
                    return split.or(Some(plan));
                }
            }
        }
    }

    pub(crate) fn finish_step(&mut self) {
        if !self.is_splitting && self.pushes.pop_front().is_none() {
            self.steps.pop_front();
        }
    }

    /// A plan grows to cover each table that it takes, and one table of an upper level can span the
    /// whole database. A writer keeps adding such tables to level 0, so only a last step takes that.
    fn is_too_wide(&self, plan: &Plan, deepest: usize) -> bool {
        let is_large = plan.inputs.size() > 2 * self.tuning.step_size(&plan.version);
        self.pushes.is_empty()
            && (self.top == 0 && self.steps.len() > 1 || is_large && self.top + 1 < deepest)
    }

    /// The outputs of a merge end at the boundaries of the level below, and so are narrower.
    fn push_top_down(&mut self, version: &Version) {
        let (Some(first), Some(last)) = (self.steps.front(), self.steps.back()) else { return };
        let keys = Bounds { start: first.start.clone(), end: last.end.clone() };
        self.pushes = match self.top {
            0 => [keys].into(),
            top => self.divide(version, top..=top + 1, keys),
        };
        self.top += 1;
    }

    /// Cuts `keys` into ranges of which each holds about one step's worth of `levels`.
    fn divide(
        &self,
        version: &Version,
        levels: RangeInclusive<usize>,
        keys: Bounds,
    ) -> VecDeque<Bounds> {
        let mut files: Vec<_> =
            levels.flat_map(|level| version.overlapping(level, &keys, self.order)).collect();
        files.sort_by(|a, b| self.order.compare(a.last_key(), b.last_key()));
        let (mut ranges, mut start, mut size) = (VecDeque::new(), keys.start.clone(), 0);
        for pair in files.windows(2) {
            size += pair[0].meta.size;
            let boundary = pair[0].last_key();
            if size >= self.tuning.step_size(version)
                && !self.order.equal(boundary, pair[1].last_key())
                && !keys.ends_before(boundary, self.order)
            {
                ranges.push_back(Bounds { start, end: Bound::Included(boundary.to_vec()) });
                (start, size) = (Bound::Excluded(boundary.to_vec()), 0);
            }
        }
        ranges.push_back(Bounds { start, end: keys.end.clone() });
        ranges.retain(|range| !range.is_empty(self.order));
        ranges
    }
}
