//! Writes a plan out for people, with what its operators have counted.

use std::fmt::Write as _;

use crate::encoding::Direction;
use crate::plan::{Access, Join, Side, Stage, Steps};
use crate::predicate::Predicate;
use crate::query_plan::Plan;
use crate::run::{Counts, Tally};
use crate::scalar::Slot;
use crate::source::{Algorithm, Fetch, JoinKind};
use crate::statement::Statement;
use crate::value::listed;

const INDENT: &str = "   ";

/// `returned` is `None` until a row has been asked for.
pub(crate) fn explain(
    statement: &Statement,
    steps: &Steps,
    tally: &Tally,
    returned: Option<u64>,
) -> Plan {
    let mut writer =
        PlanWriter { statement, tally, has_run: returned.is_some(), text: String::new() };
    let unlimited = steps.rows(statement, statement.groupings.len());
    let taken = unlimited.min(statement.last_row().map_or(f64::MAX, |last| last as f64));
    let rows = (taken - statement.offset as f64).max(0.0);
    let limit = statement.limit.map(|limit| format!("limit {limit}"));
    let offset = (statement.offset > 0).then(|| format!("offset {}", statement.offset));
    let mut depth = 0;
    if limit.is_some() || offset.is_some() {
        let counts = Counts { rows: returned.unwrap_or(0), ..Counts::default() };
        writer.step(depth, &listed(limit.into_iter().chain(offset)), rows, counts);
        depth += 1;
    }
    if steps.sorts(statement) {
        let terms =
            statement.order.iter().map(|&(slot, direction)| term(statement, slot, direction));
        writer.step(depth, &format!("sort by {}", listed(terms)), taken, tally.sort);
        depth += 1;
    }
    for at in (0..statement.groupings.len()).rev() {
        writer.grouping(depth, steps, at);
        depth += 1;
    }
    match &steps.driver {
        Some(driver) => writer.joins(depth, driver, &steps.joins),
        None => writer.text += &format!("{}-> no table\n", INDENT.repeat(depth)),
    }
    for subplan in &statement.subplans {
        writer.text += "-> subquery, run first\n";
        subplan.text.lines().for_each(|line| _ = writeln!(writer.text, "{INDENT}{line}"));
    }
    let all = || {
        [&tally.scans, &tally.joins, &tally.groupings].into_iter().flatten().chain([&tally.sort])
    };
    let subplans = || statement.subplans.iter();
    Plan {
        text: writer.text,
        estimated_rows: rows.round() as u64,
        actual_rows: returned,
        table_lookups: all()
            .map(|counts| counts.lookups)
            .chain(subplans().map(Plan::table_lookups))
            .sum(),
        spilled_bytes: all()
            .map(|counts| counts.spilled)
            .chain(subplans().map(Plan::spilled_bytes))
            .sum(),
    }
}

fn term(statement: &Statement, slot: Slot, direction: Direction) -> String {
    statement.name_of(slot) + if direction == Direction::Descending { " desc" } else { "" }
}

struct PlanWriter<'a> {
    statement: &'a Statement,
    tally: &'a Tally,
    has_run: bool,
    text: String,
}

