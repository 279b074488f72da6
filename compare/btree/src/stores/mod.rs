//! The four stores behind one trait.

mod lmdb;
mod redb;
mod sqlite;
mod stepwell;
mod store;

use std::path::Path;

pub use store::{Durability, Store};

use crate::error::Result;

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
