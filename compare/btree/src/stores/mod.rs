//! The four stores behind one trait. Each loop is inside a store's own method, so that a run of
//! reads shares one transaction and no call in it is dynamic.

mod lmdb;
mod redb;
mod sqlite;
mod stepwell;

use std::path::Path;

use crate::Result;
use crate::data::{Digest, Key, Values};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Durability {
    /// A commit that has returned survives a power cut.
    Synced,
    /// No commit waits for the disk. Each store's file says what is left of its promises.
    Unsynced,
}

pub trait Store {
    fn insert(
        &self,
        keys: &[Key],
        values: &Values,
        per_commit: usize,
        durability: Durability,
    ) -> Result;

    /// Fills an empty store with sorted keys in its fastest way, in one synced commit.
    fn load(&self, keys: &[Key], values: &Values) -> Result;

    /// Finishes the work that writes have put off, so that it falls into no other store's turn.
    fn settle(&self) -> Result;

    /// Looks up each key in one snapshot, and borrows the values.
    fn get(&self, keys: &[Key]) -> Result<Digest>;

    /// Reads up to `limit` pairs from each start on, in one snapshot, and borrows them.
    fn scan(&self, starts: &[Key], limit: usize) -> Result<Digest>;

    /// How full the leaves are, from 0 to 1, if the store says.
    fn leaf_fill(&self) -> Result<Option<f64>> {
        Ok(None)
    }

    fn close(self: Box<Self>) -> Result;
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Stepwell,
    Redb,
    Sqlite,
    Lmdb,
    SqliteOff,
}

impl Kind {
    pub const USUAL: [Self; 4] = [Self::Stepwell, Self::Redb, Self::Sqlite, Self::Lmdb];
    pub const ALL: [Self; 5] =
        [Self::Stepwell, Self::Redb, Self::Sqlite, Self::Lmdb, Self::SqliteOff];

    pub fn name(self) -> &'static str {
        match self {
            Self::Stepwell => "stepwell",
            Self::Redb => "redb",
            Self::Sqlite => "sqlite",
            Self::Lmdb => "lmdb",
            Self::SqliteOff => "sqlite-off",
        }
    }

    /// LMDB reads through a mapping, and leaves caching to the operating system.
    pub fn has_cache(self) -> bool {
        self != Self::Lmdb
    }

    pub fn open(self, dir: &Path, cache_size: usize) -> Result<Box<dyn Store>> {
        Ok(match self {
            Self::Stepwell => Box::new(stepwell::open(dir, cache_size)?),
            Self::Redb => Box::new(redb::open(dir, cache_size)?),
            Self::Sqlite => Box::new(sqlite::open(dir, cache_size, "NORMAL")?),
            Self::SqliteOff => Box::new(sqlite::open(dir, cache_size, "OFF")?),
            Self::Lmdb => Box::new(lmdb::open(dir)?),
        })
    }
}
