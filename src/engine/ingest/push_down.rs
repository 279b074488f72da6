//! Clearing a range out of a level.

use crate::compaction::Plan;
use crate::engine::background::{HeldClaim, Jobs};
use crate::engine::tree::Tree;
use crate::error::Result;
use crate::format::range::Bounds;

/// Moves what `level` holds of `keys` into the next level, under a claim on the whole tree.
pub(super) fn push_down(
    tree: &Tree,
    jobs: &Jobs,
    _claim: &HeldClaim<'_>,
    level: usize,
    keys: &Bounds,
) -> Result<()> {
    let (version, order) = (tree.read_state().version.clone(), tree.order());
    let Some(taken) = Plan::merge(&version, level..=level, keys, order) else { return Ok(()) };
    let Some(mut plan) = Plan::merge(&version, level..=level + 1, &taken.claim.keys, order) else {
        return Ok(());
    };
    plan.move_if_possible(&jobs.tuning, order);
    plan.is_urgent = true;
    jobs.compact(&plan)
}
