//! The two engines behind one face, so that each test is written once.

use std::path::Path;

use stepwell::{Db, MemoryFileSystem};
use stepwell_btree::{PageFileSystem, Tree};
use stepwell_query::{Catalog, Result, Transaction};
use stepwell_testkit::Pairs;

/// Makes the tests `lsm::name` and `btree::name` of each function that takes an [`Engine`]. One that is
/// left out of the list is dead code, which fails the lint.
macro_rules! on_each_engine {
    ($($name:ident),* $(,)?) => {
        mod lsm {
            $(#[test] fn $name() { super::$name(crate::engines::Engine::Lsm) })*
        }
        mod btree {
            $(#[test] fn $name() { super::$name(crate::engines::Engine::Btree) })*
        }
    };
}

macro_rules! on_either {
    ($store:expr, $handle:ident => $body:expr) => {
        match $store {
            Store::Lsm($handle) => $body,
            Store::Btree($handle) => $body,
        }
    };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Engine {
    Lsm,
    Btree,
}

#[derive(Clone)]
pub(crate) enum Store {
    Lsm(Db),
    Btree(Tree),
}

impl Engine {
    /// `memory` is the LSM tree's write buffer, or the B+ tree's pool and redo log. The B+ tree takes
    /// at least 16 pages.
    pub(crate) fn open(self, files: impl PageFileSystem, memory: usize) -> Store {
        match self {
            Self::Lsm => {
                let options = stepwell::Options::new().file_system(files).write_buffer_size(memory);
                Store::Lsm(options.table_size(memory).open("db").unwrap())
            }
            Self::Btree => {
                let options = stepwell_btree::Options::new().file_system(files).cache_size(memory);
                Store::Btree(options.log_size(memory as u64).open("db").unwrap())
            }
        }
    }

    pub(crate) fn in_memory(self) -> Store {
        self.open(MemoryFileSystem::new(), 256 << 10)
    }

    pub(crate) fn open_read_only(self, files: impl PageFileSystem) -> Store {
        match self {
            Self::Lsm => {
                let options = stepwell::Options::new().file_system(files);
                Store::Lsm(options.read_only(true).open("db").unwrap())
            }
            Self::Btree => {
                let options = stepwell_btree::Options::new().file_system(files);
                Store::Btree(options.read_only(true).open("db").unwrap())
            }
        }
    }

    /// On the real disk, with paranoid checks.
    pub(crate) fn open_directory(self, path: &Path) -> Store {
        match self {
            Self::Lsm => {
                Store::Lsm(stepwell::Options::new().paranoid_checks(true).open(path).unwrap())
            }
            Self::Btree => Store::Btree(
                stepwell_btree::Options::new().paranoid_checks(true).open(path).unwrap(),
            ),
        }
    }

    /// How many of `count` seeds to run, in a slow test that is more about queries than about the store.
    pub(crate) fn share_of_seeds(self, count: u64) -> u64 {
        match self {
            Self::Lsm => count,
            Self::Btree => count.div_ceil(4),
        }
    }

    /// Writes a key of the caller's own in `transaction`.
    pub(crate) fn put_in(self, transaction: &mut Transaction, key: &str, value: &str) {
        match self {
            Self::Lsm => transaction.store().put(key, value).unwrap(),
            Self::Btree => transaction.btree_store().unwrap().put(key, value).unwrap(),
        }
    }
}

impl Store {
    pub(crate) fn catalog(&self, prefix: impl AsRef<[u8]>) -> Result<Catalog> {
        match self {
            Self::Lsm(db) => Catalog::open(db, prefix),
            Self::Btree(tree) => Catalog::open_btree(tree, prefix),
        }
    }

    pub(crate) fn prefixes(&self) -> Vec<Vec<u8>> {
        match self {
            Self::Lsm(db) => Catalog::prefixes(db).unwrap(),
            Self::Btree(tree) => Catalog::btree_prefixes(tree).unwrap(),
        }
    }

    pub(crate) fn pairs(&self) -> Pairs {
        on_either!(self, handle => handle.iter().map(|pair| pair.unwrap()).collect())
    }

    pub(crate) fn load(&self, pairs: &Pairs) {
        on_either!(self, handle => {
            let mut pairs = pairs.iter();
            handle.bulk_load(|loader| pairs.try_for_each(|(key, value)| loader.put(key, value))).unwrap();
        })
    }

    pub(crate) fn get(&self, key: &str) -> Option<Vec<u8>> {
        on_either!(self, handle => handle.get(key).unwrap())
    }

    pub(crate) fn put(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
        on_either!(self, handle => handle.put(key, value).unwrap())
    }

    pub(crate) fn delete(&self, key: impl AsRef<[u8]>) {
        on_either!(self, handle => handle.delete(key).unwrap())
    }

    pub(crate) fn flush(&self) {
        on_either!(self, handle => handle.flush().unwrap())
    }

    /// Writes everything out, and frees what no snapshot needs.
    pub(crate) fn settle(&self) {
        match self {
            Self::Lsm(db) => db.compact(..).unwrap(),
            Self::Btree(tree) => tree.wait_for_background().and_then(|()| tree.flush()).unwrap(),
        }
    }

    /// The size of the SSTables, or of the pages that are not free.
    pub(crate) fn bytes_in_use(&self) -> u64 {
        match self {
            Self::Lsm(db) => db.stats().unwrap().levels.iter().map(|level| level.bytes).sum(),
            Self::Btree(tree) => {
                tree.wait_for_background().unwrap();
                let shape = tree.check().unwrap();
                (shape.leaf_pages + shape.inner_pages + shape.overflow_pages) * (16 << 10)
            }
        }
    }

    pub(crate) fn close(&self) {
        on_either!(self, handle => handle.close().unwrap())
    }
}
