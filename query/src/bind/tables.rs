//! The tables of a query, and where each condition on their rows is enforced.

use super::expression::{Binder, Clause};
use crate::error::Result;
use crate::expr::{Comparison, Joined, Op, Select};
use crate::limits::check_limit;
use crate::predicate::Predicate;
use crate::scalar::Scalar;
use crate::source::JoinKind;
use crate::statement::{Members, TableSet};

const MAX_TABLES: usize = 32;

/// The parts of the conditions of inner joins and of the filter, which are all alike to the planner.
/// Each has the tables that must be joined before it is tested.
#[derive(Default)]
pub(super) struct Conjuncts {
    list: Vec<(TableSet, Predicate)>,
    /// The last right or full join so far.
    barrier: Option<usize>,
}

impl Binder<'_> {
    pub(super) fn tables(&mut self, query: &Select) -> Result<Conjuncts> {
        check_limit(format_args!("tables in a query"), query.sources.len(), MAX_TABLES)?;
        let mut conjuncts = Conjuncts::default();
        for (at, joined) in query.sources.iter().enumerate() {
            let on = self.join(joined)?;
            let members = &mut self.scope.members;
            match joined.kind {
                JoinKind::Inner => conjuncts.add(members, on),
                JoinKind::Left => join_left(members, at, on),
                JoinKind::Right if at == 1 && self.may_exchange(query) => {
                    let members = &mut self.scope.members;
                    members[1].kind = JoinKind::Inner;
                    join_left(members, 0, on);
                }
                JoinKind::Right | JoinKind::Full => {
                    let members = &mut self.scope.members;
                    members[at].on = split(members, on);
                    conjuncts.barrier = Some(at);
                }
            }
        }
        Ok(conjuncts)
    }

    /// `a right join b` is `b left join a`, which needs no second scan. But hints are about the order
    /// as it was written.
    fn may_exchange(&self, query: &Select) -> bool {
        !query.keeps_join_order
            && self.environment.bindings.algorithm.is_none()
            && self.scope.members[1].algorithm.is_none()
    }

    /// Adds the table to the scope, and returns its condition.
    fn join(&mut self, Joined { source, kind, on, using }: &Joined) -> Result<Vec<Scalar>> {
        let (schema, dialect) = (self.environment.schema, self.dialect());
        let table = schema.find_table(&source.table, dialect)?;
        let partners = using.iter().map(|name| self.scope.resolve(name));
        let partners = partners.collect::<Result<Vec<_>>>()?;

        self.scope.add(table, source.alias.as_deref())?;

        let at = self.scope.members.len() - 1;
        let member = &mut self.scope.members[at];
        (member.kind, member.fetch, member.algorithm) = (*kind, source.fetch, source.algorithm);
        if let Some(name) = &source.index {
            let indexes: Vec<_> = table.readable_indexes().collect();
            let named =
                dialect.find(name, indexes.iter().map(|index| &*index.name))?.map(|at| indexes[at]);
            member.index = Some(named.ok_or_else(|| table.no_index(name))?.clone());
        }
        let mut conditions = Vec::new();
        for (name, partner) in using.iter().zip(partners) {
            let own = self.scope.members[at].slot(table.find_column(name, dialect)?);
            self.scope.hide([own]);
            let sides = vec![self.slot(partner), self.slot(own)];
            conditions.push(self.operands().apply(&Op::Compare(Comparison::Eq), sides)?.scalar);
        }
        conditions.push(self.condition(on, Clause::Row)?);
        Ok(conditions)
    }
}

fn split(members: &Members, conditions: Vec<Scalar>) -> Vec<Predicate> {
    let mut conjuncts = Vec::new();
    for condition in conditions {
        Predicate::new(condition, &|slot| members.kind_of(slot)).split_into(&mut conjuncts);
    }
    conjuncts.sort_by_key(Predicate::may_fail);
    conjuncts
}

fn join_left(members: &mut Members, at: usize, on: Vec<Scalar>) {
    let own = split(members, on).into_iter();
    let member = &mut members[at];
    member.kind = JoinKind::Left;
    (member.local, member.on) =
        own.partition(|p| p.reads_only(|slot| member.slots.contains(&slot)));
}

impl Conjuncts {
    pub(super) fn add(&mut self, members: &Members, conditions: Vec<Scalar>) {
        for predicate in split(members, conditions) {
            let mut tables = members.tables_of(&predicate);
            // What follows a right join must see the nulls that it adds to the tables before it.
            if let Some(barrier) = self.barrier.filter(|barrier| tables >> barrier == 0) {
                tables |= 1 << barrier;
            }
            self.list.push((tables, predicate));
        }
    }

    /// Gives each table those that its scan can test, and returns the rest.
    pub(super) fn distribute(mut self, members: &mut Members) -> Vec<(TableSet, Predicate)> {
        // Plain tests come first, so that they can guard an expression that might fail.
        self.list.sort_by_key(|(_, predicate)| predicate.may_fail());
        let mut shared = Vec::new();
        for (tables, predicate) in self.list {
            // A filter on the right of a left join must see the nulls that the join adds.
            let is_home = |&at: &usize| !members[at].kind.keeps_outer() && tables & !(1 << at) == 0;
            match (0..members.len()).find(is_home) {
                Some(at) => members[at].local.push(predicate),
                None => shared.push((tables, predicate)),
            }
        }
        shared
    }
}
