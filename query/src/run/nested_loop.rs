//! The joins that take one outer row at a time: simple and index nested loop.

use super::operator::{Operator, RunContext};
use super::scan::Scan;
use crate::error::Result;
use crate::plan::Join;
use crate::predicate::{Predicate, all_hold};
use crate::scalar::Slot;
use crate::source::JoinKind;
use crate::statement::Statement;
use crate::value::Value;

pub(super) struct NestedLoop {
    outer: Box<dyn Operator>,
    inner: Scan,
    inner_slots: Vec<Slot>,
    kind: JoinKind,
    on: Vec<Predicate>,
    /// While there is an outer row, whether it has had a partner.
    is_matched: Option<bool>,
}

impl NestedLoop {
    pub(super) fn new(statement: &Statement, join: &Join, outer: Box<dyn Operator>) -> Self {
        Self {
            outer,
            inner: Scan::new(statement, &join.access),
            inner_slots: statement.carried_slots(join.access.member).collect(),
            kind: statement.members[join.access.member].kind,
            on: join.on.clone(),
            is_matched: None,
        }
    }
}

impl Operator for NestedLoop {
    fn next(&mut self, context: &mut RunContext<'_>) -> Result<bool> {
        loop {
            if self.is_matched.is_none() {
                if !self.outer.next(context)? {
                    return Ok(false);
                }
                self.inner.clear_probes();
                self.inner.add_probe(&context.row);
                self.is_matched = Some(false);
            }
            while self.inner.next(context)? {
                if all_hold(&self.on, &context.row)? {
                    self.is_matched = Some(true);
                    return Ok(true);
                }
            }
            if self.is_matched.take() == Some(false) && self.kind.keeps_outer() {
                self.inner_slots.iter().for_each(|&slot| context.row[slot] = Value::Null);
                return Ok(true);
            }
        }
    }
}
