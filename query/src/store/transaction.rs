//! A transaction of either engine.

use std::fmt;

use stepwell::Result;

use super::reader::{Readable, Reader};
use super::view::View;

#[expect(clippy::large_enum_variant, reason = "a box would cost each write an allocation")]
pub(crate) enum StoreTransaction {
    Lsm(stepwell::Transaction),
    Btree(stepwell_btree::Transaction),
}

impl StoreTransaction {
    pub(crate) fn view(&self) -> View<'_> {
        View::Lent(self.reader())
    }

    pub(crate) fn put(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        on_either!(self, transaction => transaction.put(key, value))
    }

    pub(crate) fn delete(&mut self, key: &[u8]) -> Result<()> {
        on_either!(self, transaction => transaction.delete(key))
    }

    pub(crate) fn commit(self) -> Result<()> {
        on_either!(self, transaction => transaction.commit())
    }

    pub(crate) fn commit_sync(self) -> Result<()> {
        on_either!(self, transaction => transaction.commit_sync())
    }
}

impl Readable for StoreTransaction {
    #[inline]
    fn reader(&self) -> Reader<'_> {
        match self {
            Self::Lsm(lsm) => Reader::Lsm(stepwell::Readable::reader(lsm)),
            Self::Btree(btree) => Reader::Btree(stepwell_btree::Readable::reader(btree)),
        }
    }
}

impl fmt::Debug for StoreTransaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        on_either!(self, transaction => transaction.fmt(f))
    }
}
