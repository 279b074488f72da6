//! Choosing how to join one more table.

use super::access::{Access, Equality, Stage};
use super::cost;
use super::estimate::TableEstimate;
use crate::expr::Comparison;
use crate::predicate::Predicate;
use crate::scalar::Slot;
use crate::source::{Algorithm, Fetch, JoinKind};
use crate::statement::{Statement, TableSet};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Outer,
    Inner,
}

/// Whether the joins must keep the driving table's order.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Flow {
    Ordered,
    Free,
}

#[derive(Clone, Debug)]
pub(crate) struct Join {
    pub(crate) access: Access,
    pub(crate) algorithm: Algorithm,
    /// What the index or the hash table matches.
    pub(crate) keys: Vec<Equality>,
    /// What else a pair of rows must pass to be partners.
    pub(crate) on: Vec<Predicate>,
    /// What the rows of an outer join must pass, after it has added its nulls.
    pub(crate) after: Vec<Predicate>,
    /// For a right or full join: the scan, in the order of the primary key, that finds the rows that
    /// had no partner.
    pub(crate) unmatched: Option<Access>,
    /// The side that goes into the join buffer.
    pub(crate) buffered: Side,
    /// Estimates of the rows from all scans of the inner table, and of those from the join.
    pub(crate) inner_rows: f64,
    pub(crate) rows: f64,
    pub(super) cost: f64,
}

/// Prices the algorithms for one join at a time. The order of the joins is not its concern.
pub(super) struct JoinPlanner<'a> {
    pub(super) statement: &'a Statement,
    /// One for each of the statement's tables.
    pub(super) estimates: &'a [TableEstimate],
}

