//! Writes that change rows and their index entries together.

use std::fmt;
use std::sync::Arc;

use crate::backfill::Build;
use crate::bind::{Bindings, Environment, Purpose, bind_query};
use crate::catalog::Catalog;
use crate::change::{Change, Editor};
use crate::convert::IntoValues;
use crate::definition::Table;
use crate::dialect::Dialect;
#[cfg(doc)]
use crate::error::ErrorKind;
use crate::error::{Error, Result};
use crate::expr::{Expr, Select};
use crate::filter::Filter;
use crate::layout::{Pair, TableLayout};
use crate::prefixes::check_unused;
use crate::query::Query;
use crate::row::Row;
use crate::rows::Rows;
use crate::schema::Schema;
use crate::store::{StandIn, StoreTransaction, View};
use crate::value::Value;
use crate::write::{
    Action, GeneratedKeys, Insert, Journal, KeepPlan, PreparedWrite, TableWriter, Write, Written,
};

/// Reads from one snapshot, and writes that are applied together if those reads still hold.
///
/// Transactions are serializable, as [the store's](stepwell::Transaction) are, and see their own
/// writes. A write that is refused changes nothing, and the transaction can go on. Dropping a
/// transaction discards it.
///
/// ```
/// use stepwell_query::{Catalog, Table, Type, col};
/// # let db = stepwell::Options::new().file_system(stepwell::MemoryFileSystem::new()).open("db")?;
///
/// let mail = Catalog::open(&db, "mail/")?;
/// for name in ["inbox", "archive"] {
///     mail.create_table(&Table::new(name).column("subject", Type::Text))?;
/// }
/// let mut filing = mail.transaction()?;
/// filing.delete("inbox", col("subject").eq("hello"))?;
/// filing.insert("archive", ["hello"])?;
/// filing.commit_sync()?;
/// # Ok::<(), stepwell_query::Error>(())
/// ```
#[must_use = "a transaction does nothing until it is committed"]
pub struct Transaction {
    catalog: Catalog,
    /// As it was at the start, and with this transaction's changes.
    committed_schema: Arc<Schema>,
    schema: Arc<Schema>,
    journal: Journal,
    keys: GeneratedKeys,
    /// For [`TableWriter::pairs`].
    pairs: Vec<Pair>,
    stand_in: StandIn,
}

/// # Transactions
impl Catalog {
    /// Begins a transaction that reads the tables as they are now.
    pub fn transaction(&self) -> Result<Transaction> {
        self.begin(self.shared.store.transaction())
    }

    fn begin(&self, store: StoreTransaction) -> Result<Transaction> {
        let schema = self.schema(&store.view())?;
        Ok(Transaction {
            catalog: self.clone(),
            committed_schema: schema.clone(),
            schema,
            journal: Journal::new(store),
            keys: GeneratedKeys::default(),
            pairs: Vec::new(),
            stand_in: StandIn::default(),
        })
    }

    /// Runs `work` in a transaction and commits it. After a conflict, runs it again in a new one, so
    /// `work` should have no other effects.
    ///
    /// # Errors
    ///
    /// An error from `work` discards the transaction. [`ErrorKind::Conflict`] is returned only when
    /// [`Db::transact`](stepwell::Db::transact) would give up.
    pub fn transact<T, E: From<Error>>(
        &self,
        mut work: impl FnMut(&mut Transaction) -> Result<T, E>,
    ) -> Result<T, E> {
        // Other transactions avoid the keys that an attempt has generated until it has committed.
        let mut keys = GeneratedKeys::default();
        self.shared.store.transact_owned(|store| {
            keys = GeneratedKeys::default();
            let mut transaction = self.begin(store)?;
            let answer = work(&mut transaction);
            // If `work` has failed on the stand-in, this tells why.
            transaction.stand_in.check_unused()?;
            let answer = answer?;
            keys = transaction.keys;
            Ok((answer, transaction.journal.into_store()?))
        })
    }
}

/// # Writing
///
/// Each of these runs the [`Transaction`] method of its name in a transaction of its own, and fails as
/// that does.
impl Catalog {
    /// Adds a row.
    pub fn insert(&self, table: &str, row: impl IntoValues) -> Result<()> {
        let row = row.into_values();
        self.transact(|transaction| transaction.insert(table, &row[..]))
    }

    /// Adds rows that may leave columns out, or be duplicates.
    pub fn insert_with(&self, insert: &Insert) -> Result<Written> {
        self.transact(|transaction| transaction.insert_with(insert))
    }

