//! Writing the rows of one table together with their index entries.

use super::generated_keys::GeneratedKeys;
use super::journal::Journal;
use super::rewrite::Changes;
use super::row_id;
use crate::catalog::Catalog;
use crate::error::Result;
use crate::layout::{IndexLayout, Pair, TableLayout};
use crate::store::Readable;
use crate::value::Value;

pub(crate) struct TableWriter<'a> {
    pub(crate) catalog: &'a Catalog,
    pub(crate) journal: &'a mut Journal,
    pub(crate) keys: &'a mut GeneratedKeys,
    /// The pairs of the row that is being inserted, kept for their allocations.
    pub(crate) pairs: &'a mut Vec<Pair>,
    pub(crate) table: &'a TableLayout,
    /// Whether this transaction created the table, so that no other knows it.
    pub(crate) is_uncommitted: bool,
}

impl TableWriter<'_> {
    /// Takes back what `work` wrote if it fails.
    pub(super) fn atomically<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.journal.begin_statement();
        let outcome = work(self);
        if outcome.is_ok() {
            self.journal.keep_statement();
        } else {
            self.journal.undo_statement();
            self.keys.of(self.table, self.is_uncommitted).note_undone();
        }
        outcome
    }

    /// Adds a row that has a value for each of the caller's columns, or else writes nothing.
    pub(crate) fn insert(&mut self, mut row: Vec<Value>) -> Result<()> {
        let is_fresh = self.complete(&mut row)?;
        self.add(&row, is_fresh).inspect_err(|_| self.discard(&row, is_fresh))
    }

    /// For a complete row that is not to be added after all.
    pub(super) fn discard(&mut self, row: &[Value], is_fresh: bool) {
        if let Some(key) = self.table.generated_key(row).filter(|_| is_fresh) {
            self.keys.of(self.table, self.is_uncommitted).give_back(key);
        }
    }

    /// Checks the values, and gives the row its id or generated key. Returns whether it did, which
    /// means that no other row has that.
    pub(super) fn complete(&mut self, row: &mut Vec<Value>) -> Result<bool> {
        let table = self.table;
        let generated = table.generated_column().filter(|&column| row[column].is_null());
        for (column, value) in row.iter_mut().enumerate().filter(|(at, _)| Some(*at) != generated) {
            table.admit(column, value)?;
        }
        if let Some(column) = generated {
            row[column] = self
                .keys
                .of(table, self.is_uncommitted)
                .next(self.catalog, self.journal, table)?
                .into();
        } else if table.has_row_id() && self.is_uncommitted {
            row.push(row_id::next_in_transaction(self.catalog, self.journal, table)?.into());
        } else if table.has_row_id() {
            row.push(self.catalog.next_row_id(table)?.into());
        }
        Ok(generated.is_some() || table.has_row_id())
    }

    /// Writes a complete row, unless it is a duplicate.
    pub(super) fn add(&mut self, row: &[Value], is_fresh: bool) -> Result<()> {
        let Self { table, journal, pairs, .. } = self;
        let count = 1 + table.indexes.len();
        pairs.resize_with(count.max(pairs.len()), Pair::default);
        for (index, pair) in table.all_indexes().zip(pairs.iter_mut()) {
            table.encode(index, row, pair)?;
            let is_free = is_fresh && table.is_primary(index);
            if !is_free && index.claims(row) && journal.store.contains_key(&pair.key)? {
                return Err(table.duplicate(index, row));
            }
        }
        if let Some(key) = table.generated_key(row) {
            self.keys.of(table, self.is_uncommitted).note_inserted(key);
        }
        pairs[..count].iter().try_for_each(|pair| journal.put_new(pair))
    }

    /// The row of which `row` would be a duplicate in `index`.
    pub(super) fn duplicate_of(
        &self,
        index: &IndexLayout,
        row: &[Value],
    ) -> Result<Option<Vec<Value>>> {
        let (table, store, mut pair) = (self.table, &self.journal.store, Pair::default());
        if !index.claims(row) {
            return Ok(None);
        }
        table.encode(index, row, &mut pair)?;
        let Some(found) = store.get(&pair.key)? else { return Ok(None) };
        let (space, mut existing) = (&table.primary.space, vec![Value::Null; row.len()]);
        if table.is_primary(index) {
            table.decode(space.strip(&pair.key), &found, &mut existing)?;
        } else {
            let decode = |value: &[u8]| table.decode(&found, value, &mut existing);
            store.get_with(space.key(&found), decode)?.ok_or_else(|| table.damaged(index))??;
        }
        Ok(Some(existing))
    }

    /// Replaces the row `old`, or deletes it.
    pub(super) fn rewrite(&mut self, old: &[Value], new: Option<&[Value]>) -> Result<()> {
        let mut changes = Changes::default();
        changes.add(&self.journal.store, self.table, old, new)?;
        self.apply(changes)
    }

    /// Writes nothing if the changes would leave a duplicate.
    pub(super) fn apply(&mut self, changes: Changes) -> Result<()> {
        changes.check_unique()?;
        if let Some(key) = changes.greatest_removed_key {
            let keys = self.keys.of(self.table, self.is_uncommitted);
            keys.note_removed(self.catalog, self.journal, self.table, key)?;
        }
        changes.removed.iter().try_for_each(|key| self.journal.set(key, None))?;
        changes.added.iter().try_for_each(|pair| self.journal.set(&pair.key, Some(&pair.value)))
    }
}
