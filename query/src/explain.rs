//! A plan, written out for people.

use std::fmt::{self, Write as _};

use crate::encoding::Direction;
use crate::plan::{Access, Join, Side, Stage, Steps};
use crate::predicate::{Predicate, Slot};
use crate::query::{Algorithm, Fetch, JoinKind};
use crate::run::{Counts, Tally};
use crate::statement::Statement;
use crate::value::listed;

/// How a query is run. `Display` prints it as a tree, whose wording may change between versions.
///
/// [`Catalog::explain`](crate::Catalog::explain) gives the estimates, and
/// [`Rows::explain`](crate::Rows::explain) adds what has happened. The example `shop` prints
/// several.
#[derive(Clone, Debug)]
pub struct Plan {
    text: String,
    estimated_rows: u64,
    actual_rows: Option<u64>,
    table_lookups: u64,
    spilled_bytes: u64,
}

impl Plan {
    pub(crate) fn new(
        statement: &Statement,
        steps: &Steps,
        tally: &Tally,
        returned: Option<u64>,
    ) -> Self {
        let mut writer =
            Writer { statement, tally, has_run: returned.is_some(), text: String::new() };
        let rows = steps.rows().min(statement.limit.map_or(f64::MAX, |limit| limit as f64));
        let mut depth = 0;
        if let Some(limit) = statement.limit {
            let counts = Counts { rows: returned.unwrap_or(0), ..Counts::default() };
            writer.step(depth, &format!("limit {limit}"), rows, counts);
            depth += 1;
        }
        if steps.sorts {
            let term = |&(slot, direction): &(Slot, Direction)| {
                let suffix = if direction == Direction::Descending { " desc" } else { "" };
                statement.name_of(slot) + suffix
            };
            let title = format!("sort by {}", listed(statement.order.iter().map(term)));
            writer.step(depth, &title, rows, tally.sort);
            depth += 1;
        }
        writer.joins(depth, &steps.driver, &steps.joins);
        let all = || tally.scans.iter().chain(&tally.joins).chain([&tally.sort]);
        Self {
            text: writer.text,
            estimated_rows: rows.round() as u64,
            actual_rows: returned,
            table_lookups: all().map(|counts| counts.lookups).sum(),
            spilled_bytes: all().map(|counts| counts.spilled).sum(),
        }
    }

    /// How many rows the planner expects.
    pub fn estimated_rows(&self) -> u64 {
        self.estimated_rows
    }

    /// How many rows have been returned, or `None` if none has been asked for.
    pub fn actual_rows(&self) -> Option<u64> {
        self.actual_rows
    }

    /// How many rows have been looked up by primary key, in all tables.
    pub fn table_lookups(&self) -> u64 {
        self.table_lookups
    }

    /// How much sorts and hash joins have written to temporary files.
    pub fn spilled_bytes(&self) -> u64 {
        self.spilled_bytes
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text.trim_end())
    }
}

struct Writer<'a> {
    statement: &'a Statement,
    tally: &'a Tally,
    has_run: bool,
    text: String,
}

impl Writer<'_> {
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
        _ = writeln!(self.text, "{}-> {title} ({figures})", "   ".repeat(depth));
    }

    fn detail(&mut self, depth: usize, label: &str, conditions: impl Iterator<Item = String>) {
        let conditions = conditions.collect::<Vec<_>>().join(" and ");
        if !conditions.is_empty() {
            _ = writeln!(self.text, "{}{label}: {conditions}", "   ".repeat(depth + 1));
        }
    }

    fn joins(&mut self, depth: usize, driver: &Access, joins: &[Join]) {
        let Some((join, before)) = joins.split_last() else {
            return self.scan(depth, driver, driver.rows);
        };
        let (statement, at) = (self.statement, join.access.member);
        let kind = if statement.members[at].kind == JoinKind::Left { "left join" } else { "join" };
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