    /// Sets columns in the rows that pass `filter`, and returns how many rows those are.
    pub fn update(
        &self,
        table: &str,
        filter: Filter,
        changes: impl IntoIterator<Item = (impl AsRef<str>, impl Into<Value>)>,
    ) -> Result<u64> {
        self.update_with(table, filter, changes)
    }

    /// Like [`update`](Self::update), with values that are computed from each row.
    pub fn update_with(
        &self,
        table: &str,
        filter: Filter,
        changes: impl IntoIterator<Item = (impl AsRef<str>, impl Into<Expr>)>,
    ) -> Result<u64> {
        let update = update(table, filter, changes);
        self.transact(|transaction| {
            Ok(transaction.write(&update, Bindings::BUILDER, KeepPlan::No)?.rows)
        })
    }

    /// Removes the rows that pass `filter`, and returns how many those are.
    pub fn delete(&self, table: &str, filter: Filter) -> Result<u64> {
        self.transact(|transaction| transaction.delete(table, filter.clone()))
    }
}

fn update(
    table: &str,
    filter: Filter,
    changes: impl IntoIterator<Item = (impl AsRef<str>, impl Into<Expr>)>,
) -> Write {
    let changes = changes.into_iter().map(|(name, new)| (name.as_ref().into(), new.into()));
    Write::new(table, Action::Update { filter: filter.0, changes: changes.collect() })
}

impl Transaction {
    /// Adds a row, which has a value for each column of `table` in their order. A null stands for a
    /// [generated key](Table::generated_key).
    ///
    /// # Errors
    ///
    /// [`ErrorKind::NotFound`] for an unknown table, [`ErrorKind::InvalidArgument`] for too few or too
    /// many values, [`ErrorKind::WrongType`], [`ErrorKind::Null`], [`ErrorKind::Duplicate`] and
    /// [`ErrorKind::TooLarge`].
    pub fn insert(&mut self, table: &str, row: impl IntoValues) -> Result<()> {
        self.insert_values(table, row.into_values())
    }

    fn insert_values(&mut self, table: &str, row: Vec<Value>) -> Result<()> {
        let table = self.schema.table(table)?.clone();
        table.check_width(row.len())?;
        self.writer(&table).insert(row)
    }

    /// Adds all the rows of `insert`, or after an error none.
    ///
    /// # Errors
    ///
    /// Those of [`insert`](Self::insert) and [`update_with`](Self::update_with).
    pub fn insert_with(&mut self, insert: &Insert) -> Result<Written> {
        self.write(&insert.0, Bindings::BUILDER, KeepPlan::No)
    }

    /// Gives each named column its new value, in the rows that pass `filter`. Returns how many rows
    /// those are. Columns of the primary key can change too.
    ///
    /// # Errors
    ///
    /// Those of [`insert`](Self::insert) and of [`Catalog::query`].
    pub fn update(
        &mut self,
        table: &str,
        filter: Filter,
        changes: impl IntoIterator<Item = (impl AsRef<str>, impl Into<Value>)>,
    ) -> Result<u64> {
        self.update_with(table, filter, changes)
    }

    /// Like [`update`](Self::update), with values that are computed from each row as it was before.
    /// Keys must be unique once all rows have changed, so `col("id") + 1` can renumber them.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Overflow`], and those of [`update`](Self::update).
    pub fn update_with(
        &mut self,
        table: &str,
        filter: Filter,
        changes: impl IntoIterator<Item = (impl AsRef<str>, impl Into<Expr>)>,
    ) -> Result<u64> {
        Ok(self.write(&update(table, filter, changes), Bindings::BUILDER, KeepPlan::No)?.rows)
    }

    /// Removes the rows that pass `filter`, and returns how many those are.
    ///
    /// # Errors
    ///
    /// Those of [`Catalog::query`].
    pub fn delete(&mut self, table: &str, filter: Filter) -> Result<u64> {
        let delete = Write::new(table, Action::Delete { filter: filter.0 });
        Ok(self.write(&delete, Bindings::BUILDER, KeepPlan::No)?.rows)
    }

    /// Makes all of the changes or none.
    pub(crate) fn write(
        &mut self,
        write: &Write,
        bindings: Bindings<'_>,
        keep: KeepPlan,
    ) -> Result<Written> {
        let prepared = PreparedWrite::new(self.environment(bindings), write, keep)?;
        let table = prepared.table().clone();
        prepared.apply(&mut self.writer(&table))
    }

    fn writer<'a>(&'a mut self, table: &'a TableLayout) -> TableWriter<'a> {
        let Self { catalog, journal, keys, pairs, .. } = self;
        let is_uncommitted = table.primary.space.id > self.committed_schema.last_space;
        TableWriter { catalog, journal, keys, pairs, table, is_uncommitted }
    }

