//! Finding the catalog in a database.

use stepwell_query::Catalog;
use stepwell_tools::escape;
use stepwell_tools::exit::{Failure, Outcome};

use crate::sql::failure::failure;
use crate::store::Store;

/// Where the first table of a database goes, unless `--prefix` says otherwise.
pub(super) const DEFAULT: &[u8] = b"sql/";
/// The most prefixes that a message lists.
const LISTED: usize = 20;

/// The prefix of the only catalog, if there is one.
pub(super) fn find(store: &Store) -> Outcome<Option<Vec<u8>>> {
    let found = match store {
        Store::Lsm(opened) => Catalog::prefixes(&opened.db),
        Store::Btree(tree) => Catalog::btree_prefixes(tree),
    };
    let mut prefixes = found.map_err(failure)?;
    let count = prefixes.len();
    if count < 2 {
        return Ok(prefixes.pop());
    }
    let mut message = format!("the database has {count} catalogs; choose one with --prefix:");
    for prefix in prefixes.iter().take(LISTED) {
        message += &format!("\n  {}", escape::text(prefix));
    }
    if count > LISTED {
        message += &format!("\n  and {} more", count - LISTED);
    }
    Err(Failure::usage(message))
}
