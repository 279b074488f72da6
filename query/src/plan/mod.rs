//! Choosing the indexes, the join order and the join algorithms.

mod access;
mod cost;
mod estimate;
mod intervals;
mod join;

pub(crate) use access::{Access, Equality, Stage, entry_columns};
use estimate::TableEstimate;
use join::{Flow, JoinPlanner};
pub(crate) use join::{Join, Side};

use crate::error::{Error, Result};
use crate::source::{Algorithm, JoinKind};
use crate::statement::{Statement, TableSet, UsefulOrder};
use crate::store::View;

/// A scan of the driving table, the joins in their order, and how the later stages get their rows.
#[derive(Default)]
pub(crate) struct Steps {
    /// `None` if the statement has no table.
    pub(crate) driver: Option<Access>,
    pub(crate) joins: Vec<Join>,
    /// Whether the joined rows come in the statement's [`UsefulOrder`].
    pub(crate) is_ordered: bool,
    cost: f64,
}

impl Steps {
    pub(crate) fn choose(view: &View<'_>, statement: &Statement) -> Result<Self> {
        if statement.members.is_empty() {
            return Ok(Self::default());
        }
        let estimates =
            (0..statement.members.len()).map(|at| TableEstimate::new(view, statement, at));
        let planner = Planner { statement, estimates: estimates.collect::<Result<_>>()? };
        let mut drivers: Vec<_> = (0..statement.members.len()).collect();
        drivers.sort_by(|&a, &b| planner.estimates[a].rows.total_cmp(&planner.estimates[b].rows));
        let free = drivers.into_iter().find_map(|driver| planner.driven_by(driver, None));
        let free = free.ok_or_else(|| planner.refusal())?;
        let ordered = statement.useful_order().and_then(|order| planner.in_order(&order, &free));
        Ok(ordered.filter(|ordered| ordered.cost <= free.cost).unwrap_or(free))
    }

    /// The estimate after this many of the statement's groupings.
    pub(crate) fn rows(&self, statement: &Statement, groupings: usize) -> f64 {
        let driven = self.driver.as_ref().map_or(1.0, |driver| driver.rows);
        let joined = self.joins.last().map_or(driven, |join| join.rows);
        statement.groupings[..groupings].iter().fold(joined, cost::groups)
    }

    fn buffers_joins(&self) -> bool {
        self.joins.iter().any(|join| !join.algorithm.keeps_order())
    }

    /// Whether the statement's order needs a sort.
    pub(crate) fn sorts(&self, statement: &Statement) -> bool {
        let comes_sorted = self.is_ordered && statement.groupings.is_empty();
        !comes_sorted && !statement.order.is_empty()
    }

    /// Whether the grouping at that place gets the rows of each group together.
    pub(crate) fn streams(&self, statement: &Statement, grouping: usize) -> bool {
        statement.groupings[grouping].keys.is_empty() || (grouping == 0 && self.is_ordered)
    }
}

struct Planner<'a> {
    statement: &'a Statement,
    estimates: Vec<TableEstimate>,
}

