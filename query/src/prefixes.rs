//! Finding the catalogs in a database, and keeping their prefixes apart.

use crate::catalog::Catalog;
use crate::error::{Error, ErrorKind, Result};
use crate::schema::{Header, prefix_in_use};
use crate::space::Prefix;
use crate::store::{Cursor, Readable, Store, View};

impl Catalog {
    /// The prefix of every catalog in `db` that has ever had a table. This reads all keys that are no
    /// catalog's.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Store`] if the database cannot be read.
    pub fn prefixes(db: &stepwell::Db) -> Result<Vec<Vec<u8>>> {
        prefixes_in(&Store::Lsm(db.clone()))
    }

    /// Like [`prefixes`](Self::prefixes), for a B+ tree.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Store`] if the tree cannot be read.
    pub fn btree_prefixes(tree: &stepwell_btree::Tree) -> Result<Vec<Vec<u8>>> {
        prefixes_in(&Store::Btree(tree.clone()))
    }
}

fn prefixes_in(store: &Store) -> Result<Vec<Vec<u8>>> {
    let (mut cursor, mut found) = (store.uncached().cursor_in(..), Vec::new());
    cursor.first()?;
    while let Some(prefix) = next_catalog(&mut cursor, &[])? {
        let (header, end) = (prefix.header.clone(), prefix.spaces().end);
        cursor.seek_ge(&end)?;
        found.push(prefix.bytes);
        // Under another comparator the seek can go back, and no catalog can be opened.
        if cursor.key().is_some_and(|key| key <= &header[..]) {
            break;
        }
    }
    found.sort();
    Ok(found)
}

/// Moves on to a header, among the keys that start with `within`.
fn next_catalog(cursor: &mut Cursor, within: &[u8]) -> Result<Option<Prefix>> {
    while let Some((key, value)) = cursor.entry().filter(|(key, _)| key.starts_with(within)) {
        if Header::has_magic(value)
            && let Some(prefix) = Prefix::of_header(key)
        {
            return Ok(Some(prefix));
        }
        cursor.next()?;
    }
    Ok(None)
}

/// Whether a first table can be created under `prefix`. Catalogs that exist are not checked, so they
/// open wherever they are.
pub(crate) fn check_unused(view: &View<'_>, prefix: &Prefix) -> Result<()> {
    let overlap = |other: &Prefix| {
        let [own, other] = [prefix, other].map(|prefix| prefix.bytes.escape_ascii());
        let message = format!(
            "the prefix \"{own}\" overlaps that of the catalog \"{other}\": no prefix can begin another"
        );
        Err(Error::new(ErrorKind::Incompatible, message))
    };
    for len in 1..prefix.bytes.len() {
        let shorter = Prefix::new(&prefix.bytes[..len]);
        if view.get_with(&shorter.header, Header::has_magic)? == Some(true) {
            return overlap(&shorter);
        }
    }
    let mut cursor = view.cursor_in(&prefix.bytes..);
    cursor.first()?;
    if let Some(longer) = next_catalog(&mut cursor, &prefix.bytes)? {
        return overlap(&longer);
    }
    let mut cursor = view.cursor_in(prefix.spaces());
    cursor.first()?;
    cursor.key().map_or(Ok(()), |_| Err(prefix_in_use(prefix)))
}
