//! A query whose names and types have been checked against a schema.
//!
//! Its rows go through these stages: the joins, the groupings, the computed values, the order, and the
//! offset and limit.

mod grouping;
mod join_keys;
mod members;

use std::sync::Arc;

pub(crate) use grouping::{Aggregation, GroupKey, Grouping, MAX_TERMS};
use join_keys::JoinKey;
pub(crate) use members::{Member, Members, TableSet};

use crate::encoding::Direction;
use crate::predicate::Predicate;
use crate::query_plan::Plan;
use crate::scalar::{Scalar, Slot};
use crate::source::Algorithm;
use crate::spill::Budget;

pub(crate) struct Statement {
    pub(crate) members: Members,
    /// What the joined rows must pass, each with the tables that must have been joined by then.
    pub(crate) shared: Vec<(TableSet, Predicate)>,
    /// The conditions of joins that can be matched once a value is computed.
    pub(crate) join_keys: Vec<JoinKey>,
    /// That of the aggregates, if there is one, and then that of `distinct`.
    pub(crate) groupings: Vec<Grouping>,
    pub(crate) computed: Vec<(Slot, Scalar)>,
    /// Empty if the last grouping gives the order.
    pub(crate) order: Vec<(Slot, Direction)>,
    pub(crate) offset: u64,
    pub(crate) limit: Option<u64>,
    pub(crate) output: Vec<Slot>,
    pub(crate) names: Arc<[String]>,
    /// For each slot, whether anything needs it after its table's scan.
    pub(crate) carried: Vec<bool>,
    pub(crate) budget: Budget,
    pub(crate) keeps_join_order: bool,
    /// Taken by every join that can use it.
    pub(crate) algorithm: Option<Algorithm>,
    /// Of the subqueries, which have been run.
    pub(crate) subplans: Vec<Plan>,
}

/// An order of the joined rows that would spare the next stage its buffer.
pub(crate) struct UsefulOrder {
    pub(crate) terms: Vec<(Slot, Direction)>,
    /// Columns that follow those, in any order and direction.
    pub(crate) then_grouped: Vec<Slot>,
}

impl Statement {
    /// With no tables and no stages.
    pub(crate) fn new(budget: Budget) -> Self {
        Self {
            members: Members::default(),
            shared: Vec::new(),
            join_keys: Vec::new(),
            groupings: Vec::new(),
            computed: Vec::new(),
            order: Vec::new(),
            offset: 0,
            limit: None,
            output: Vec::new(),
            names: Arc::default(),
            carried: Vec::new(),
            budget,
            keeps_join_order: false,
            algorithm: None,
            subplans: Vec::new(),
        }
    }

    /// Finds the join keys and the carried slots, once the stages are known and have taken `width` slots in all.
    pub(crate) fn settle(&mut self, width: usize) {
        let shared = self.shared.iter().map(|(_, predicate)| predicate);
        for predicate in shared.chain(self.members.iter().flat_map(|member| &member.on)) {
            JoinKey::collect(predicate, &self.members, width, &mut self.join_keys);
        }
        let mut carried = vec![false; width + self.join_keys.len()];
        let carry = &mut |slot: Slot| carried[slot] = true;
        self.output
            .iter()
            .copied()
            .chain(self.order.iter().map(|term| term.0))
            .for_each(&mut *carry);
        self.computed.iter().for_each(|(_, scalar)| scalar.for_each_slot(carry));
        self.groupings.iter().for_each(|grouping| grouping.for_each_input(carry));
        self.shared.iter().for_each(|(_, predicate)| predicate.for_each_slot(carry));
        for member in self.members.iter() {
            member.on.iter().for_each(|predicate| predicate.for_each_slot(carry));
            if member.kind.keeps_inner() {
                // The join remembers which rows have had a partner.
                member.key_slots().for_each(&mut *carry);
            }
        }
        self.carried = carried;
    }

    /// How many rows the offset and the limit take together.
    pub(crate) fn last_row(&self) -> Option<u64> {
        self.limit.map(|limit| limit.saturating_add(self.offset))
    }

    pub(crate) fn useful_order(&self) -> Option<UsefulOrder> {
        let (mut terms, mut then_grouped) = (Vec::new(), Vec::new());
        match self.groupings.first() {
            None => terms.clone_from(&self.order),
            Some(grouping) => {
                terms.extend(grouping.extreme());
                for (at, key) in grouping.keys.iter().enumerate() {
                    match key.value.as_slot()? {
                        slot if at < grouping.ordered_keys => terms.push((slot, key.direction)),
                        slot => then_grouped.push(slot),
                    }
                }
            }
        }
        Some(UsefulOrder { terms, then_grouped })
    }

    pub(crate) fn name_of(&self, slot: Slot) -> String {
        if slot < self.members.width() {
            return self.members.name_of(slot);
        }
        let name = |slot| self.name_of(slot);
        let computed =
            self.computed.iter().find(|computed| computed.0 == slot).map(|computed| &computed.1);
        (computed.or(self.join_key(slot)).map(|scalar| scalar.describe(&name)))
            .or_else(|| self.groupings.iter().find_map(|grouping| grouping.describe(slot, &name)))
            .unwrap_or_default()
    }

    /// What goes in `slot`, if that is a join key's.
    pub(crate) fn join_key(&self, slot: Slot) -> Option<&Scalar> {
        let at = slot.checked_sub(self.join_keys.first()?.slot)?;
        self.join_keys.get(at).map(|key| &key.value)
    }

    pub(crate) fn carried_slots(&self, member: usize) -> impl Iterator<Item = Slot> {
        self.members[member].slots.clone().filter(|&slot| self.carried[slot])
    }
}

impl UsefulOrder {
    pub(crate) fn slots(&self) -> impl Iterator<Item = Slot> {
        self.terms.iter().map(|term| term.0).chain(self.then_grouped.iter().copied())
    }
}
