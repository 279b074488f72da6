//! What the store's estimates say about one table of a statement, and the cheapest scan of it.

use std::ops::Range;

use super::access::{Access, Stage};
use super::cost;
use crate::error::Result;
use crate::source::Fetch;
use crate::statement::{Member, Statement, UsefulOrder};
use crate::store::{Readable, View};

/// Of more intervals than this, a sample is estimated.
const SAMPLE: usize = 16;

pub(super) struct TableEstimate {
    /// The rows in the table, and those that pass its own predicates.
    pub(super) total: f64,
    pub(super) rows: f64,
    /// One for each index that may be used.
    pub(super) scans: Vec<Access>,
}

impl TableEstimate {
    pub(super) fn new(view: &View<'_>, statement: &Statement, at: usize) -> Result<Self> {
        let member = &statement.members[at];
        let (table, access) = (&member.table, |index| Access::new(statement, at, index, &[]));
        let mut scans = vec![access(member.index.as_ref().unwrap_or(&table.primary))];
        // Nothing beats the lookup of one key, so the commonest query is spared the estimates.
        let is_settled = statement.members.len() == 1
            && scans[0].is_unique
            && scans[0].intervals.list.len() == 1;
        let total = if is_settled { 1.0 } else { entries_in(view, table.primary.space.range())? };
        if member.index.is_none() && !is_settled {
            scans.extend(table.ready_indexes().map(access));
        }
        for scan in &mut scans {
            scan.entries = entries(view, scan, total)?;
        }
        let rows = passing(member, &scans, total);
        scans.iter_mut().for_each(|scan| scan.rows = rows);
        Ok(Self { total, rows, scans })
    }

    /// The cheapest scan with its cost, if only `share` of its rows will be asked for.
    pub(super) fn best_scan(&self, statement: &Statement, share: f64) -> Option<(Access, f64)> {
        let candidates = self.scans.iter().flat_map(|scan| {
            let is_free = scan.fetch.is_some() && statement.members[scan.member].fetch.is_none();
            let batched =
                is_free.then(|| Access { fetch: Some(Fetch::MultiRange), ..scan.clone() });
            [scan.clone()].into_iter().chain(batched)
        });
        self.cheapest(statement, candidates, share)
    }

    /// The same among those that give `order`.
    pub(super) fn best_in_order(
        &self,
        statement: &Statement,
        order: &UsefulOrder,
        share: f64,
    ) -> Option<(Access, f64)> {
        let in_order = |scan: &Access| scan.in_order(&statement.members[scan.member], order);
        self.cheapest(statement, self.scans.iter().filter_map(in_order), share)
    }

    fn cheapest(
        &self,
        statement: &Statement,
        candidates: impl Iterator<Item = Access>,
        share: f64,
    ) -> Option<(Access, f64)> {
        let priced = candidates.map(|access| {
            // A multi-range read fills its buffer before it gives a row.
            let is_batched = access.fetch == Some(Fetch::MultiRange);
            let least = if is_batched {
                1.0 / cost::buffers(access.entries, statement.budget.memory)
            } else {
                0.0
            };
            (self.cost(statement, &access, 1.0) * share.max(least), access)
        });
        priced.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(cost, access)| (access, cost))
    }

    /// Of running `access` this many `times`. Under a multi-range read, they run as one.
    pub(super) fn cost(&self, statement: &Statement, access: &Access, times: f64) -> f64 {
        let member = &statement.members[access.member];
        let lookups = |count: f64, single: f64| match access.fetch {
            Some(Fetch::MultiRange) => {
                cost::sorted_lookups(count, single, self.total, statement.budget.memory)
            }
            _ => count * single,
        };
        let intervals = times * access.intervals.list.len() as f64;
        let is_primary = member.table.is_primary(&access.index);
        let entries = times * access.entries;
        // A short test is part of a step. An `or` of many branches is not.
        let tested = [Stage::Entry, Stage::Row].map(|stage| access.predicates(member, stage));
        let leaves: usize =
            tested.into_iter().flatten().map(|predicate| predicate.size().saturating_sub(1)).sum();
        let testing = entries * leaves as f64 * cost::LEAF;
        if is_primary && access.is_unique {
            return testing + lookups(intervals, cost::GET);
        }
        // Entries of a secondary index are shorter than rows.
        let scan = testing
            + intervals * cost::SEEK
            + entries * cost::STEP * if is_primary { 1.0 } else { 0.8 };
        if access.fetch.is_none() {
            return scan;
        }
        let kept: f64 = access.predicates(member, Stage::Entry).map(cost::guess).product();
        scan + lookups(entries * kept, cost::GET)
    }
}

fn entries(view: &View<'_>, scan: &Access, total: f64) -> Result<f64> {
    let (list, space) = (&scan.intervals.list, &scan.index.space);
    if scan.is_unique || list.is_empty() {
        return Ok((list.len() as f64).min(total));
    }
    if scan.intervals.is_everything() {
        return Ok(total);
    }
    let sample = list.iter().step_by(list.len().div_ceil(SAMPLE));
    let scale = list.len() as f64 / sample.len() as f64;
    let counts = sample.map(|part| entries_in(view, space.key(&part.start)..space.key(&part.end)));
    Ok((counts.sum::<Result<f64>>()? * scale).max(1.0).min(total))
}

fn entries_in(view: &View<'_>, range: Range<Vec<u8>>) -> Result<f64> {
    Ok(view.estimate(range)? as f64)
}

/// Takes the indexes from the narrowest on, each for predicates that none before it has measured,
/// and guesses the rest.
fn passing(member: &Member, scans: &[Access], total: f64) -> f64 {
    let mut scans: Vec<_> = scans.iter().collect();
    scans.sort_by(|a, b| a.entries.total_cmp(&b.entries));
    let most = scans.first().map_or(total, |scan| scan.entries);
    let (mut rows, mut is_measured) = (total, vec![false; member.local.len()]);
    for scan in scans {
        let own = || (0..scan.stages.len()).filter(|&at| scan.stages[at] == Stage::Intervals);
        if own().next().is_some() && own().all(|at| !is_measured[at]) {
            rows *= scan.entries / total.max(1.0);
            own().for_each(|at| is_measured[at] = true);
        }
    }
    let unmeasured = member.local.iter().zip(is_measured).filter(|(_, is_measured)| !is_measured);
    let guessed: f64 = unmeasured.map(|(predicate, _)| cost::guess(predicate)).product();
    (rows * guessed).max(1.0).min(most)
}
