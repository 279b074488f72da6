//! The one moment of the store that a query reads.

use std::ops::Range;

use stepwell::{Cursor, Snapshot, Transaction};

use crate::error::Result;

pub(crate) enum View<'a> {
    Snapshot(Snapshot),
    Transaction(&'a Transaction),
}

macro_rules! read {
    ($view:expr, $($call:tt)*) => {
        match $view {
            View::Snapshot(snapshot) => snapshot.$($call)*,
            View::Transaction(transaction) => transaction.$($call)*,
        }
    };
}

impl View<'_> {
    #[inline]
    pub(crate) fn get_with<R>(
        &self,
        key: &[u8],
        read: impl FnOnce(&[u8]) -> R,
    ) -> Result<Option<R>> {
        Ok(read!(self, get_with(key, read))?)
    }

    pub(crate) fn multi_get(&self, keys: &[&[u8]]) -> Result<Vec<Option<Vec<u8>>>> {
        Ok(read!(self, multi_get(keys))?)
    }

    pub(crate) fn cursor_in(&self, range: Range<Vec<u8>>) -> Cursor {
        read!(self, cursor_in(range))
    }

    pub(crate) fn estimate(&self, range: Range<Vec<u8>>) -> Result<f64> {
        Ok(read!(self, estimate(range))?.entries as f64)
    }
}
