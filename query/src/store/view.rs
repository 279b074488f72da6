//! What a query reads from: a snapshot of its own, or a borrowed reader.

use super::reader::{Readable, Reader};

pub(crate) enum View<'a> {
    Lsm(stepwell::Snapshot),
    Btree(stepwell_btree::Snapshot),
    /// A transaction's, or that of the query around a subquery.
    Lent(Reader<'a>),
}

impl View<'_> {
    /// Views that have the same number see the same pairs, unless it is 0.
    #[inline]
    pub(crate) fn sequence(&self) -> u64 {
        match self {
            Self::Btree(snapshot) => snapshot.sequence(),
            Self::Lsm(_) | Self::Lent(_) => 0,
        }
    }
}

impl Readable for View<'_> {
    #[inline]
    fn reader(&self) -> Reader<'_> {
        match self {
            Self::Lsm(snapshot) => Reader::Lsm(stepwell::Readable::reader(snapshot)),
            Self::Btree(snapshot) => Reader::Btree(stepwell_btree::Readable::reader(snapshot)),
            Self::Lent(reader) => *reader,
        }
    }
}
