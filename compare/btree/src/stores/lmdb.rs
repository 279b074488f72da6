//! LMDB. Unsynced is `MDB_NOSYNC`: a commit survives a crash of the process, but a power cut may
//! corrupt the database. `MDB_WRITEMAP` is off: it speeds up large unsynced commits, but slows
//! synced ones by more.

use std::ops::Bound;
use std::path::Path;

use heed::types::Bytes;
use heed::{CommitOrAbort, Database, Env, EnvFlags, EnvOpenOptions, FlagSetMode, PutFlags};

use super::store::{Durability, Store};
use crate::data::{Digest, Key, Values};
use crate::error::Result;

/// Address space only: several times what the most pairs that can be asked for would take.
const MAP_SIZE: u64 = 64 << 30;

pub fn open(dir: &Path) -> Result<Env> {
    let mut options = EnvOpenOptions::new();
    options.map_size(usize::try_from(MAP_SIZE)?);
    // SAFETY: the directory is this run's own, so nothing else changes the mapped file.
    Ok(unsafe { options.open(dir)? })
}

/// The unnamed database, which every environment has.
fn pairs(env: &Env) -> Result<Database<'_, Bytes, Bytes>> {
    let opened = env.open_databases_and_commit(env.read_txn()?, |opener, transaction| {
        opener.open_database(transaction, None).map(CommitOrAbort::<_, ()>::Commit)
    })?;
    Ok(opened.commit().flatten().ok_or("the unnamed database is missing")?)
}

impl Store for Env {
    fn insert(
        &self,
        keys: &[Key],
        values: &Values,
        per_commit: usize,
        durability: Durability,
    ) -> Result {
        let mode = match durability {
            Durability::Synced => FlagSetMode::Disable,
            Durability::Unsynced => FlagSetMode::Enable,
        };
        // SAFETY: only this thread uses the environment, and no run reads it after a power cut.
        unsafe { self.set_flags(EnvFlags::NO_SYNC, mode)? };
        let pairs = pairs(self)?;
        for keys in keys.chunks(per_commit) {
            let mut transaction = self.write_txn()?;
            for key in keys {
                pairs.put(&mut transaction, key, values.of(key))?;
            }
            transaction.commit()?;
        }
        Ok(())
    }

    fn load(&self, keys: &[Key], values: &Values) -> Result {
        let pairs = pairs(self)?;
        let mut transaction = self.write_txn()?;
        for key in keys {
            pairs.put_with_flags(&mut transaction, PutFlags::APPEND, key, values.of(key))?;
        }
        Ok(transaction.commit()?)
    }

    fn settle(&self) -> Result {
        Ok(self.force_sync()?)
    }

    fn get(&self, keys: &[Key]) -> Result<Digest> {
        let pairs = pairs(self)?;
        let (transaction, mut digest) = (self.read_txn()?, Digest::default());
        for key in keys {
            if let Some(value) = pairs.get(&transaction, key)? {
                digest.add(key, value);
            }
        }
        Ok(digest)
    }

    fn scan(&self, starts: &[Key], limit: usize) -> Result<Digest> {
        let pairs = pairs(self)?;
        let (transaction, mut digest) = (self.read_txn()?, Digest::default());
        for start in starts {
            let range = (Bound::Included(&start[..]), Bound::Unbounded);
            for pair in pairs.range(&transaction, &range)?.take(limit) {
                let (key, value) = pair?;
                digest.add(key, value);
            }
        }
        Ok(digest)
    }

    fn close(self: Box<Self>) -> Result {
        self.prepare_for_closing().wait();
        Ok(())
    }
}
