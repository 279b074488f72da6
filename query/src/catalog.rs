//! The handle to the tables under one prefix.

use std::fmt;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use arc_swap::ArcSwap;

use crate::bind::{Bindings, Environment, Purpose, bind_query};
use crate::by_space::BySpace;
use crate::convert::IntoValues;
use crate::definition::Table;
#[cfg(doc)]
use crate::error::ErrorKind;
use crate::error::Result;
use crate::expr::Select;
use crate::query::Query;
use crate::query_plan::Plan;
use crate::row::Row;
use crate::rows::Rows;
use crate::schema::{self, Header, Schema};
use crate::space::Prefix;
use crate::store::{Readable, Store, View};

/// The tables in a database, with their indexes.
///
/// Clones share their state, and any number of threads may use them at once. Each call is a
/// transaction or a snapshot of its own: use [`transact`](Self::transact) to group several. Any call
/// can fail with [`ErrorKind::Store`] or [`ErrorKind::Corruption`].
///
/// The [crate's front page](crate) has an example.
#[derive(Clone)]
pub struct Catalog {
    pub(crate) shared: Arc<Shared>,
    /// `None` for the system's temporary directory.
    pub(crate) spill_directory: Option<Arc<PathBuf>>,
}

pub(crate) struct Shared {
    pub(crate) store: Store,
    pub(crate) prefix: Prefix,
    /// What is left of each table's block of hidden row ids.
    pub(crate) row_ids: BySpace<Range<i64>>,
    /// The greatest generated key that open transactions have taken.
    pub(crate) taken_keys: BySpace<Weak<AtomicI64>>,
    /// The newest that has been seen. Another handle may have changed it since.
    schema: ArcSwap<KnownSchema>,
}

#[derive(Default)]
struct KnownSchema {
    schema: Arc<Schema>,
    /// The last [sequence](View::sequence) at which the store was seen to have it, or 0.
    seen_at: AtomicU64,
}

impl Catalog {
    /// Reads nothing yet.
    pub(crate) fn new(store: Store, prefix: Prefix) -> Self {
        let shared = Shared {
            store,
            prefix,
            row_ids: BySpace::default(),
            taken_keys: BySpace::default(),
            schema: ArcSwap::default(),
        };
        Self { shared: Arc::new(shared), spill_directory: None }
    }

    /// Sets the directory in which this handle's queries make temporary files when they are over their
    /// memory budget. It is the system's temporary directory by default.
    #[must_use]
    pub fn spill_to(mut self, folder: impl Into<PathBuf>) -> Self {
        let directory = folder.into();
        let absolute = std::path::absolute(&directory).unwrap_or(directory);
        self.spill_directory = Some(Arc::new(absolute));
        self
    }

    /// The definition of every table, in order of name.
    pub fn tables(&self) -> Result<Vec<Table>> {
        Ok(self.schema(&self.snapshot())?.definitions())
    }

    /// The definition of the table `name`, if there is one.
    pub fn table(&self, name: &str) -> Result<Option<Table>> {
        Ok(self.schema(&self.snapshot())?.tables.get(name).map(|table| table.definition()))
    }

    pub(crate) fn snapshot(&self) -> View<'static> {
        self.shared.store.snapshot()
    }

    /// The schema as `view` sees it. A transaction that has asked conflicts with any change to it.
    pub(crate) fn schema(&self, view: &View<'_>) -> Result<Arc<Schema>> {
        let Shared { prefix, schema: newest, .. } = &*self.shared;
        let (known, sequence) = (newest.load(), view.sequence());
        if sequence != 0 && known.seen_at.load(Relaxed) == sequence {
            return Ok(known.schema.clone());
        }
        let header = view.get_with(&prefix.header, |header| Header::read(header, prefix))?;
        let Some(header) = header.transpose()? else { return Ok(Arc::default()) };
        if known.schema.generation == header.generation {
            if sequence != 0 {
                known.seen_at.store(sequence, Relaxed);
            }
            return Ok(known.schema.clone());
        }
        let decode = |bytes: &[u8]| Schema::decode(bytes, header, prefix);
        let schema = view.get_with(prefix.schema(), decode)?.flatten();
        let schema = Arc::new(schema.ok_or_else(schema::damaged_catalog)?);
        self.remember(&schema);
        Ok(schema)
    }

    pub(crate) fn remember(&self, schema: &Arc<Schema>) {
        let new = Arc::new(KnownSchema { schema: schema.clone(), seen_at: AtomicU64::new(0) });
        self.shared.schema.rcu(|newest| {
            Arc::clone(if schema.generation > newest.schema.generation { &new } else { newest })
        });
    }

    pub(crate) fn environment<'a>(
        &'a self,
        reader: &'a impl Readable,
        schema: &'a Schema,
        bindings: Bindings<'a>,
    ) -> Environment<'a> {
        Environment {
            reader: reader.reader(),
            schema,
            spill_directory: &self.spill_directory,
            bindings,
        }
    }
}

/// # Reading
impl Catalog {
    /// The row of `table` whose primary key has the values in `key`.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::NotFound`] for an unknown table, [`ErrorKind::WrongType`], and
    /// [`ErrorKind::InvalidArgument`] unless `key` has a value for each column of a primary key.
    pub fn get(&self, table: &str, key: impl IntoValues) -> Result<Option<Row>> {
        let view = self.snapshot();
        Row::fetch(&view, self.schema(&view)?.table(table)?, &mut key.into_values())
    }

    /// Plans `query`, and returns its rows as they are now. They are read as the iterator advances.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::NotFound`] for an unknown table, column or index, [`ErrorKind::WrongType`] for a
    /// comparison of two types, and [`ErrorKind::InvalidArgument`] for an ambiguous name or a hint
    /// that cannot be followed. An expression can also fail for a row, as that is read.
    pub fn query(&self, query: &Query) -> Result<Rows<'static>> {
        self.query_bound(&query.0, Bindings::BUILDER)
    }

    pub(crate) fn query_bound(
        &self,
        query: &Select,
        bindings: Bindings<'_>,
    ) -> Result<Rows<'static>> {
        self.rows(query, bindings, Purpose::Read)
    }

    fn rows(
        &self,
        query: &Select,
        bindings: Bindings<'_>,
        purpose: Purpose,
    ) -> Result<Rows<'static>> {
        let view = self.snapshot();
        let schema = self.schema(&view)?;
        let (statement, _) =
            bind_query(self.environment(&view, &schema, bindings), query, purpose, None)?;
        Rows::new(view, statement)
    }

    /// How many rows `query` has. It reads only the columns that its filters need, and fails as
    /// [`query`](Self::query) does.
    pub fn count(&self, query: &Query) -> Result<u64> {
        self.rows(&query.0, Bindings::BUILDER, Purpose::Count)?.total()
    }

    /// How `query` would be run, without running more than its subqueries. It fails as [`query`](Self::query) does.
    pub fn explain(&self, query: &Query) -> Result<Plan> {
        Ok(self.query(query)?.explain())
    }
}

impl fmt::Debug for Catalog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let prefix = String::from_utf8_lossy(&self.shared.prefix.bytes);
        f.debug_struct("Catalog").field("db", &self.shared.store).field("prefix", &prefix).finish()
    }
}
