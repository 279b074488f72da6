//! The one moment of the store that a query reads.

use stepwell::{Readable, Reader, Snapshot};

pub(crate) enum View<'a> {
    Snapshot(Snapshot),
    /// A transaction's, or that of the query around a subquery.
    Lent(&'a Reader),
}

impl<'a> View<'a> {
    pub(crate) fn lent(store: &'a stepwell::Transaction) -> Self {
        Self::Lent(store.reader())
    }
}

impl Readable for View<'_> {
    #[inline]
    fn reader(&self) -> &Reader {
        match self {
            Self::Snapshot(snapshot) => snapshot.reader(),
            Self::Lent(reader) => reader,
        }
    }
}
