//! Filters whose columns are resolved and whose negations are pushed down to the leaves.
//!
//! With no negation above it, an unknown leaf can be treated as false. So a predicate has two truth
//! values where a filter has three.

use std::sync::Arc;

use crate::error::Result;
use crate::expr::{Comparison, Function};
use crate::scalar::{Operation, Scalar, Slot};
use crate::value::{Type, Value, abridged};

#[derive(Clone, Debug)]
pub(crate) enum Predicate {
    /// Its constants have the column's type.
    Test(Slot, Test),
    /// The two have the same type.
    Columns(Slot, Comparison, Slot),
    /// Any other condition. No index can help with it.
    Computed(Arc<Scalar>),
    All(Vec<Predicate>),
    Any(Vec<Predicate>),
}

/// A condition on one value. It holds no nulls.
#[derive(Clone, Debug)]
pub(crate) enum Test {
    Compare(Comparison, Value),
    /// The values are sorted and distinct.
    In {
        values: Arc<[Value]>,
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
            Self::In { values, is_negated } => value.is_among(values) != *is_negated,
            Self::StartsWith { prefix, is_negated } => {
                let strings = value.as_bytes().zip(prefix.as_bytes());
                strings.is_some_and(|(whole, prefix)| whole.starts_with(prefix) != *is_negated)
            }
        }
    }
}

