//! The tests of a scan. A long `or` is searched by the values that its branches need, or it would take
//! its length in time for every row.

use std::collections::BTreeMap;

use crate::error::Result;
use crate::expr::Comparison;
use crate::predicate::{Predicate, Test};
use crate::scalar::Slot;
use crate::value::Value;

/// So many branches are tested as quickly one by one.
const FEW_BRANCHES: usize = 8;
/// How many columns one `or` is searched by, one after another.
const MAX_DEPTH: usize = 4;

/// Predicates that must all hold, in their order.
pub(super) struct RowFilter(Vec<Condition>);

enum Condition {
    Plain(Predicate),
    /// An `or`.
    ByValue {
        slot: Slot,
        /// Sorted. Each has the branches that need that value in the slot.
        cases: Vec<(Value, Condition)>,
        others: Box<Condition>,
    },
}

impl RowFilter {
    pub(super) fn new(predicates: Vec<Predicate>) -> Self {
        let condition = |predicate| match predicate {
            Predicate::Any(branches) => Condition::any(branches, &[]),
            other => Condition::Plain(other),
        };
        Self(predicates.into_iter().map(condition).collect())
    }

    #[inline]
    pub(super) fn holds(&self, row: &[Value]) -> Result<bool> {
        for condition in &self.0 {
            if !condition.holds(row)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// Each slot that must equal a constant for `branch` to hold.
fn needs(branch: &Predicate) -> impl Iterator<Item = (Slot, &Value)> {
    let conjuncts = match branch {
        Predicate::All(all) => &all[..],
        other => std::slice::from_ref(other),
    };
    conjuncts.iter().filter_map(|conjunct| match conjunct {
        Predicate::Test(slot, Test::Compare(Comparison::Eq, value)) => Some((*slot, value)),
        _ => None,
    })
}

impl Condition {
    /// The branches have been told apart by the slots in `searched` already.
    fn any(branches: Vec<Predicate>, searched: &[Slot]) -> Self {
        let mut uses = BTreeMap::<Slot, usize>::new();
        if branches.len() > FEW_BRANCHES && searched.len() < MAX_DEPTH {
            let slots = branches.iter().flat_map(needs).map(|(slot, _)| slot);
            slots
                .filter(|slot| !searched.contains(slot))
                .for_each(|slot| *uses.entry(slot).or_default() += 1);
        }
        let Some((slot, _)) = uses.into_iter().max_by_key(|&(_, count)| count) else {
            return Self::Plain(Predicate::Any(branches));
        };
        let (mut keyed, mut others) = (Vec::new(), Vec::new());
        for branch in branches {
            let value = needs(&branch).find(|need| need.0 == slot).map(|need| need.1.clone());
            match value {
                Some(value) => keyed.push((value, branch)),
                None => others.push(branch),
            }
        }
        // The constants of one slot have one type, so their order is total.
        keyed.sort_by(|a, b| a.0.order(&b.0));
        let mut cases: Vec<(Value, Vec<Predicate>)> = Vec::new();
        for (value, branch) in keyed {
            match cases.last_mut() {
                Some((last, branches)) if *last == value => branches.push(branch),
                _ => cases.push((value, vec![branch])),
            }
        }
        let searched = &[searched, &[slot]].concat();
        let cases =
            cases.into_iter().map(|(value, branches)| (value, Self::any(branches, searched)));
        Self::ByValue {
            slot,
            cases: cases.collect(),
            others: Box::new(Self::any(others, searched)),
        }
    }

    fn holds(&self, row: &[Value]) -> Result<bool> {
        match self {
            Self::Plain(predicate) => predicate.holds(row),
            Self::ByValue { slot, cases, others } => {
                let case = cases.binary_search_by(|(value, _)| value.order(&row[*slot]));
                Ok(case.map_or(Ok(false), |at| cases[at].1.holds(row))? || others.holds(row)?)
            }
        }
    }
}
