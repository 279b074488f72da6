//! redb. Unsynced is `Durability::None`, which promises less than the others: even a crash of the
//! process loses every commit since the last synced one.

use std::ops::Bound;
use std::path::Path;

use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};

use super::store::{Durability, Store};
use crate::data::{Digest, Key, Values};
use crate::error::Result;

const PAIRS: TableDefinition<&[u8], &[u8]> = TableDefinition::new("pairs");

pub fn open(dir: &Path, cache_size: usize) -> Result<Database> {
    Ok(Database::builder().set_cache_size(cache_size).create(dir.join("pairs.redb"))?)
}

impl Store for Database {
    fn insert(
        &self,
        keys: &[Key],
        values: &Values,
        per_commit: usize,
        durability: Durability,
    ) -> Result {
        for keys in keys.chunks(per_commit) {
            let mut transaction = self.begin_write()?;
            transaction.set_durability(match durability {
                Durability::Synced => redb::Durability::Immediate,
                Durability::Unsynced => redb::Durability::None,
            })?;
            let mut table = transaction.open_table(PAIRS)?;
            for key in keys {
                table.insert(&key[..], values.of(key))?;
            }
            drop(table);
            transaction.commit()?;
        }
        Ok(())
    }

    fn load(&self, keys: &[Key], values: &Values) -> Result {
        let transaction = self.begin_write()?;
        let mut table = transaction.open_table(PAIRS)?;
        let mut end = table.upper_bound_mut(Bound::<&[u8]>::Unbounded)?;
        for key in keys {
            end.insert_before(&key[..], values.of(key))?;
        }
        end.close()?;
        drop(table);
        Ok(transaction.commit()?)
    }

    fn settle(&self) -> Result {
        Ok(self.begin_write()?.commit()?)
    }

    fn get(&self, keys: &[Key]) -> Result<Digest> {
        let (transaction, mut digest) = (self.begin_read()?, Digest::default());
        let table = transaction.open_table(PAIRS)?;
        for key in keys {
            if let Some(value) = table.get(&key[..])? {
                digest.add(key, value.value());
            }
        }
        Ok(digest)
    }

    fn scan(&self, starts: &[Key], limit: usize) -> Result<Digest> {
        let (transaction, mut digest) = (self.begin_read()?, Digest::default());
        let table = transaction.open_table(PAIRS)?;
        for start in starts {
            for pair in table.range(&start[..]..)?.take(limit) {
                let (key, value) = pair?;
                digest.add(key.value(), value.value());
            }
        }
        Ok(digest)
    }

    fn close(self: Box<Self>) -> Result {
        Ok(Database::close(*self)?)
    }
}
