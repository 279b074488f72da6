//! What a caller gets who asks a B+ tree's transaction for the LSM tree's.

use stepwell::{MemoryFileSystem, Options};

use crate::error::{Error, Result};

#[derive(Default)]
pub(crate) struct StandIn(Option<Box<stepwell::Transaction>>);

impl StandIn {
    /// A transaction of a closed database, so that each read and write fails.
    pub(crate) fn lend(&mut self) -> &mut stepwell::Transaction {
        self.0.get_or_insert_with(|| {
            let db = Options::new().file_system(MemoryFileSystem::new()).open("stand-in");
            let db = db.expect("a new database in memory makes no call that can fail");
            // It is closed whatever this returns.
            _ = db.close();
            Box::new(db.transaction())
        })
    }

    /// Fails if it was ever lent, since the caller may have ignored its errors.
    pub(crate) fn check_unused(&self) -> Result<()> {
        if self.0.is_some() {
            return Err(Error::invalid(
                "`Transaction::store` was called, but these tables are on a B+ tree: \
                 use `Transaction::btree_store`. Nothing was committed",
            ));
        }
        Ok(())
    }
}