    /// Changes the schema, which the commit stores along with the rows. Returns false if there was nothing to do.
    pub(crate) fn change(&mut self, change: &Change, dialect: Dialect) -> Result<bool> {
        let (mut schema, build) = (Schema::clone(&self.schema), Build::begin());
        let prefix = &self.catalog.shared.prefix;
        if !(Editor { schema: &mut schema, prefix, dialect }).apply(change, build.token)? {
            return Ok(false);
        }
        if self.committed_schema.generation == 0 && !self.changes_schema() {
            check_unused(&self.view(), prefix)?;
        }
        let mut filled = Ok(());
        if let Change::CreateIndex { .. } = change {
            filled = build.fill_at_once(&mut self.journal.store, &schema);
            if filled.is_ok() {
                build.finish(&mut schema)?;
            } else {
                // The entries so far go the way of a dropped index's.
                schema.tables.clone_from(&self.schema.tables);
                schema.dropped.push(schema.last_space);
            }
        }

        self.schema = Arc::new(schema);
        filled.map(|()| true)
    }

    fn changes_schema(&self) -> bool {
        !Arc::ptr_eq(&self.schema, &self.committed_schema)
    }

    pub(crate) fn tables(&self) -> Vec<Table> {
        self.schema.definitions()
    }

    fn view(&self) -> View<'_> {
        self.journal.store.view()
    }

    pub(crate) fn environment<'a>(&'a self, bindings: Bindings<'a>) -> Environment<'a> {
        self.catalog.environment(&self.journal.store, &self.schema, bindings)
    }

    fn rows(&self, query: &Select, bindings: Bindings<'_>, purpose: Purpose) -> Result<Rows<'_>> {
        Rows::new(self.view(), bind_query(self.environment(bindings), query, purpose, None)?.0)
    }

    pub(crate) fn query_bound(&self, query: &Select, bindings: Bindings<'_>) -> Result<Rows<'_>> {
        self.rows(query, bindings, Purpose::Read)
    }

    /// As [`Catalog::get`].
    pub fn get(&self, table: &str, key: impl IntoValues) -> Result<Option<Row>> {
        Row::fetch(&self.view(), self.schema.table(table)?, &mut key.into_values())
    }

    /// As [`Catalog::query`].
    pub fn query(&self, query: &Query) -> Result<Rows<'_>> {
        self.query_bound(&query.0, Bindings::BUILDER)
    }

    /// As [`Catalog::count`].
    pub fn count(&self, query: &Query) -> Result<u64> {
        self.rows(&query.0, Bindings::BUILDER, Purpose::Count)?.total()
    }

    /// The store's transaction, through which your own keys can change along with the rows.
    ///
    /// On a B+ tree, use [`btree_store`](Self::btree_store). There this returns a stand-in whose reads
    /// and writes all fail, and the commit then fails with [`ErrorKind::InvalidArgument`].
    pub fn store(&mut self) -> &mut stepwell::Transaction {
        match &mut self.journal.store {
            StoreTransaction::Lsm(store) => store,
            StoreTransaction::Btree(_) => self.stand_in.lend(),
        }
    }

    /// The B+ tree's transaction, through which your own keys can change along with the rows. `None`
    /// unless the catalog is from [`Catalog::open_btree`].
    pub fn btree_store(&mut self) -> Option<&mut stepwell_btree::Transaction> {
        match &mut self.journal.store {
            StoreTransaction::Lsm(_) => None,
            StoreTransaction::Btree(store) => Some(store),
        }
    }

    /// Applies the writes. They would survive a crash of the process.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Conflict`], with nothing applied, if the schema or anything that was read has
    /// changed. [`ErrorKind::TooLarge`] if a write took the transaction over the store's limit.
    pub fn commit(self) -> Result<()> {
        self.stand_in.check_unused()?;
        // A change to the schema is always synced.
        if self.changes_schema() {
            self.commit_sync()
        } else {
            Ok(self.journal.into_store()?.commit()?)
        }
    }

    /// Like [`commit`](Self::commit), and waits until the writes would survive a power cut.
    pub fn commit_sync(self) -> Result<()> {
        self.stand_in.check_unused()?;
        let changes_schema = self.changes_schema();
        let mut store = self.journal.into_store()?;
        if changes_schema {
            self.catalog.store_schema(&mut store, &mut Schema::clone(&self.schema))?;
        }
        store.commit_sync()?;
        if self.schema.dropped != self.committed_schema.dropped {
            // The commit stands either way. If this fails, the next sweep does its work.
            _ = self.catalog.sweep();
        }
        Ok(())
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").field("store", &self.journal.store).finish_non_exhaustive()
    }
}
