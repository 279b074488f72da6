//! Making changes to the schema durable, and cleaning up after them.

use std::sync::Arc;

use crate::backfill::Build;
use crate::catalog::Catalog;
use crate::change::{Change, Editor};
use crate::definition::{Column, Index, Table};
use crate::dialect::Dialect;
#[cfg(doc)]
use crate::error::ErrorKind;
use crate::error::Result;
use crate::layout::IndexLayout;
use crate::prefixes::check_unused;
use crate::schema::Schema;
use crate::store::StoreTransaction;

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
        self.build(Change::CreateTable { table: table.clone(), if_absent: false }).map(drop)
    }

    /// Like [`create_table`](Self::create_table), but a table of that name is left as it is, whatever
    /// its definition. Returns whether it created one.
    ///
    /// # Errors
    ///
    /// Those of `create_table`, except that the table's name may be taken.
    pub fn create_table_if_absent(&self, table: &Table) -> Result<bool> {
        self.build(Change::CreateTable { table: table.clone(), if_absent: true })
    }

    /// Adds an index to `table` and fills it, a few rows at a time, while other threads read and
    /// write. After an error or a crash, either the index is whole or there is none.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Duplicate`] if the index is unique and the rows are not, and those of
    /// [`create_table`](Self::create_table).
    pub fn create_index(&self, table: &str, index: &Index) -> Result<()> {
        self.build(Change::CreateIndex {
            table: table.into(),
            index: index.clone(),
            if_absent: false,
        })
        .map(drop)
    }

    /// Like [`create_index`](Self::create_index), but an index of that name is left as it is, even if
    /// another thread is still filling it. Returns whether it created one.
    ///
    /// # Errors
    ///
    /// Those of `create_index`, except that the index's name may be taken.
    pub fn create_index_if_absent(&self, table: &str, index: &Index) -> Result<bool> {
        self.build(Change::CreateIndex {
            table: table.into(),
            index: index.clone(),
            if_absent: true,
        })
    }

    /// Adds a column after the others. No row is rewritten: those that are there read as its default.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Null`] for a required column with no default, [`ErrorKind::NotFound`] if there is
    /// no such table, and those of [`create_table`](Self::create_table).
    pub fn add_column(&self, table: &str, column: Column) -> Result<()> {
        self.build(Change::AddColumn { table: table.into(), column }).map(drop)
    }

    /// Gives a table another name. No row is rewritten.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::NotFound`], [`ErrorKind::AlreadyExists`], and [`ErrorKind::InvalidArgument`] for a
    /// name that cannot be used.
    pub fn rename_table(&self, table: &str, to: &str) -> Result<()> {
        self.build(Change::RenameTable { table: table.into(), to: to.into() }).map(drop)
    }

    /// Gives a column another name, in the keys of its table too. No row is rewritten.
    ///
    /// # Errors
    ///
    /// Those of [`rename_table`](Self::rename_table).
    pub fn rename_column(&self, table: &str, column: &str, to: &str) -> Result<()> {
        self.build(Change::RenameColumn {
            table: table.into(),
            column: column.into(),
            to: to.into(),
        })
        .map(drop)
    }

    /// Removes a table with its rows and indexes, and frees their space.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::NotFound`] if there is no such table.
    pub fn drop_table(&self, table: &str) -> Result<()> {
        self.build(Change::DropTable { table: table.into(), if_present: false }).map(drop)
    }

    /// Removes an index of `table`, and frees its space. If another thread is still creating the
    /// index, that call fails.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::NotFound`] if there is no such table or secondary index.
    pub fn drop_index(&self, table: &str, index: &str) -> Result<()> {
        self.build(Change::DropIndex {
            table: Some(table.into()),
            index: index.into(),
            if_present: false,
        })
        .map(drop)
    }

    fn build(&self, change: Change) -> Result<bool> {
        self.change(&change, Dialect::Builder)
    }

    /// Returns false if there was nothing to do.
    pub(crate) fn change(&self, change: &Change, dialect: Dialect) -> Result<bool> {
        let (build, prefix) = (Build::begin(), &self.shared.prefix);
        let apply =
            || self.alter(|schema| Editor { schema, prefix, dialect }.apply(change, build.token));
        match change {
            Change::CreateIndex { .. } => {
                self.sweep()?;
                let fill = || {
                    self.backfill(&build)?;
                    self.alter(|schema| build.finish(schema).map(|()| true))
                };
                let built = apply().and_then(|is_new| if is_new { fill() } else { Ok(false) });
                drop(build);
                // If this fails too, the next sweep does its work.
                built.inspect_err(|_| _ = self.sweep())
            }
            Change::DropTable { .. } | Change::DropIndex { .. } => {
                apply().and_then(|has_dropped| self.sweep().map(|()| has_dropped))
            }
            _ => apply(),
        }
    }

    /// `change` returns whether it has changed anything, and so does this.
    fn alter(&self, change: impl Fn(&mut Schema) -> Result<bool>) -> Result<bool> {
        let changed = self.shared.store.transact(|store| {
            let mut schema = Schema::clone(&*self.schema(&store.view())?);
            if !change(&mut schema)? {
                return Ok(None);
            }
            if schema.generation == 0 {
                check_unused(&store.view(), &self.shared.prefix)?;
            }
            self.store_schema(store, &mut schema).map(|()| Some(schema))
        })?;
        let Some(schema) = changed else { return Ok(false) };
        self.remember(&Arc::new(schema));
        Ok(self.shared.store.sync().map(|()| true)?)
    }

    /// Writes `schema` as the next generation.
    pub(crate) fn store_schema(
        &self,
        store: &mut StoreTransaction,
        schema: &mut Schema,
    ) -> Result<()> {
        let prefix = &self.shared.prefix;

        schema.generation += 1;
        store.put(&prefix.schema(), &schema.encode())?;
        Ok(store.put(&prefix.header, &schema.header())?)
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
                Ok(true)
            })?;
        }
        let dropped = current()?.dropped.clone();
        if dropped.is_empty() {
            return Ok(());
        }
        let (store, prefix) = (&self.shared.store, &self.shared.prefix);
        // The keys must not go before the drop is durable, and another thread may have made it.
        store.sync()?;
        for &space in &dropped {
            store.delete_range(prefix.space(space).range())?;
            store.delete(&prefix.next_row_id(space))?;
            store.delete(&prefix.greatest_removed_key(space))?;
            self.shared.row_ids.forget(space);
            self.shared.taken_keys.forget(space);
        }
        self.alter(|schema| {
            schema.dropped.retain(|space| !dropped.contains(space));
            Ok(true)
        })
        .map(drop)
    }
}