impl Planner<'_> {
    /// Driven by the table that has every column of the order, if one does. With no order, a limit is
    /// still a reason to try the joins that take one row at a time.
    fn in_order(&self, order: &UsefulOrder, free: &Steps) -> Option<Steps> {
        let Statement { members, groupings, limit, .. } = self.statement;
        let mut owners = order.slots().map(|slot| members.member_of(slot));
        let owner = match owners.next() {
            Some(first) => owners.all(|other| other == first).then_some(first)?,
            None if limit.is_some() && groupings.is_empty() && free.buffers_joins() => {
                free.driver.as_ref()?.member
            }
            None => return None,
        };
        // A computed value belongs to no table.
        (owner < members.len()).then(|| self.driven_by(owner, Some(order)))?
    }

    /// A right join comes after exactly the tables that were named before it.
    fn is_in_turn(&self, placed: TableSet, at: usize) -> bool {
        let is_barrier = |at: usize| {
            self.statement.keeps_join_order || self.statement.members[at].kind.keeps_inner()
        };
        (0..at).all(|before| placed & 1 << before != 0 || !(is_barrier(before) || is_barrier(at)))
    }

    fn may_drive(&self, at: usize) -> bool {
        let member = &self.statement.members[at];
        member.kind == JoinKind::Inner && member.algorithm.is_none() && self.is_in_turn(0, at)
    }

    fn driven_by(&self, at: usize, order: Option<&UsefulOrder>) -> Option<Steps> {
        let (statement, estimate) = (self.statement, &self.estimates[at]);
        let flow = if order.is_some() { Flow::Ordered } else { Flow::Free };
        let joins = self.may_drive(at).then(|| self.joins(at, flow))?.ok()?;
        let rows = joins.last().map_or(estimate.rows, |join| join.rows);
        let mut steps = Steps { driver: None, joins, is_ordered: order.is_some(), cost: 0.0 };
        let (share, buffering) = self.after_joins(&steps, rows);
        let (driver, scan) = match order {
            None => estimate.best_scan(statement, share)?,
            Some(order) => estimate.best_in_order(statement, order, share)?,
        };
        let joining: f64 = steps.joins.iter().map(|join| join.cost).sum();
        (steps.driver, steps.cost) = (Some(driver), scan + joining * share + buffering);
        Some(steps)
    }

    /// What share of the joined `rows` the later stages will ask for, and the cost of their buffers.
    fn after_joins(&self, steps: &Steps, rows: f64) -> (f64, f64) {
        let statement = self.statement;
        let (mut left, mut buffering) = (rows, 0.0);
        for (at, grouping) in statement.groupings.iter().enumerate() {
            if !steps.streams(statement, at) {
                buffering += cost::hashed_groups(left, grouping, statement.budget.memory);
            }
            left = cost::groups(left, grouping);
        }
        if steps.sorts(statement) {
            buffering += left * cost::SORT;
        }
        // Where nothing is buffered, a limit ends the work early. So does finding a `min` or a `max`.
        let share = match (statement.groupings.first(), statement.last_row()) {
            (Some(first), _) if steps.is_ordered && first.extreme().is_some() => {
                1.0 / rows.max(1.0)
            }
            (_, Some(last)) if buffering == 0.0 && !steps.buffers_joins() => {
                (last as f64 / left.max(1.0)).min(1.0)
            }
            _ => 1.0,
        };
        (share, buffering)
    }

    /// Adds, each time, the table that leaves the fewest rows. Placing a table never bars another,
    /// so this finds an order if there is one. If not, it returns the tables that it could place.
    fn joins(&self, driver: usize, flow: Flow) -> Result<Vec<Join>, TableSet> {
        let (count, mut joins) = (self.estimates.len(), Vec::<Join>::new());
        let planner = JoinPlanner { statement: self.statement, estimates: &self.estimates };
        let mut placed: TableSet = 1 << driver;
        while joins.len() + 1 < count {
            let outer = joins.last().map_or(self.estimates[driver].rows, |join| join.rows);
            let waiting =
                (0..count).filter(|&at| placed & 1 << at == 0 && self.is_in_turn(placed, at));
            let candidates = waiting.filter_map(|at| planner.join(placed, outer, at, flow));
            let is_product = |join: &Join| join.keys.is_empty() && join.on.is_empty();
            let best = candidates
                .min_by(|a, b| is_product(a).cmp(&is_product(b)).then(a.rows.total_cmp(&b.rows)));
            let best = best.ok_or(placed)?;
            placed |= 1 << best.access.member;
            joins.push(best);
        }
        Ok(joins)
    }

    /// Says which hint leaves no plan.
    fn refusal(&self) -> Error {
        let members = &self.statement.members;
        let driver = (0..members.len()).find(|&at| self.may_drive(at));
        let placed = driver.and_then(|driver| self.joins(driver, Flow::Free).err());
        let stuck = members.iter().enumerate().find_map(|(at, member)| {
            let algorithm = member.algorithm.filter(|_| placed.unwrap_or(0) & 1 << at == 0)?;
            Some((member.name(), algorithm))
        });
        let Some((name, algorithm)) = stuck else {
            return Error::invalid("the query's hints cannot be followed");
        };
        let reason = match (placed, algorithm) {
            (None, _) => "no other table can come before it",
            (_, Algorithm::Hash) => "no equality ties it to a table before it",
            _ => "no equality ties the leading columns of a usable index to a table before it",
        };
        Error::invalid(format!("{name:?} cannot be joined by {algorithm}: {reason}"))
    }
}
