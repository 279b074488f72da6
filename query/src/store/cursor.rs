//! A position among the pairs of either engine.

use stepwell::Result;

/// As [`stepwell::Cursor`].
#[expect(clippy::large_enum_variant, reason = "a box would cost the LSM tree a load at each step")]
pub(crate) enum Cursor {
    Lsm(stepwell::Cursor),
    Btree(stepwell_btree::Cursor),
}

impl Cursor {
    #[inline]
    pub(crate) fn entry(&self) -> Option<(&[u8], &[u8])> {
        on_either!(self, cursor => cursor.entry())
    }

    #[inline]
    pub(crate) fn key(&self) -> Option<&[u8]> {
        on_either!(self, cursor => cursor.key())
    }

    pub(crate) fn first(&mut self) -> Result<()> {
        on_either!(self, cursor => cursor.first())
    }

    pub(crate) fn last(&mut self) -> Result<()> {
        on_either!(self, cursor => cursor.last())
    }

    pub(crate) fn seek_ge(&mut self, key: &[u8]) -> Result<()> {
        on_either!(self, cursor => cursor.seek_ge(key))
    }

    pub(crate) fn seek_lt(&mut self, key: &[u8]) -> Result<()> {
        on_either!(self, cursor => cursor.seek_lt(key))
    }

    #[inline]
    pub(crate) fn next(&mut self) -> Result<()> {
        on_either!(self, cursor => cursor.next())
    }

    #[inline]
    pub(crate) fn prev(&mut self) -> Result<()> {
        on_either!(self, cursor => cursor.prev())
    }
}
