//! Join conditions such as `b.id = a.id + 1`. With the right side computed for each outer row, an index
//! or a hash table can match it like a column.

use std::sync::Arc;

use super::members::Members;
use crate::expr::Comparison;
use crate::predicate::Predicate;
use crate::scalar::{Operation, Scalar, Slot};

/// The planner looks through them for each condition.
const MAX_KEYS: usize = 128;

pub(crate) struct JoinKey {
    /// The [`Predicate::Computed`] that it stands for.
    condition: Arc<Scalar>,
    pub(crate) column: Slot,
    /// It reads nothing of the column's table. It has the column's type, and is null where no value of
    /// that type is equal.
    pub(crate) value: Scalar,
    pub(crate) slot: Slot,
}

impl JoinKey {
    /// Adds those of `predicate` to `keys`, whose slots count up from `first_slot`. A statement has no more than
    /// [`MAX_KEYS`]: further conditions are tested on each pair.
    pub(super) fn collect(
        predicate: &Predicate,
        members: &Members,
        first_slot: Slot,
        keys: &mut Vec<Self>,
    ) {
        let Predicate::Computed(condition) = predicate else { return };
        let Scalar::Apply(Operation::Compare(Comparison::Eq), sides) = &**condition else { return };
        for (column, value) in sides.iter().zip(sides.iter().rev()) {
            let Some(column) = column.as_slot() else { continue };
            let (own, mut reads_own, mut reads_other) = (members.member_of(column), false, false);
            value.for_each_slot(&mut |slot| match members.member_of(slot) == own {
                true => reads_own = true,
                false => reads_other = true,
            });
            if reads_other && !reads_own && keys.len() < MAX_KEYS {
                let value =
                    Scalar::Apply(Operation::Exactly(members.kind_of(column)), vec![value.clone()]);
                keys.push(Self {
                    condition: condition.clone(),
                    column,
                    value,
                    slot: first_slot + keys.len(),
                });
            }
        }
    }

    pub(crate) fn stands_for(&self, condition: &Arc<Scalar>) -> bool {
        Arc::ptr_eq(&self.condition, condition)
    }
}
