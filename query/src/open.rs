//! Opening a catalog: checking the database and the prefix, and cleaning up after a crash.

use crate::catalog::Catalog;
use crate::error::{Error, ErrorKind, Result};
use crate::prefixes::check_unused;
use crate::space::Prefix;
use crate::store::{Readable, Store};

/// # Opening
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
        let catalog = Self::new(store, prefix);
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
