//! Writes that change rows and their index entries together.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use crate::catalog::Catalog;
use crate::convert::IntoValues;
#[cfg(doc)]
use crate::error::ErrorKind;
use crate::error::{Error, Result};
use crate::filter::Filter;
use crate::layout::{IndexLayout, Pair, TableLayout};
use crate::query::Query;
use crate::row::Row;
use crate::rows::Rows;
use crate::schema::Schema;
use crate::statement::Purpose;
use crate::value::Value;
use crate::view::View;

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
    schema: Arc<Schema>,
    store: stepwell::Transaction,
    /// Set if the store refused a write after it had taken part of a row.
    failure: Option<Error>,
    /// The pairs of the row that is being inserted, kept for their allocations.
    pairs: Vec<Pair>,
}

/// The writes of one update or delete, gathered so that they can be checked before any is made.
#[derive(Default)]
struct Changes {
    removed: Vec<Vec<u8>>,
    added: Vec<Pair>,
}

/// # Transactions
impl Catalog {
    /// Begins a transaction that reads the tables as they are now.
    pub fn transaction(&self) -> Result<Transaction> {
        let store = self.shared.db.transaction();
        let schema = self.schema(&View::Transaction(&store))?;
        Ok(Transaction { catalog: self.clone(), schema, store, failure: None, pairs: Vec::new() })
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
        /// Carries either kind of error through the store's loop.
        struct Failure<E>(E);
        impl<E: From<Error>> From<stepwell::Error> for Failure<E> {
            fn from(error: stepwell::Error) -> Self {
                Self(Error::from(error).into())
            }
        }
        let mut attempt = |store: &mut stepwell::Transaction| -> Result<T, E> {
            let mut transaction = self.transaction()?;
            let answer = work(&mut transaction)?;
            // The store's loop commits whichever transaction it finds here.
            *store = transaction.into_store()?;
            Ok(answer)
        };
        self.shared.db.transact(|store| attempt(store).map_err(Failure)).map_err(|Failure(e)| e)
    }
}

impl Transaction {
    /// Adds a row, which has a value for each column of `table` in their order.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::NotFound`] for an unknown table, [`ErrorKind::InvalidArgument`] for too few or too
    /// many values, [`ErrorKind::WrongType`], [`ErrorKind::Null`], [`ErrorKind::Duplicate`] and
    /// [`ErrorKind::TooLarge`].
    pub fn insert(&mut self, table: &str, row: impl IntoValues) -> Result<()> {
        self.insert_values(table, row.into_values())
    }

    fn insert_values(&mut self, table: &str, mut row: Vec<Value>) -> Result<()> {
        let table = self.schema.table(table)?;
        if row.len() != table.names.len() {
            let (name, columns, values) = (&table.name, table.names.len(), row.len());
            let message = format!("table {name:?} has {columns} columns, and the row has {values}");
            return Err(Error::invalid(message));
        }
        row.iter_mut().enumerate().try_for_each(|(column, value)| table.admit(column, value))?;
        if table.has_row_id() {
            row.push(self.catalog.next_row_id(table)?.into());
        }
        let count = 1 + table.indexes.len();
        self.pairs.resize_with(count.max(self.pairs.len()), Pair::default);
        for (index, pair) in table.all_indexes().zip(&mut self.pairs) {
            table.encode(index, &row, pair)?;
            let is_fresh = table.has_row_id() && table.is_primary(index);
            if !is_fresh && index.claims(&row) && self.store.contains_key(&pair.key)? {
                return Err(table.duplicate(index, &row));
            }
        }
        let written =
            self.pairs[..count].iter().try_for_each(|pair| self.store.put(&pair.key, &pair.value));
        self.doom_unless(written)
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
        let table = self.schema.table(table)?.clone();
        let mut assigned: Vec<(usize, Value)> = Vec::new();
        for (name, value) in changes {
            let (column, mut value) = (table.column(name.as_ref())?, value.into());
            if assigned.iter().any(|(other, _)| *other == column) {
                let message = format!("an update sets {}.{} twice", table.name, name.as_ref());
                return Err(Error::invalid(message));
            }
            table.admit(column, &mut value)?;
            assigned.push((column, value));
        }
        self.rewrite(&table, filter, Some(&assigned))
    }

    /// Removes the rows that pass `filter`, and returns how many those are.
    ///
    /// # Errors
    ///
    /// Those of [`Catalog::query`].
    pub fn delete(&mut self, table: &str, filter: Filter) -> Result<u64> {
        self.rewrite(&self.schema.table(table)?.clone(), filter, None)
    }

