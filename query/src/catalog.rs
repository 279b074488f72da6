//! The handle to the tables under one prefix.

use std::fmt;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use arc_swap::ArcSwap;

use crate::bind::{Bindings, Environment, Purpose, bind_query};
use crate::convert::IntoValues;
use crate::definition::Table;
use crate::error::{Error, ErrorKind, Result};
use crate::explain::Plan;

use crate::by_space::BySpace;
use crate::prefixes::check_unused;
use crate::query::Query;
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
    /// `None` for the system's temporary folder.
    pub(crate) spill_folder: Option<Arc<PathBuf>>,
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
    /// Opens the tables whose keys start with `prefix`. There are none at first. Keep your own keys
    /// out of the prefix.
    ///
    /// If the database is writable, this also finishes the drops and removes the half-built indexes
    /// that a crash left.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Incompatible`] if the database does not order keys bytewise, or the prefix holds
    /// other keys or a newer format, or it has no catalog yet and another catalog's prefix begins it or
    /// begins with it. [`ErrorKind::InvalidArgument`] if the prefix is empty.
    pub fn open(db: &stepwell::Db, prefix: impl AsRef<[u8]>) -> Result<Self> {
        Self::open_in(Store::Lsm(db.clone()), prefix.as_ref())
    }

    /// Like [`open`](Self::open), on a B+ tree. The tables are stored as the same pairs, and differ only
    /// in the [limit](crate#limits) on a key.
    ///
    /// ```
    /// # let memory = stepwell::MemoryFileSystem::new();
    /// let tree = stepwell_btree::Options::new().file_system(memory).open("shop.db")?;
    /// let shop = stepwell_query::Catalog::open_btree(&tree, "shop/")?;
    /// assert!(shop.tables()?.is_empty());
    /// # Ok::<(), stepwell_query::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Those of `open`, and [`ErrorKind::TooLarge`] if the prefix leaves no room for a key.
    pub fn open_btree(tree: &stepwell_btree::Tree, prefix: impl AsRef<[u8]>) -> Result<Self> {
        Self::open_in(Store::Btree(tree.clone()), prefix.as_ref())
    }

    fn open_in(store: Store, prefix: &[u8]) -> Result<Self> {
        if prefix.is_empty() {
            return Err(Error::invalid("a catalog's prefix cannot be empty"));
        }
        let prefix = Prefix::new(prefix).with_max_key_len(store.max_key_len())?;
        check_bytewise(&store, &prefix)?;
        let shared = Shared {
            store,
            prefix,
            row_ids: BySpace::default(),
            taken_keys: BySpace::default(),
            schema: ArcSwap::default(),
        };
        let catalog = Self { shared: Arc::new(shared), spill_folder: None };
        let view = catalog.snapshot();
        if catalog.schema(&view)?.generation == 0 {
            check_unused(&view, &catalog.shared.prefix)?;
        }
        drop(view);
        let is_read_only = |error: &stepwell::Error| error.kind() == stepwell::ErrorKind::ReadOnly;
        match catalog.sweep() {
            Err(error) if !error.store_error().is_some_and(is_read_only) => Err(error),
            _ => Ok(catalog),
        }
    }

    /// Has this handle's queries spill into `folder`, not the system's temporary one.
    #[must_use]
    pub fn spill_to(mut self, folder: impl Into<PathBuf>) -> Self {
        let folder = folder.into();
        self.spill_folder = Some(Arc::new(std::path::absolute(&folder).unwrap_or(folder)));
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
        Environment { reader: reader.reader(), schema, spill_folder: &self.spill_folder, bindings }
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
        self.query_bound(query, Bindings::BUILDER)
    }

    pub(crate) fn query_bound(
        &self,
        query: &Query,
        bindings: Bindings<'_>,
    ) -> Result<Rows<'static>> {
        self.rows(query, bindings, Purpose::Read)
    }

    fn rows(
        &self,
        query: &Query,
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
        self.rows(query, Bindings::BUILDER, Purpose::Count)?.total()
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

/// Has the database sort some keys, in a transaction that is never committed. What counts is how a
/// comparator behaves, not its name.
fn check_bytewise(store: &Store, prefix: &Prefix) -> Result<()> {
    let start = prefix.unused();
    let longer = [&b"\0\0"[..], b"\0\xff", b"\x01\0\0\0\0\0\0\0\0", b"10", b"a ", b"aB", b"\xff\0"];
    let ends = (0..=u8::MAX).map(|byte| vec![byte]).chain(longer.map(Vec::from));
    let mut keys: Vec<_> = ends.map(|end| [&start[..], &end].concat()).collect();
    keys.sort();
    let mut probe = store.transaction();
    keys.iter().try_for_each(|key| probe.put(key, &[]))?;
    let mut cursor = probe.cursor_in(&keys[0]..=&keys[keys.len() - 1]);
    cursor.first()?;
    for key in &keys {
        if cursor.key() != Some(key) {
            let message = "tables need the bytewise comparator, and this database has another";
            return Err(Error::new(ErrorKind::Incompatible, message));
        }
        cursor.next()?;
    }
    Ok(())
}
