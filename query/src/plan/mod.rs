//! Choosing the indexes, the join order and the join algorithms.

mod access;
mod cost;
mod intervals;
mod join;
mod survey;

pub(crate) use access::{Access, Stage, entry_columns};
use join::Flow;
pub(crate) use join::{Join, Side};
use survey::Survey;

use crate::error::{Error, Result};
use crate::query::{Algorithm, JoinKind};
use crate::statement::{Statement, TableSet};
use crate::view::View;

/// A scan of the driving table, the joins in their order, and perhaps a sort.
pub(crate) struct Steps {
    pub(crate) driver: Access,
    pub(crate) joins: Vec<Join>,
    pub(crate) sorts: bool,
    cost: f64,
}

impl Steps {
    pub(crate) fn choose(view: &View<'_>, statement: &Statement) -> Result<Self> {
        let surveys = (0..statement.members.len()).map(|at| Survey::new(view, statement, at));
        let planner = Planner { statement, surveys: surveys.collect::<Result<_>>()? };
        let mut drivers: Vec<_> = (0..statement.members.len()).collect();
        drivers.sort_by(|&a, &b| planner.surveys[a].rows.total_cmp(&planner.surveys[b].rows));
        let free = drivers.into_iter().find_map(|driver| planner.driven_by(driver, Flow::Free));
        let free = free.ok_or_else(|| planner.refusal())?;
        let ordered = planner.ordering_member().and_then(|at| planner.driven_by(at, Flow::Ordered));
        Ok(ordered.filter(|ordered| ordered.cost <= free.cost).unwrap_or(free))
    }

    /// The estimate, before any limit.
    pub(crate) fn rows(&self) -> f64 {
        self.joins.last().map_or(self.driver.rows, |join| join.rows)
    }
}

struct Planner<'a> {
    statement: &'a Statement,
    surveys: Vec<Survey>,
}

impl Planner<'_> {
    /// The table that has every column of the order, if one does.
    fn ordering_member(&self) -> Option<usize> {
        let mut members = self.statement.order.iter().map(|term| self.statement.member_of(term.0));
        members.next().filter(|&first| members.all(|other| other == first))
    }

    fn may_drive(&self, at: usize) -> bool {
        let member = &self.statement.members[at];
        let is_in_turn = at == 0 || !self.statement.keeps_join_order;
        member.kind == JoinKind::Inner && member.algorithm.is_none() && is_in_turn
    }

    fn driven_by(&self, at: usize, flow: Flow) -> Option<Steps> {
        let (statement, survey) = (self.statement, &self.surveys[at]);
        let joins = self.may_drive(at).then(|| self.joins(at, flow))?.ok()?;
        let rows = joins.last().map_or(survey.rows, |join| join.rows);
        let sorts = flow == Flow::Free && !statement.order.is_empty();
        // Without a sort, a limit ends the work early.
        let limit = statement.limit.filter(|_| !sorts);
        let share = limit.map_or(1.0, |limit| (limit as f64 / rows.max(1.0)).min(1.0));
        let (driver, scan) = match flow {
            Flow::Free => survey.best_scan(statement, share)?,
            Flow::Ordered => survey.best_in_order(statement, share)?,
        };
        let joining: f64 = joins.iter().map(|join| join.cost).sum();
        let cost = scan + joining * share + if sorts { rows * cost::SORT } else { 0.0 };
        Some(Steps { driver, joins, sorts, cost })
    }

    /// Adds, each time, the table that leaves the fewest rows. Placing a table never bars another,
    /// so this finds an order if there is one. If not, it returns the tables that it could place.
    fn joins(&self, driver: usize, flow: Flow) -> Result<Vec<Join>, TableSet> {
        let (count, mut joins) = (self.surveys.len(), Vec::<Join>::new());
        let mut placed: TableSet = 1 << driver;
        while joins.len() + 1 < count {
            let outer = joins.last().map_or(self.surveys[driver].rows, |join| join.rows);
            let waiting = (0..count).filter(|at| placed & 1 << at == 0);
            let waiting = waiting.take(if self.statement.keeps_join_order { 1 } else { count });
            let ways = waiting.filter_map(|at| self.join(placed, outer, at, flow));
            let is_product = |join: &Join| join.keys.is_empty() && join.on.is_empty();
            let best = ways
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
