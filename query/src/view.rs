//! The one moment of the store that a query reads.

use stepwell::{Readable, Reader, Snapshot, Transaction};

pub(crate) enum View<'a> {
    Snapshot(Snapshot),
    Transaction(&'a Transaction),
}

impl Readable for View<'_> {
    #[inline]
    fn reader(&self) -> &Reader {
        match self {
            Self::Snapshot(snapshot) => snapshot.reader(),
            Self::Transaction(transaction) => transaction.reader(),
        }
    }
}
