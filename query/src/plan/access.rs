//! One way to read one table.

use std::sync::Arc;

use super::intervals::Intervals;
use crate::encoding::{Direction, put_in_key};
use crate::layout::{IndexLayout, Part};
use crate::predicate::Predicate;
use crate::scalar::Slot;
use crate::source::Fetch;
use crate::statement::{Member, Statement, UsefulOrder};
use crate::value::Value;

/// A join condition `outer = inner`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Equality {
    pub(crate) outer: Slot,
    pub(crate) inner: Slot,
}

/// Where a lookup gets the value of one leading column.
#[derive(Clone, Debug)]
pub(crate) enum Probe {
    Outer(Equality, Direction),
    Constant(Vec<u8>),
}

/// Where one of a table's own predicates is enforced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    Intervals,
    Entry,
    Row,
}

#[derive(Clone, Debug)]
pub(crate) struct Access {
    pub(crate) member: usize,
    pub(crate) index: Arc<IndexLayout>,
    /// The leading columns, if the outer row gives any of them.
    pub(crate) probes: Vec<Probe>,
    /// Over the columns after those.
    pub(crate) intervals: Arc<Intervals>,
    /// For each of the member's local predicates.
    pub(crate) stages: Vec<Stage>,
    /// Whether each interval holds at most one row.
    pub(crate) is_unique: bool,
    /// `None` if the entries have every column that is needed.
    pub(crate) fetch: Option<Fetch>,
    pub(crate) is_reversed: bool,
    /// Estimates for one scan or lookup: the entries in the intervals, and the rows that pass.
    pub(crate) entries: f64,
    pub(crate) rows: f64,
}

impl Access {
    /// Uses those of `equalities` that the index can look up. The estimates are left at zero.
    pub(super) fn new(
        statement: &Statement,
        at: usize,
        index: &Arc<IndexLayout>,
        equalities: &[Equality],
    ) -> Self {
        let member = &statement.members[at];
        let is_primary = member.table.is_primary(index);
        let mut columns = entry_columns(member, index);
        let in_entry = |slot: Slot| is_primary || columns.iter().any(|column| column.0 == slot);
        let stage = |p: &Predicate| if p.reads_only(in_entry) { Stage::Entry } else { Stage::Row };
        let mut stages: Vec<_> = member.local.iter().map(stage).collect();
        let is_covering =
            statement.carried_slots(at).all(in_entry) && !stages.contains(&Stage::Row);

        // A unique index keeps the primary key out of its keys.
        if index.is_unique {
            columns.truncate(index.parts.len());
        }
        let probes = probes(member, &columns, equalities);
        let rest = &columns[probes.len()..];
        let intervals = Intervals::new(&member.local, rest);
        let is_constant = |(_, probe): &(_, &Probe)| matches!(probe, Probe::Constant(_));
        let constants = columns.iter().zip(&probes).filter(is_constant).map(|(column, _)| column);
        for &(slot, _) in constants.chain(&rest[..intervals.exact]) {
            for (stage, predicate) in stages.iter_mut().zip(&member.local) {
                if predicate.tests_only(slot) {
                    *stage = Stage::Intervals;
                }
            }
        }
        if let Some(at) = intervals.enforced {
            stages[at] = Stage::Intervals;
        }
        // An expression that may fail must not see a row that an earlier test would have refused.
        let first_on_row =
            stages.iter().position(|stage| *stage == Stage::Row).unwrap_or(usize::MAX);
        for (stage, predicate) in stages.iter_mut().zip(&member.local).skip(first_on_row) {
            if predicate.may_fail() {
                *stage = Stage::Row;
            }
        }
        let is_unique = intervals.are_points;
        let looks_up = if is_primary { is_unique } else { !is_covering };
        Self {
            member: at,
            index: index.clone(),
            probes,
            intervals: Arc::new(intervals),
            stages,
            is_unique,
            fetch: looks_up.then_some(member.fetch.unwrap_or(Fetch::RowByRow)),
            is_reversed: false,
            entries: 0.0,
            rows: 0.0,
        }
    }

