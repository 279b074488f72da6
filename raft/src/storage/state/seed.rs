//! Makes a state machine out of an existing database.

use std::io;
use std::path::Path;

use openraft::type_config::alias::LogIdOf;
use openraft::{RaftTypeConfig, StoredMembership};
use stepwell::{Db, WriteBatch};

use super::checkpoint::read_every_block;
use super::data::DATA;
use super::records;
use crate::error::invalid_data;
use crate::request::RESERVED_PREFIX;
use crate::storage::directory::Directory;
use crate::storage::format;

/// Gives the state machine in `dir`, which must not be open, the pairs of `source`, which it only reads.
///
/// They count as the effect of the entry `log_id`, which no log has. So every other node needs a
/// snapshot, and gets the pairs with it.
pub(crate) fn replace_with_copy<C: RaftTypeConfig>(
    dir: &Directory,
    source: &Path,
    log_id: LogIdOf<C>,
    membership: C::Membership,
) -> io::Result<()> {
    let source = open_source(dir, source)?;
    // Every other node would refuse a damaged table, in each snapshot for ever.
    read_every_block(&source)?;
    let data = dir.child(DATA);
    data.clear()?;
    source.checkpoint(data.path())?;
    // The nodes' copies would go different ways under one name for their history.
    let db = dir.options().keep_changes(0).open(data.path())?;
    if format::is_marked(&db, &records::format_key())? {
        // It is the data or a backup of a node, with the records of another cluster.
        db.delete_range(RESERVED_PREFIX..)?;
    }
    let mut batch = WriteBatch::new();
    format::mark(&mut batch, &records::format_key());
    records::put_applied::<C>(&mut batch, &log_id)?;
    records::put_membership::<C>(&mut batch, &StoredMembership::new(Some(log_id), membership))?;
    db.write_sync(&batch)?;
    Ok(db.close()?)
}

/// Fails as [`replace_with_copy`] would for a `source` that cannot be used, and changes nothing.
pub(crate) fn check_seed(dir: &Directory, source: &Path) -> io::Result<()> {
    open_source(dir, source).map(drop)
}

fn open_source(dir: &Directory, source: &Path) -> io::Result<Db> {
    let path = source.display();
    if dir.child(DATA).contains(source) {
        return Err(invalid_data(format!("{path} is where the node keeps its own copy")));
    }
    let db = dir.options().read_only(true).open(source)?;
    let has_reserved_keys = db.prefix(RESERVED_PREFIX).keys().next().transpose()?.is_some();
    if has_reserved_keys && !format::is_marked(&db, &records::format_key())? {
        return Err(invalid_data(format!(
            "{path} has keys that start with 33 bytes of 0xff, which a cluster reserves"
        )));
    }
    Ok(db)
}