#[inline]
pub(crate) fn all_hold(predicates: &[Predicate], row: &[Value]) -> Result<bool> {
    for predicate in predicates {
        if !predicate.holds(row)? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The same bound on integers, as an integer: `> 2.5` is `> 2`.
fn whole_bound(comparison: Comparison, bound: f64) -> Option<Value> {
    let whole = match comparison {
        Comparison::Gt | Comparison::Le => bound.floor(),
        Comparison::Ge | Comparison::Lt => bound.ceil(),
        Comparison::Eq | Comparison::Ne => bound,
    };
    Value::Float(whole).exactly(Type::Integer)
}

impl Predicate {
    pub(crate) fn new(condition: Scalar, kind_of: &dyn Fn(Slot) -> Type) -> Self {
        Self::of(condition, false, kind_of)
    }

    fn constant(holds: bool) -> Self {
        if holds { Self::All(Vec::new()) } else { Self::Any(Vec::new()) }
    }

    fn of(condition: Scalar, is_negated: bool, kind_of: &dyn Fn(Slot) -> Type) -> Self {
        match condition {
            Scalar::Constant(value) => Self::constant(value == Value::Boolean(!is_negated)),
            Scalar::Slot(slot) => {
                Self::Test(slot, Test::Compare(Comparison::Eq, (!is_negated).into()))
            }
            Scalar::Apply(Operation::Not, mut args) if args.len() == 1 => {
                Self::of(args.remove(0), !is_negated, kind_of)
            }
            Scalar::Apply(operation @ (Operation::All | Operation::Any), args) => {
                let is_all = (operation == Operation::All) != is_negated;
                let mut list = Vec::with_capacity(args.len());
                for arg in args {
                    match (Self::of(arg, is_negated, kind_of), is_all) {
                        (Self::All(inner), true) | (Self::Any(inner), false) => list.extend(inner),
                        (other, _) => list.push(other),
                    }
                }
                match (list.len(), is_all) {
                    (1, _) => list.remove(0),
                    (_, true) => Self::All(list),
                    (_, false) => Self::Any(list),
                }
            }
            Scalar::Apply(ref operation, ref args) => {
                Self::of_columns(operation, args, is_negated, kind_of).unwrap_or_else(|| {
                    Self::Computed(Arc::new(match is_negated {
                        true => Scalar::Apply(Operation::Not, vec![condition]),
                        false => condition,
                    }))
                })
            }
        }
    }

    /// For the conditions that the planner understands.
    fn of_columns(
        operation: &Operation,
        args: &[Scalar],
        is_negated: bool,
        kind_of: &dyn Fn(Slot) -> Type,
    ) -> Option<Self> {
        use Scalar::{Constant, Slot};
        let signed =
            |comparison: Comparison| if is_negated { comparison.negated() } else { comparison };
        let compare = |slot, comparison, value: &Value| match value.kind() {
            None => Some(Self::constant(false)),
            Some(Type::Float) if kind_of(slot) == Type::Integer => {
                let bound = whole_bound(signed(comparison), value.as_float()?)?;
                Some(Self::Test(slot, Test::Compare(signed(comparison), bound)))
            }
            Some(kind) if kind != kind_of(slot) => None,
            Some(_) => Some(Self::Test(slot, Test::Compare(signed(comparison), value.clone()))),
        };
        match (operation, args) {
            (Operation::Compare(op), [Slot(slot), Constant(value)]) => compare(*slot, *op, value),
            (Operation::Compare(op), [Constant(value), Slot(slot)]) => {
                compare(*slot, op.mirrored(), value)
            }
            (Operation::Compare(op), [Slot(a), Slot(b)]) if kind_of(*a) == kind_of(*b) => {
                Some(Self::Columns(*a, signed(*op), *b))
            }
            (Operation::IsNull, [Slot(slot)])
            | (Operation::Is, [Slot(slot), Constant(Value::Null)]) => {
                Some(Self::Test(*slot, Test::IsNull { is_negated }))
            }
            (Operation::Is, [Slot(slot), Constant(value)]) if !is_negated => {
                compare(*slot, Comparison::Eq, value)
            }
            (Operation::InSet(set), [Slot(slot)]) => Some(match is_negated {
                // Not even a null is in an empty list.
                true if set.is_empty => Self::constant(true),
                true if set.has_null => Self::constant(false),
                false if set.bounds().is_some() => {
                    let [least, greatest] = set.bounds()?;
                    let member =
                        Self::Computed(Arc::new(Scalar::Apply(operation.clone(), args.to_vec())));
                    Self::All(vec![
                        compare(*slot, Comparison::Ge, least)?,
                        compare(*slot, Comparison::Le, greatest)?,
                        member,
                    ])
                }
                _ => Self::Test(*slot, Test::In { values: set.list()?.clone(), is_negated }),
            }),
            (Operation::Call(Function::StartsWith), [Slot(slot), Constant(prefix)]) => {
                Some(match prefix.clone() {
                    Value::Null => Self::constant(false),
                    prefix => Self::Test(*slot, Test::StartsWith { prefix, is_negated }),
                })
            }
            _ => None,
        }
    }

    pub(crate) fn holds(&self, row: &[Value]) -> Result<bool> {
        Ok(match self {
            Self::Test(slot, test) => test.holds(&row[*slot]),
            Self::Columns(a, comparison, b) => {
                row[*a].compare(&row[*b]).is_some_and(|ordering| comparison.holds(ordering))
            }
            Self::Computed(condition) => condition.truth(row)? == Some(true),
            Self::All(all) => all_hold(all, row)?,
            Self::Any(any) => {
                for branch in any {
                    if branch.holds(row)? {
                        return Ok(true);
                    }
                }
                false
            }
        })
    }

    pub(crate) fn may_fail(&self) -> bool {
        match self {
            Self::Test(..) | Self::Columns(..) => false,
            Self::Computed(condition) => condition.may_fail(),
            Self::All(list) | Self::Any(list) => list.iter().any(Self::may_fail),
        }
    }

    /// Adds the predicates that must all hold for this one to.
    pub(crate) fn split_into(self, conjuncts: &mut Vec<Self>) {
        match self {
            Self::All(all) => all.into_iter().for_each(|predicate| predicate.split_into(conjuncts)),
            other => conjuncts.push(other),
        }
    }

    pub(crate) fn for_each_slot(&self, visit: &mut dyn FnMut(Slot)) {
        match self {
            Self::Test(slot, _) => visit(*slot),
            Self::Columns(a, _, b) => [*a, *b].into_iter().for_each(visit),
            Self::Computed(condition) => condition.for_each_slot(visit),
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
            Self::Columns(..) | Self::Computed(_) => false,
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

    /// How many constants it has for the slots that `is_counted` picks.
    pub(crate) fn constants(&self, is_counted: &dyn Fn(Slot) -> bool) -> usize {
        match self {
            Self::All(list) | Self::Any(list) => list.iter().map(|p| p.constants(is_counted)).sum(),
            Self::Test(slot, Test::In { values, .. }) if is_counted(*slot) => values.len(),
            Self::Test(slot, _) => is_counted(*slot).into(),
            Self::Columns(..) | Self::Computed(_) => 0,
        }
    }

    pub(crate) fn describe(&self, name: &dyn Fn(Slot) -> String) -> String {
        let not = |is_negated: &bool| if *is_negated { "not " } else { "" };
        let joined = |list: &[Self], word: &str| {
            format!("({})", abridged(list.iter().map(|p| p.describe(name)), word))
        };
        match self {
            Self::Test(slot, test) => {
                let test = match test {
                    Test::Compare(comparison, value) => format!("{} {value}", comparison.symbol()),
                    Test::In { values, is_negated } => {
                        format!("{}in ({})", not(is_negated), abridged(values.iter(), ", "))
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
            Self::Computed(condition) => condition.describe(name),
            Self::All(all) if all.is_empty() => "true".into(),
            Self::Any(any) if any.is_empty() => "false".into(),
            Self::All(all) => joined(all, " and "),
            Self::Any(any) => joined(any, " or "),
        }
    }
}