impl PlanWriter<'_> {
    fn step(&mut self, depth: usize, title: &str, estimate: f64, counts: Counts) {
        let mut figures = format!("estimated rows {estimate:.0}");
        if self.has_run {
            _ = write!(figures, ", actual {}", counts.rows);
            let Counts { entries, lookups, spilled, .. } = counts;
            let more =
                [("entries", entries), ("table lookups", lookups), ("spilled bytes", spilled)];
            for (what, count) in more.into_iter().filter(|(_, count)| *count > 0) {
                _ = write!(figures, ", {what} {count}");
            }
        }
        _ = writeln!(self.text, "{}-> {title} ({figures})", INDENT.repeat(depth));
    }

    fn detail(&mut self, depth: usize, label: &str, conditions: impl Iterator<Item = String>) {
        let conditions = conditions.collect::<Vec<_>>().join(" and ");
        if !conditions.is_empty() {
            _ = writeln!(self.text, "{}{label}: {conditions}", INDENT.repeat(depth + 1));
        }
    }

    fn grouping(&mut self, depth: usize, steps: &Steps, at: usize) {
        let statement = self.statement;
        let (grouping, name) = (&statement.groupings[at], |slot| statement.name_of(slot));
        let keys = listed(grouping.keys.iter().map(|key| term(statement, key.slot, key.direction)));
        let title = match (grouping.keys.is_empty(), steps.streams(statement, at)) {
            (true, _) => "aggregate".to_owned(),
            (false, true) => format!("group by {keys}, streaming"),
            (false, false) => format!("group by {keys}, hashing"),
        };
        self.step(depth, &title, steps.rows(statement, at + 1), self.tally.groupings[at]);
        let aggregates =
            listed(grouping.aggregates.iter().map(|aggregate| aggregate.describe(&name)));
        self.detail(depth, "computes", [aggregates].into_iter());
        self.detail(depth, "having", grouping.having.iter().map(|having| having.describe(&name)));
    }

    fn joins(&mut self, depth: usize, driver: &Access, joins: &[Join]) {
        let Some((join, before)) = joins.split_last() else {
            return self.scan(depth, driver, driver.rows);
        };
        let (statement, at) = (self.statement, join.access.member);
        let kind = match statement.members[at].kind {
            JoinKind::Inner => "join",
            JoinKind::Left => "left join",
            JoinKind::Right => "right join",
            JoinKind::Full => "full join",
        };
        let hashed = match (join.algorithm, join.buffered) {
            (Algorithm::Hash, Side::Outer) => " of the outer rows",
            (Algorithm::Hash, Side::Inner) => " of the inner rows",
            _ => "",
        };
        let title = format!("{kind} by {}{hashed}", join.algorithm);
        self.step(depth, &title, join.rows, self.tally.joins[at]);
        let name = |slot| statement.name_of(slot);
        let describe = |predicate: &Predicate| predicate.describe(&name);
        let keys = join.keys.iter().map(|key| format!("{} = {}", name(key.inner), name(key.outer)));
        self.detail(depth, "on", keys.chain(join.on.iter().map(describe)));
        self.detail(depth, "then", join.after.iter().map(describe));
        self.joins(depth + 1, driver, before);
        self.scan(depth + 1, &join.access, join.inner_rows);
    }

    fn scan(&mut self, depth: usize, access: &Access, estimate: f64) {
        let statement = self.statement;
        let member = &statement.members[access.member];
        let is_primary = member.table.is_primary(&access.index);
        let verb = if access.probes.is_empty() && !access.is_unique { "scan" } else { "look up" };
        let mut title = format!("{verb} {}", member.table.name);
        if let Some(alias) = &member.alias {
            _ = write!(title, " as {alias}");
        }
        _ = write!(title, " by {}", access.index.name);
        title += if access.is_reversed { ", backwards" } else { "" };
        title += match access.fetch {
            None if !is_primary => ", covering",
            Some(Fetch::RowByRow) if !is_primary => ", row by row",
            Some(Fetch::MultiRange) => ", multi-range read",
            _ => "",
        };
        self.step(depth, &title, estimate, self.tally.scans[access.member]);
        let name = |slot: Slot| member.table.columns[slot - member.slots.start].name.clone();
        let of =
            |stage| access.predicates(member, stage).map(|predicate| predicate.describe(&name));
        let count = access.intervals.list.len();
        let label = format!("{count} interval{}", if count == 1 { "" } else { "s" });
        // A condition on several columns narrows the scan and still has to be tested.
        let is_narrowed =
            !access.intervals.is_everything() && of(Stage::Intervals).next().is_none();
        let implied = is_narrowed.then(|| "from the tests below".to_owned());
        self.detail(depth, &label, of(Stage::Intervals).chain(implied));
        self.detail(
            depth,
            if is_primary { "on the row" } else { "on the entry" },
            of(Stage::Entry),
        );
        self.detail(depth, "on the row", of(Stage::Row));
    }
}
