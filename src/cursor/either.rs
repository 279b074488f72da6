//! One of two kinds of cursor.

use super::interface::Cursor;
use crate::error::Result;
use crate::format::key::{InternalKey, Target};

/// An enum and not a trait object, so that a step is inlined down to the block.
pub(crate) enum Either<A, B> {
    Left(A),
    Right(B),
}

macro_rules! either {
    ($either:expr, $cursor:ident => $call:expr) => {
        match $either {
            Either::Left($cursor) => $call,
            Either::Right($cursor) => $call,
        }
    };
}

impl<A: Cursor, B: Cursor> Cursor for Either<A, B> {
    #[inline(always)]
    fn key(&self) -> Option<InternalKey<'_>> {
        either!(self, cursor => cursor.key())
    }

    #[inline(always)]
    fn value(&self) -> &[u8] {
        either!(self, cursor => cursor.value())
    }

    fn first(&mut self) -> Result<()> {
        either!(self, cursor => cursor.first())
    }

    fn last(&mut self) -> Result<()> {
        either!(self, cursor => cursor.last())
    }

    fn seek(&mut self, target: Target<'_>) -> Result<()> {
        either!(self, cursor => cursor.seek(target))
    }

    fn seek_before(&mut self, target: Target<'_>) -> Result<()> {
        either!(self, cursor => cursor.seek_before(target))
    }

    #[inline(always)]
    fn next(&mut self) -> Result<()> {
        either!(self, cursor => cursor.next())
    }

    #[inline(always)]
    fn prev(&mut self) -> Result<()> {
        either!(self, cursor => cursor.prev())
    }

    #[inline(always)]
    fn try_next_key(&mut self) -> Option<InternalKey<'_>> {
        either!(self, cursor => cursor.try_next_key())
    }
}