    /// Updates the rows, or deletes them if there is nothing to assign.
    fn rewrite(
        &mut self,
        table: &TableLayout,
        filter: Filter,
        assigned: Option<&[(usize, Value)]>,
    ) -> Result<u64> {
        let query = Query::new(&table.name).filter(filter);
        let mut rows =
            Rows::new(&self.catalog, self.view(), &self.schema, (&query, Purpose::Rewrite))?;
        let (mut changes, mut claimed, mut count) = (Changes::default(), HashSet::new(), 0);
        while let Some(old) = rows.advance()? {
            count += 1;
            let new = assigned.map(|assigned| {
                let mut new = old.to_vec();
                assigned.iter().for_each(|(column, value)| new[*column] = value.clone());
                new
            });
            for index in table.all_indexes() {
                let rows = (old, new.as_deref());
                self.gather(table, index, rows, &mut changes, &mut claimed)?;
            }
        }
        drop(rows);
        let Changes { removed, added } = changes;
        let written = (removed.iter().try_for_each(|key| self.store.delete(key))).and_then(|()| {
            added.iter().try_for_each(|pair| self.store.put(&pair.key, &pair.value))
        });
        self.doom_unless(written).map(|()| count)
    }

    fn gather(
        &self,
        table: &TableLayout,
        index: &IndexLayout,
        (old, new): (&[Value], Option<&[Value]>),
        changes: &mut Changes,
        claimed: &mut HashSet<Vec<u8>>,
    ) -> Result<()> {
        let (mut before, mut after) = (Pair::default(), Pair::default());
        // An index that is being built may not have the old row's entry yet, may be unable to hold
        // it, or may have given its key to another row.
        let is_present = match table.encode(index, old, &mut before) {
            encoded if index.build.is_none() => encoded.map(|()| true)?,
            Ok(()) => {
                self.store.get_with(&before.key, |value| value == before.value)? == Some(true)
            }
            Err(_) => false,
        };
        if let Some(new) = new {
            table.encode(index, new, &mut after)?;
            if after == before {
                return Ok(());
            }
            // Every row gets the same values, so a row that has this key now will keep it.
            let is_own = is_present && after.key == before.key;
            if !is_own
                && index.claims(new)
                && (self.store.contains_key(&after.key)? || !claimed.insert(after.key.clone()))
            {
                return Err(table.duplicate(index, new));
            }
        }
        if is_present && after.key != before.key {
            changes.removed.push(before.key);
        }
        changes.added.extend(new.map(|_| after));
        Ok(())
    }

    fn doom_unless(&mut self, written: stepwell::Result<()>) -> Result<()> {
        written.map_err(|error| self.failure.insert(error.into()).clone())
    }

    fn view(&self) -> View<'_> {
        View::Transaction(&self.store)
    }

    /// As [`Catalog::get`].
    pub fn get(&self, table: &str, key: impl IntoValues) -> Result<Option<Row>> {
        Row::fetch(&self.view(), self.schema.table(table)?, &mut key.into_values())
    }

    /// As [`Catalog::query`].
    pub fn query(&self, query: &Query) -> Result<Rows<'_>> {
        Rows::new(&self.catalog, self.view(), &self.schema, (query, Purpose::Read))
    }

    /// As [`Catalog::count`].
    pub fn count(&self, query: &Query) -> Result<u64> {
        Rows::new(&self.catalog, self.view(), &self.schema, (query, Purpose::Count))?.total()
    }

    /// The store's transaction, through which your own keys can change along with the rows.
    pub fn store(&mut self) -> &mut stepwell::Transaction {
        &mut self.store
    }

    /// Applies the writes. They would survive a crash of the process.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Conflict`], with nothing applied, if the schema or anything that was read has
    /// changed. [`ErrorKind::TooLarge`] if a write took the transaction over the store's limit.
    pub fn commit(self) -> Result<()> {
        Ok(self.into_store()?.commit()?)
    }

    /// Like [`commit`](Self::commit), and waits until the writes would survive a power cut.
    pub fn commit_sync(self) -> Result<()> {
        Ok(self.into_store()?.commit_sync()?)
    }

    fn into_store(self) -> Result<stepwell::Transaction> {
        self.failure.map_or(Ok(self.store), Err)
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").field("store", &self.store).finish_non_exhaustive()
    }
}
