//! A stage that makes one row of each group: a `group by`, aggregates without one, or a `distinct`.

use crate::encoding::Direction;
use crate::expr::Aggregate;
use crate::scalar::{Scalar, Slot};

/// The most keys, and the most aggregates, of one grouping.
pub(crate) const MAX_TERMS: usize = 2000;

#[derive(Clone, Default)]
pub(crate) struct Grouping {
    pub(crate) keys: Vec<GroupKey>,
    /// How many of the keys the groups must be ordered by.
    pub(crate) ordered_keys: usize,
    /// Their results go to the slots from `first_slot` on. All slots before that are input.
    pub(crate) aggregates: Vec<Aggregation>,
    pub(crate) first_slot: Slot,
    /// Input slots that are copied from one row of the group, each with its own slot.
    pub(crate) bare: Vec<(Slot, Slot)>,
    pub(crate) having: Option<Scalar>,
}

#[derive(Clone)]
pub(crate) struct GroupKey {
    pub(crate) value: Scalar,
    pub(crate) slot: Slot,
    pub(crate) direction: Direction,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Aggregation {
    pub(crate) function: Aggregate,
    pub(crate) is_distinct: bool,
    pub(crate) argument: Scalar,
}

impl Aggregation {
    pub(crate) fn describe(&self, name: &dyn Fn(Slot) -> String) -> String {
        let (function, distinct) =
            (self.function.name(), if self.is_distinct { "distinct " } else { "" });
        match (self.function, self.argument.as_constant()) {
            (Aggregate::Count, Some(value)) if !value.is_null() && !self.is_distinct => {
                "count(*)".into()
            }
            _ => format!("{function}({distinct}{})", self.argument.describe(name)),
        }
    }
}

impl Grouping {
    /// Has the groups come out in `order`, if that is by keys alone.
    pub(crate) fn take_order(&mut self, order: &[(Scalar, Direction)]) -> bool {
        let place = |keys: &[GroupKey], term: &Scalar| {
            keys.iter().position(|key| term.as_slot() == Some(key.slot))
        };
        // A single row is in every order.
        if !self.keys.is_empty() && order.iter().any(|term| place(&self.keys, &term.0).is_none()) {
            return false;
        }
        for (term, direction) in order {
            if let Some(at) = place(&self.keys, term).filter(|&at| at >= self.ordered_keys) {
                self.keys[at].direction = *direction;
                self.keys.swap(at, self.ordered_keys);
                self.ordered_keys += 1;
            }
        }
        true
    }

    /// If the one result is the `min` or `max` of a column: the order in which the first value is it.
    pub(crate) fn extreme(&self) -> Option<(Slot, Direction)> {
        let ([], [only]) = (&self.keys[..], &self.aggregates[..]) else { return None };
        match only.function {
            Aggregate::Min => Some((only.argument.as_slot()?, Direction::Ascending)),
            Aggregate::Max => Some((only.argument.as_slot()?, Direction::Descending)),
            _ => None,
        }
    }

    pub(crate) fn for_each_input(&self, visit: &mut dyn FnMut(Slot)) {
        self.keys.iter().for_each(|key| key.value.for_each_slot(visit));
        self.aggregates.iter().for_each(|aggregate| aggregate.argument.for_each_slot(visit));
        self.bare.iter().for_each(|&(input, _)| visit(input));
    }

    /// What this stage puts in `slot`, if anything.
    pub(crate) fn describe(&self, slot: Slot, name: &dyn Fn(Slot) -> String) -> Option<String> {
        let aggregate = self.aggregates.get(slot.checked_sub(self.first_slot)?);
        let key = || self.keys.iter().find(|key| key.slot == slot);
        let bare = || self.bare.iter().find(|bare| bare.1 == slot);
        (aggregate.map(|aggregate| aggregate.describe(name)))
            .or_else(|| key().map(|key| key.value.describe(name)))
            .or_else(|| bare().map(|bare| name(bare.0)))
    }
}
