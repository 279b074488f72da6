//! The tests of a scan. A long `or` is searched by the values that its branches need, or it would take
//! its length in time for every row.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use crate::error::Result;
use crate::expr::Comparison;
use crate::predicate::{Predicate, Test, all_hold};
use crate::scalar::Slot;
use crate::value::Value;

/// So many branches are tested as quickly one by one.
const FEW_BRANCHES: usize = 8;
/// How many columns one `or` is searched by, one after another.
const MAX_DEPTH: usize = 4;

/// Predicates that must all hold, in their order.
pub(super) struct RowFilter(Vec<Conjunct>);

enum Conjunct {
    Plain(Vec<Predicate>),
    Any(Branches),
}

enum Branches {
    Few(Predicate),
    ByValue {
        slot: Slot,
        /// Sorted. Each has the branches that need that value in the slot.
        cases: Vec<(Value, Branches)>,
        others: Box<Branches>,
    },
}

impl RowFilter {
    pub(super) fn new(predicates: Vec<Predicate>) -> Self {
        let mut conjuncts = Vec::new();
        for predicate in predicates {
            match (predicate, conjuncts.last_mut()) {
                (Predicate::Any(branches), _) if branches.len() > FEW_BRANCHES => {
                    conjuncts.push(Conjunct::Any(Branches::new(branches, &[])));
                }
                (plain, Some(Conjunct::Plain(list))) => list.push(plain),
                (plain, _) => conjuncts.push(Conjunct::Plain(vec![plain])),
            }
        }
        Self(conjuncts)
    }

    #[inline]
    pub(super) fn holds(&self, row: &[Value]) -> Result<bool> {
        for conjunct in &self.0 {
            let holds = match conjunct {
                Conjunct::Plain(list) => all_hold(list, row)?,
                Conjunct::Any(branches) => branches.hold(row)?,
            };
            if !holds {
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

fn order(a: &Value, b: &Value) -> Ordering {
    a.compare(b).unwrap_or(Ordering::Less)
}

impl Branches {
    /// They have been told apart by the slots in `searched` already.
    fn new(branches: Vec<Predicate>, searched: &[Slot]) -> Self {
        let mut uses = BTreeMap::<Slot, usize>::new();
        if branches.len() > FEW_BRANCHES && searched.len() < MAX_DEPTH {
            let slots = branches.iter().flat_map(needs).map(|(slot, _)| slot);
            slots
                .filter(|slot| !searched.contains(slot))
                .for_each(|slot| *uses.entry(slot).or_default() += 1);
        }
        let Some((slot, _)) = uses.into_iter().max_by_key(|&(_, count)| count) else {
            return Self::Few(Predicate::Any(branches));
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
        keyed.sort_by(|a, b| order(&a.0, &b.0));
        let mut cases: Vec<(Value, Vec<Predicate>)> = Vec::new();
        for (value, branch) in keyed {
            match cases.last_mut() {
                Some((last, branches)) if *last == value => branches.push(branch),
                _ => cases.push((value, vec![branch])),
            }
        }
        let searched = &[searched, &[slot]].concat();
        let cases =
            cases.into_iter().map(|(value, branches)| (value, Self::new(branches, searched)));
        Self::ByValue {
            slot,
            cases: cases.collect(),
            others: Box::new(Self::new(others, searched)),
        }
    }

    fn hold(&self, row: &[Value]) -> Result<bool> {
        match self {
            Self::Few(any) => all_hold(std::slice::from_ref(any), row),
            Self::ByValue { slot, cases, others } => {
                let case = cases.binary_search_by(|(value, _)| order(value, &row[*slot]));
                Ok(case.map_or(Ok(false), |at| cases[at].1.hold(row))? || others.hold(row)?)
            }
        }
    }
}
