//! Updates and deletes.

use std::collections::HashSet;

use super::target::{Assignments, Returning, Target, check_held};
use crate::bind::{Purpose, bind_query};
use crate::error::{Error, Result};
use crate::expr::{Expr, Joined, Select};
use crate::layout::{IndexLayout, Pair, TableLayout};
use crate::query_plan::Plan;
use crate::rows::Rows;
use crate::source::Source;
use crate::store::{Readable, View};
use crate::value::Value;

pub(super) struct BoundRewrite<'a> {
    table: &'a TableLayout,
    view: View<'a>,
    rows: Rows<'a>,
    /// `None` for a delete.
    assignments: Option<Assignments>,
}

impl<'a> BoundRewrite<'a> {
    pub(super) fn new(
        target: &Target<'a>,
        filter: &Expr,
        changes: Option<&[(String, Expr)]>,
    ) -> Result<Self> {
        let mut binder = target.binder()?;
        let assignments =
            changes.map(|changes| Assignments::new(target, &mut binder, changes)).transpose()?;
        let source =
            Source { alias: target.write.alias.clone(), ..Source::new(&target.table.name) };
        let (sources, filter) = (vec![Joined::cross(source)], filter.clone());
        let query = Select { sources, filter, ..Select::without_tables() };
        let (mut statement, _) = bind_query(target.environment, &query, Purpose::Rewrite, None)?;
        statement.subplans.append(&mut binder.subplans);
        let view = || View::Lent(target.environment.reader);
        Ok(Self {
            table: target.table,
            view: view(),
            rows: Rows::new(view(), statement)?,
            assignments,
        })
    }

    pub(super) fn gather(&mut self, returning: &mut Returning) -> Result<Changes> {
        let mut changes = Changes::default();
        while let Some(old) = self.rows.advance()? {
            let new =
                self.assignments.as_ref().map(|list| list.apply(self.table, old)).transpose()?;
            changes.add(&self.view, self.table, old, new.as_deref())?;
            returning.add(new.as_deref().unwrap_or(old))?;
        }
        Ok(changes)
    }

    pub(super) fn explain(&self) -> Plan {
        self.rows.explain()
    }
}

/// The writes of one update or delete, gathered so that they can be checked before any is made.
#[derive(Default)]
pub(super) struct Changes {
    pub(super) removed: Vec<Vec<u8>>,
    pub(super) added: Vec<Pair>,
    /// Of a table with generated keys.
    pub(super) greatest_removed_key: Option<i64>,
    /// The unique keys that rows move to.
    claimed: HashSet<Vec<u8>>,
    /// Those of them that a row has now, each with the error for if that row keeps it.
    contested: Vec<(Vec<u8>, Error)>,
    bytes: usize,
}

impl Changes {
    pub(super) fn add(
        &mut self,
        store: &impl Readable,
        table: &TableLayout,
        old: &[Value],
        new: Option<&[Value]>,
    ) -> Result<()> {
        let old_key = table.generated_key(old);
        if old_key != new.and_then(|new| table.generated_key(new)) {
            self.greatest_removed_key = self.greatest_removed_key.max(old_key);
        }
        table.all_indexes().try_for_each(|index| self.add_to(store, table, index, old, new))?;
        check_held(self.bytes)
    }

    fn add_to(
        &mut self,
        store: &impl Readable,
        table: &TableLayout,
        index: &IndexLayout,
        old: &[Value],
        new: Option<&[Value]>,
    ) -> Result<()> {
        let (mut before, mut after) = (Pair::default(), Pair::default());
        // An index that is being built may not have the old row's entry yet, may be unable to hold
        // it, or may have given its key to another row.
        let is_present = match table.encode(index, old, &mut before) {
            encoded if index.build.is_none() => encoded.map(|()| true)?,
            Ok(()) => store.get_with(&before.key, |value| value == before.value)? == Some(true),
            Err(_) => false,
        };
        if let Some(new) = new {
            table.encode(index, new, &mut after)?;
            if after == before {
                return Ok(());
            }
            let is_own = is_present && after.key == before.key;
            if !is_own && index.claims(new) {
                if !self.claimed.insert(after.key.clone()) {
                    return Err(table.duplicate(index, new));
                }
                if store.contains_key(&after.key)? {
                    self.contested.push((after.key.clone(), table.duplicate(index, new)));
                }
            }
        }
        self.bytes += after.key.len() + after.value.len();
        if is_present && after.key != before.key {
            self.bytes += before.key.len();
            self.removed.push(before.key);
        }
        self.added.extend(new.map(|_| after));
        Ok(())
    }

    /// A row can move to a key that another row leaves, as in `id = id + 1`.
    pub(super) fn check_unique(&self) -> Result<()> {
        if self.contested.is_empty() {
            return Ok(());
        }
        let removed: HashSet<_> = self.removed.iter().collect();
        match self.contested.iter().find(|(key, _)| !removed.contains(key)) {
            Some((_, duplicate)) => Err(duplicate.clone()),
            None => Ok(()),
        }
    }
}
