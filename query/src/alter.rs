//! Creating and dropping tables and indexes.

use std::sync::Arc;

use crate::backfill::Build;
use crate::catalog::Catalog;
use crate::definition::{Index, Table};
use crate::error::{Error, ErrorKind, Result};
use crate::layout::{IndexLayout, TableLayout};
use crate::schema::Schema;
use crate::view::View;

/// # Changing the schema
///
/// When one of these returns `Ok`, its change would survive a power cut. Transactions that are open
/// meanwhile conflict, and queries that have begun keep their snapshot.
impl Catalog {
    /// Creates an empty table, with the indexes in its definition.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::AlreadyExists`] if the name is taken, [`ErrorKind::NotFound`] if a key names an
    /// unknown column, and [`ErrorKind::InvalidArgument`] or [`ErrorKind::TooLarge`] for any other
    /// fault in the definition.
    pub fn create_table(&self, table: &Table) -> Result<()> {
        let prefix = &self.shared.prefix;
        self.alter(|schema| {
            if schema.tables.contains_key(&table.name) {
                let message = format!("there is already a table {:?}", table.name);
                return Err(Error::new(ErrorKind::AlreadyExists, message));
            }
            let mut layout = TableLayout::new(table, prefix, schema.new_space()?)?;
            for index in &table.indexes {
                layout.add_index(index, prefix.space(schema.new_space()?), None)?;
            }
            schema.tables.insert(table.name.clone(), Arc::new(layout));
            Ok(())
        })
    }

    /// Adds an index to `table` and fills it, a few rows at a time, while other threads read and
    /// write. After an error or a crash, either the index is whole or there is none.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Duplicate`] if the index is unique and the rows are not, and those of
    /// [`create_table`](Self::create_table).
    pub fn create_index(&self, table: &str, index: &Index) -> Result<()> {
        self.sweep()?;
        let build = Build::begin();
        let built = self.build_index(table, index, &build);
        drop(build);
        if built.is_err() {
            // If this fails too, the next sweep does its work.
            _ = self.sweep();
        }
        built
    }

    fn build_index(&self, table: &str, index: &Index, build: &Build) -> Result<()> {
        self.alter(|schema| {
            let space = self.shared.prefix.space(schema.new_space()?);
            schema.table_mut(table)?.add_index(index, space, Some(build.token))
        })?;
        self.backfill(table, build)?;
        self.alter(|schema| {
            let table = schema.table_mut(table)?;
            let at = build.place_in(table)?;
            Arc::make_mut(&mut table.indexes[at]).build = None;
            Ok(())
        })
    }

    /// Removes a table with its rows and indexes, and frees their space.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::NotFound`] if there is no such table.
    pub fn drop_table(&self, table: &str) -> Result<()> {
        self.alter(|schema| {
            let layout = schema.table(table)?.clone();
            schema.dropped.extend(layout.all_indexes().map(|index| index.space.id));
            schema.tables.remove(table);
            Ok(())
        })?;
        self.sweep()
    }

    /// Removes an index of `table`, and frees its space. If another thread is still creating the
    /// index, that call fails.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::NotFound`] if there is no such table or secondary index.
    pub fn drop_index(&self, table: &str, index: &str) -> Result<()> {
        self.alter(|schema| {
            let table = schema.table_mut(table)?;
            let at = table.indexes.iter().position(|other| other.name == index);
            let at = at.ok_or_else(|| table.no_index(index))?;
            let space = table.indexes.remove(at).space.id;
            schema.dropped.push(space);
            Ok(())
        })?;
        self.sweep()
    }

    fn alter(&self, change: impl Fn(&mut Schema) -> Result<()>) -> Result<()> {
        let (db, prefix) = (&self.shared.db, &self.shared.prefix);
        let schema = db.transact(|store| {
            let view = View::Transaction(store);
            let mut schema = Schema::clone(&*self.schema(&view)?);
            if schema.generation == 0 {
                self.check_unused(&view)?;
            }
            change(&mut schema)?;
            schema.generation += 1;
            store.put(&prefix.header, schema.header())?;
            store.put(prefix.schema(), schema.encode())?;
            Ok::<_, Error>(schema)
        })?;
        self.remember(&Arc::new(schema));
        Ok(db.sync()?)
    }

    /// Drops the indexes that nobody is building any more, and deletes the keys of all that has been
    /// dropped.
    pub(crate) fn sweep(&self) -> Result<()> {
        let is_abandoned = |index: &Arc<IndexLayout>| index.build.is_some_and(Build::has_ended);
        let current = || self.schema(&self.snapshot());
        if current()?.tables.values().any(|table| table.indexes.iter().any(is_abandoned)) {
            self.alter(|schema| {
                for table in schema.tables.values_mut().map(Arc::make_mut) {
                    let abandoned = table.indexes.extract_if(.., |index| is_abandoned(index));
                    schema.dropped.extend(abandoned.map(|index| index.space.id));
                }
                Ok(())
            })?;
        }
        let dropped = current()?.dropped.clone();
        if dropped.is_empty() {
            return Ok(());
        }
        let (db, prefix) = (&self.shared.db, &self.shared.prefix);
        // The keys must not go before the drop is durable, and another thread may have made it.
        db.sync()?;
        for &space in &dropped {
            db.delete_range(prefix.space(space).range())?;
            db.delete(prefix.next_row_id(space))?;
            self.shared.row_ids.forget(space);
        }
        self.alter(|schema| {
            schema.dropped.retain(|space| !dropped.contains(space));
            Ok(())
        })
    }
}
