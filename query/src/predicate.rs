//! Filters whose columns are resolved and whose negations are pushed down to the leaves.
//!
//! With no negation above it, an unknown leaf can be treated as false. So a predicate has two truth
//! values where a filter has three.

use std::cmp::Ordering;

use crate::filter::Comparison;
use crate::value::{Value, listed};

/// The most values of a list, or branches of an `or`, that a plan shows.
const SHOWN: usize = 8;

/// A place in the row that a query works on, which has one for each column of each table.
pub(crate) type Slot = usize;

#[derive(Clone, Debug)]
pub(crate) enum Predicate {
    Test(Slot, Test),
    Columns(Slot, Comparison, Slot),
    All(Vec<Predicate>),
    Any(Vec<Predicate>),
}

/// A condition on one value. It holds no nulls.
#[derive(Clone, Debug)]
pub(crate) enum Test {
    Compare(Comparison, Value),
    /// The values are sorted and distinct.
    In {
        values: Vec<Value>,
        is_negated: bool,
    },
    StartsWith {
        prefix: Value,
        is_negated: bool,
    },
    IsNull {
        is_negated: bool,
    },
}

impl Test {
    #[inline]
    pub(crate) fn holds(&self, value: &Value) -> bool {
        match self {
            Self::Compare(comparison, other) => {
                value.compare(other).is_some_and(|ordering| comparison.holds(ordering))
            }
            Self::IsNull { is_negated } => value.is_null() != *is_negated,
            _ if value.is_null() => false,
            Self::In { values, is_negated } => {
                let order = |other: &Value| other.compare(value).unwrap_or(Ordering::Less);
                values.binary_search_by(order).is_ok() != *is_negated
            }
            Self::StartsWith { prefix, is_negated } => {
                let strings = value.as_bytes().zip(prefix.as_bytes());
                strings.is_some_and(|(whole, prefix)| whole.starts_with(prefix) != *is_negated)
            }
        }
    }
}

#[inline]
pub(crate) fn all_hold(predicates: &[Predicate], row: &[Value]) -> bool {
    predicates.iter().all(|predicate| predicate.holds(row))
}

impl Predicate {
    pub(crate) const NEVER: Self = Self::Any(Vec::new());

    fn holds(&self, row: &[Value]) -> bool {
        match self {
            Self::Test(slot, test) => test.holds(&row[*slot]),
            Self::Columns(a, comparison, b) => {
                row[*a].compare(&row[*b]).is_some_and(|ordering| comparison.holds(ordering))
            }
            Self::All(all) => all_hold(all, row),
            Self::Any(any) => any.iter().any(|predicate| predicate.holds(row)),
        }
    }

    /// Adds the predicates that must all hold for this one to.
    pub(crate) fn split_into(self, conjuncts: &mut Vec<Self>) {
        match self {
            Self::All(all) => all.into_iter().for_each(|predicate| predicate.split_into(conjuncts)),
            other => conjuncts.push(other),
        }
    }

    pub(crate) fn for_each_slot(&self, visit: &mut impl FnMut(Slot)) {
        match self {
            Self::Test(slot, _) => visit(*slot),
            Self::Columns(a, _, b) => [*a, *b].into_iter().for_each(visit),
            Self::All(list) | Self::Any(list) => list.iter().for_each(|p| p.for_each_slot(visit)),
        }
    }

    pub(crate) fn reads_only(&self, is_allowed: impl Fn(Slot) -> bool) -> bool {
        let mut all = true;
        self.for_each_slot(&mut |slot| all &= is_allowed(slot));
        all
    }

    /// Whether it compares `slot` with constants, and does nothing else.
    pub(crate) fn tests_only(&self, slot: Slot) -> bool {
        match self {
            Self::Test(own, _) => *own == slot,
            Self::Columns(..) => false,
            Self::All(list) | Self::Any(list) => list.iter().all(|p| p.tests_only(slot)),
        }
    }

    /// Whether every row that passes has the same value in `slot`.
    pub(crate) fn fixes(&self, slot: Slot) -> bool {
        let Self::Test(own, test) = self else { return false };
        *own == slot
            && match test {
                Test::Compare(comparison, _) => *comparison == Comparison::Eq,
                Test::In { values, is_negated } => values.len() == 1 && !is_negated,
                Test::IsNull { is_negated } => !is_negated,
                Test::StartsWith { .. } => false,
            }
    }

    /// How many leaves it has.
    pub(crate) fn size(&self) -> usize {
        match self {
            Self::All(list) | Self::Any(list) => list.iter().map(Self::size).sum(),
            _ => 1,
        }
    }

    pub(crate) fn describe(&self, name: &impl Fn(Slot) -> String) -> String {
        let not = |is_negated: &bool| if *is_negated { "not " } else { "" };
        let more = |len: usize, separator: &str| match len.checked_sub(SHOWN) {
            None | Some(0) => String::new(),
            Some(more) => format!("{separator}{more} more"),
        };
        let joined = |list: &[Self], word: &str| {
            let shown: Vec<_> = list.iter().take(SHOWN).map(|p| p.describe(name)).collect();
            format!("({}{})", shown.join(word), more(list.len(), word))
        };
        match self {
            Self::Test(slot, test) => {
                let test = match test {
                    Test::Compare(comparison, value) => format!("{} {value}", comparison.symbol()),
                    Test::In { values, is_negated } => {
                        let shown = listed(values.iter().take(SHOWN));
                        format!("{}in ({shown}{})", not(is_negated), more(values.len(), " and "))
                    }
                    Test::StartsWith { prefix, is_negated: false } => {
                        format!("starts with {prefix}")
                    }
                    Test::StartsWith { prefix, .. } => format!("does not start with {prefix}"),
                    Test::IsNull { is_negated } => format!("is {}null", not(is_negated)),
                };
                format!("{} {test}", name(*slot))
            }
            Self::Columns(a, op, b) => format!("{} {} {}", name(*a), op.symbol(), name(*b)),
            Self::All(all) if all.is_empty() => "true".into(),
            Self::Any(any) if any.is_empty() => "false".into(),
            Self::All(all) => joined(all, " and "),
            Self::Any(any) => joined(any, " or "),
        }
    }
}