impl JoinPlanner<'_> {
    /// The cheapest way to join member `at` to `outer` rows from the tables in `placed`. `None` if
    /// it has to wait for other tables, or its hints cannot be followed.
    pub(super) fn join(&self, placed: TableSet, outer: f64, at: usize, flow: Flow) -> Option<Join> {
        let (statement, estimate) = (self.statement, &self.estimates[at]);
        let member = &statement.members[at];
        let is_ready = |tables: TableSet| tables & !(placed | 1 << at) == 0;
        if !member.on.iter().all(|predicate| is_ready(statement.members.tables_of(predicate)))
            || (member.kind.keeps_inner() && flow == Flow::Ordered)
        {
            return None;
        }
        let due = statement
            .shared
            .iter()
            .filter(|&&(tables, _)| is_ready(tables) && tables & 1 << at != 0);
        let due: Vec<_> = due.map(|(_, predicate)| predicate.clone()).collect();
        let (on, after) = match member.kind {
            JoinKind::Inner => (due, Vec::new()),
            _ => (member.on.clone(), due),
        };
        // A key is computed for every outer row, even one that another condition is there to keep from it.
        let has_guard = on.iter().any(|p| p.reads_only(|slot| !member.slots.contains(&slot)));
        let equality = |predicate: &Predicate| match predicate {
            &Predicate::Columns(a, Comparison::Eq, b) => {
                match [a, b].map(|slot| member.slots.contains(&slot)) {
                    [true, false] => Some(Equality { outer: b, inner: a }),
                    [false, true] => Some(Equality { outer: a, inner: b }),
                    _ => None,
                }
            }
            Predicate::Computed(condition) if !(has_guard && condition.may_fail()) => {
                let mut keys = statement.join_keys.iter();
                let key = keys
                    .find(|key| key.stands_for(condition) && member.slots.contains(&key.column))?;
                Some(Equality { outer: key.slot, inner: key.column })
            }
            _ => None,
        };
        let equalities: Vec<_> = on.iter().filter_map(equality).collect();
        let guesses = on.iter().filter(|p| equality(p).is_none()).map(cost::guess);
        let partners = estimate.rows * self.matching(&equalities) * guesses.product::<f64>();
        let paired = outer * partners.max(if member.kind.keeps_outer() { 1.0 } else { 0.0 });
        let least = if member.kind.keeps_inner() { estimate.rows } else { 0.0 };
        let kept: f64 = after.iter().map(cost::guess).product();
        let rows = (paired.max(least) * kept).min(1e18);

        let mut candidates = self.candidates(at, outer, &equalities);
        let is_usable =
            |wish: &Algorithm| candidates.iter().any(|candidate| candidate.algorithm == *wish);
        let hint = member.algorithm.or(statement.algorithm.filter(is_usable));
        candidates.retain(|candidate| {
            hint.is_none_or(|hint| hint == candidate.algorithm)
                && (candidate.algorithm.keeps_order() || flow == Flow::Free)
        });
        let Candidate { access, algorithm, runs, cost } =
            candidates.into_iter().min_by(|a, b| a.cost.total_cmp(&b.cost))?;
        let is_hash = algorithm == Algorithm::Hash;
        let keys = if is_hash { equalities } else { access.equalities().collect() };
        let is_matched = |p: &Predicate| equality(p).is_some_and(|pair| keys.contains(&pair));
        let on = on.into_iter().filter(|predicate| !is_matched(predicate)).collect();
        let buffered = if is_hash && estimate.rows < outer { Side::Inner } else { Side::Outer };
        let inner_rows = access.rows * runs;
        let unmatched = member
            .kind
            .keeps_inner()
            .then(|| Access::new(statement, at, &member.table.primary, &[]));
        Some(Join {
            access,
            algorithm,
            keys,
            on,
            after,
            unmatched,
            buffered,
            inner_rows,
            rows,
            cost,
        })
    }

    fn candidates(&self, at: usize, outer: f64, equalities: &[Equality]) -> Vec<Candidate> {
        let (statement, estimate) = (self.statement, &self.estimates[at]);
        let (memory, mut candidates) = (statement.budget.memory, Vec::new());
        let mut add = |algorithm, access: &Access, runs, cost| {
            candidates.push(Candidate { access: access.clone(), algorithm, runs, cost });
        };
        // An estimate of no rows may be wrong, and must not make a quadratic join look free.
        let outer = outer.max(1.0);
        for lookup in estimate.scans.iter().filter_map(|scan| self.lookup(scan, equalities)) {
            let one_by_one = outer * estimate.cost(statement, &lookup, 1.0);
            add(Algorithm::IndexNestedLoop, &lookup, outer, one_by_one);
            let hint = statement.members[at].fetch;
            let fetch = lookup.fetch.map(|_| hint.unwrap_or(Fetch::MultiRange));
            let batched = Access { fetch, ..lookup };
            let mut cost = estimate.cost(statement, &batched, outer) + cost::SEEK;
            if !(batched.is_unique && statement.members[at].table.is_primary(&batched.index)) {
                // The seeks come in key order too.
                cost += cost::sorted_lookups(outer, cost::SEEK, estimate.total, memory)
                    - outer * cost::SEEK;
            }
            cost += outer * (1.0 + batched.rows) * cost::BUFFER;
            add(Algorithm::BatchedKeyAccess, &batched, outer, cost);
        }
        if let Some((scan, once)) = estimate.best_scan(statement, 1.0) {
            let (inner, outer) = (estimate.rows.max(2.0), outer.max(2.0));
            let has_hint = statement.members[at].algorithm.or(statement.algorithm).is_some();
            if equalities.is_empty() || has_hint {
                let passes = cost::buffers(outer, memory);
                let pairs = outer * (cost::BUFFER + inner * cost::PAIR);
                add(Algorithm::BlockNestedLoop, &scan, passes, passes * once + pairs);
            }
            if !equalities.is_empty() {
                let spills = cost::buffers(outer.min(inner), memory) > 1.0;
                let each = cost::BUFFER + if spills { cost::SPILL } else { 0.0 };
                add(Algorithm::Hash, &scan, 1.0, once + (outer + inner) * each);
            }
            add(Algorithm::NestedLoop, &scan, outer, outer * once);
        }
        candidates
    }

    /// The index of `scan`, used to look up each outer row.
    fn lookup(&self, scan: &Access, equalities: &[Equality]) -> Option<Access> {
        let (member, estimate) =
            (&self.statement.members[scan.member], &self.estimates[scan.member]);
        let mut lookup = Access::new(self.statement, scan.member, &scan.index, equalities);
        let used: Vec<_> = lookup.equalities().collect();
        let narrowing: f64 = lookup.predicates(member, Stage::Intervals).map(cost::guess).product();
        let most = if lookup.is_unique { lookup.intervals.list.len() as f64 } else { f64::MAX };
        lookup.rows = (estimate.rows * self.matching(&used)).min(most);
        lookup.entries =
            (estimate.total * self.matching(&used) * narrowing).max(lookup.rows).min(most);
        (!used.is_empty()).then_some(lookup)
    }

    /// The share of all pairs of rows that `equalities` hold for. The columns of a composite key are
    /// seldom independent, so the narrowest alone counts.
    fn matching(&self, equalities: &[Equality]) -> f64 {
        let distinct = |equality: &Equality| {
            let (b, b_is_key) = self.column(equality.inner);
            let is_computed = self.statement.join_key(equality.outer).is_some();
            let (a, a_is_key) =
                if is_computed { (1.0, false) } else { self.column(equality.outer) };
            match (a_is_key, b_is_key) {
                (true, true) => a.max(b),
                // The other column is taken to refer to the unique one.
                (true, false) => a,
                (false, true) => b,
                (false, false) => a.min(b).max(a.max(b) / cost::GROUP),
            }
        };
        1.0 / equalities.iter().map(distinct).fold(1.0, f64::max)
    }

    /// The rows in the table of `slot`, and whether each has a value of its own there.
    fn column(&self, slot: Slot) -> (f64, bool) {
        let at = self.statement.members.member_of(slot);
        let member = &self.statement.members[at];
        let is_key = member.table.all_indexes().any(|index| {
            index.is_unique && matches!(index.parts[..], [part] if member.slot(part.column) == slot)
        });
        (self.estimates[at].total, is_key)
    }
}

/// One algorithm with one index, and its cost.
struct Candidate {
    access: Access,
    algorithm: Algorithm,
    /// How often the access is run.
    runs: f64,
    cost: f64,
}