    pub(crate) fn equalities(&self) -> impl Iterator<Item = Equality> {
        self.probes.iter().filter_map(|probe| match probe {
            Probe::Outer(equality, _) => Some(*equality),
            Probe::Constant(_) => None,
        })
    }

    pub(crate) fn predicates<'a>(
        &'a self,
        member: &'a Member,
        stage: Stage,
    ) -> impl Iterator<Item = &'a Predicate> {
        member
            .local
            .iter()
            .zip(&self.stages)
            .filter(move |pair| *pair.1 == stage)
            .map(|pair| pair.0)
    }

    /// Writes what the keys that match the outer `row` start with. Returns false if none can.
    pub(crate) fn put_prefix(&self, out: &mut Vec<u8>, row: &[Value]) -> bool {
        for probe in &self.probes {
            match probe {
                Probe::Outer(equality, _) if row[equality.outer].is_null() => return false,
                Probe::Outer(equality, direction) => {
                    put_in_key(out, &row[equality.outer], *direction)
                }
                Probe::Constant(bytes) => out.extend_from_slice(bytes),
            }
        }
        true
    }

    /// This access, turned the way that gives `order`, if one does.
    pub(super) fn in_order(&self, member: &Member, order: &UsefulOrder) -> Option<Self> {
        let is_fixed = |slot: Slot| member.local.iter().any(|predicate| predicate.fixes(slot));
        let mut terms: Vec<_> = order.terms.iter().filter(|term| !is_fixed(term.0)).collect();
        let mut grouped: Vec<_> =
            order.then_grouped.iter().filter(|&&slot| !is_fixed(slot)).collect();
        let (mut settled, mut is_reversed) = (Vec::new(), None);
        // Once the primary key is settled, there are no ties left to break.
        for (slot, own) in entry_columns(member, &self.index) {
            if is_fixed(slot) || settled.contains(&slot) {
                continue;
            }
            match terms.first() {
                Some(&&(wanted, direction)) => {
                    let is_opposite = own != direction;
                    if wanted != slot || *is_reversed.get_or_insert(is_opposite) != is_opposite {
                        return None;
                    }
                }
                None if grouped.is_empty() => break,
                None if grouped.contains(&&slot) => {}
                None => return None,
            }
            settled.push(slot);
            terms.retain(|term| term.0 != slot);
            grouped.retain(|other| **other != slot);
        }
        let is_reversed = is_reversed.unwrap_or(false);
        (self.fetch != Some(Fetch::MultiRange)).then(|| Self { is_reversed, ..self.clone() })
    }
}

/// The values in an entry of `index`, in their order.
pub(crate) fn entry_columns(member: &Member, index: &IndexLayout) -> Vec<(Slot, Direction)> {
    let table = &member.table;
    let owner: &[Part] = if table.is_primary(index) { &[] } else { &table.primary.parts };
    index.parts.iter().chain(owner).map(|part| (member.slot(part.column), part.direction)).collect()
}

fn probes(member: &Member, columns: &[(Slot, Direction)], equalities: &[Equality]) -> Vec<Probe> {
    if equalities.is_empty() {
        return Vec::new();
    }
    let probe = |&(slot, direction): &(Slot, Direction)| {
        if let Some(equality) = equalities.iter().find(|equality| equality.inner == slot) {
            return Some(Probe::Outer(*equality, direction));
        }
        let Intervals { mut list, are_points, .. } =
            Intervals::new(&member.local, &[(slot, direction)]);
        (are_points && list.len() == 1).then(|| Probe::Constant(list.remove(0).start))
    };
    let mut probes: Vec<_> = columns.iter().map_while(probe).collect();
    while probes.pop_if(|probe| matches!(probe, Probe::Constant(_))).is_some() {}
    probes
}
