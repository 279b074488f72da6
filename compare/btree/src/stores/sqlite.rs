//! SQLite, with a write-ahead log. Unsynced is `synchronous = NORMAL`, which syncs only at a
//! checkpoint and promises what Stepwell does. `sqlite-off` has `OFF` in its place, which never
//! syncs, so that a power cut may corrupt the database.

use std::path::Path;

use rusqlite::Connection;

use super::store::{Durability, Store};
use crate::data::{Digest, Key, Values};
use crate::error::Result;

/// Stepwell's default for the log between checkpoints, 64 MiB, in pages of 4 KiB. SQLite's own
/// default of 1000 pages would make a checkpoint of nearly every large commit.
const CHECKPOINT_PAGES: usize = 16_384;

pub struct Sqlite {
    connection: Connection,
    /// The value of `synchronous` for unsynced commits.
    unsynced: &'static str,
}

pub fn open(dir: &Path, cache_size: usize, unsynced: &'static str) -> Result<Sqlite> {
    let connection = Connection::open(dir.join("pairs.sqlite"))?;
    connection.execute_batch(&format!(
        "PRAGMA locking_mode = EXCLUSIVE;
         PRAGMA journal_mode = WAL;
         PRAGMA wal_autocheckpoint = {CHECKPOINT_PAGES};
         PRAGMA cache_size = -{};
         CREATE TABLE IF NOT EXISTS pairs (key BLOB PRIMARY KEY, value BLOB) WITHOUT ROWID;",
        cache_size / 1024
    ))?;
    Ok(Sqlite { connection, unsynced })
}

impl Store for Sqlite {
    fn insert(
        &self,
        keys: &[Key],
        values: &Values,
        per_commit: usize,
        durability: Durability,
    ) -> Result {
        let synchronous = match durability {
            Durability::Synced => "FULL",
            Durability::Unsynced => self.unsynced,
        };
        self.connection.pragma_update(None, "synchronous", synchronous)?;
        let (mut begin, mut commit) =
            (self.connection.prepare("BEGIN")?, self.connection.prepare("COMMIT")?);
        let mut insert = self.connection.prepare("INSERT OR REPLACE INTO pairs VALUES (?, ?)")?;
        for keys in keys.chunks(per_commit) {
            if let [key] = keys {
                insert.execute((key, values.of(key)))?;
                continue;
            }
            begin.execute(())?;
            for key in keys {
                insert.execute((key, values.of(key)))?;
            }
            commit.execute(())?;
        }
        Ok(())
    }

    fn load(&self, keys: &[Key], values: &Values) -> Result {
        self.insert(keys, values, keys.len(), Durability::Synced)
    }

    fn settle(&self) -> Result {
        Ok(self
            .connection
            .execute_batch("PRAGMA synchronous = FULL; PRAGMA wal_checkpoint(RESTART)")?)
    }

    fn get(&self, keys: &[Key]) -> Result<Digest> {
        let (_transaction, mut digest) =
            (self.connection.unchecked_transaction()?, Digest::default());
        let mut select = self.connection.prepare("SELECT value FROM pairs WHERE key = ?")?;
        for key in keys {
            if let Some(row) = select.query([key])?.next()? {
                digest.add(key, row.get_ref(0)?.as_blob()?);
            }
        }
        Ok(digest)
    }

    fn scan(&self, starts: &[Key], limit: usize) -> Result<Digest> {
        let (_transaction, mut digest) =
            (self.connection.unchecked_transaction()?, Digest::default());
        let mut select =
            self.connection.prepare("SELECT key, value FROM pairs WHERE key >= ? ORDER BY key")?;
        for start in starts {
            let mut rows = select.query([start])?;
            for _ in 0..limit {
                let Some(row) = rows.next()? else { break };
                digest.add(row.get_ref(0)?.as_blob()?, row.get_ref(1)?.as_blob()?);
            }
        }
        Ok(digest)
    }

    fn close(self: Box<Self>) -> Result {
        Ok(self.connection.close().map_err(|(_, error)| error)?)
    }
}
