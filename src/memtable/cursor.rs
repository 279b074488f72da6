//! A cursor that keeps its memtable's entries alive.

use super::anchored::{Anchored, InArena};
use super::btree::BTreeCursor;
use super::skiplist::SkiplistCursor;
use crate::cursor::{Cursor, Either};
use crate::error::Result;
use crate::format::key::{InternalKey, Target};

type IndexCursor<'a> = Either<SkiplistCursor<'a>, BTreeCursor<'a>>;

impl InArena for IndexCursor<'static> {
    type Borrowing<'a> = IndexCursor<'a>;
}

pub(crate) struct MemtableCursor(pub(super) Anchored<IndexCursor<'static>>);

impl Cursor for MemtableCursor {
    #[inline(always)]
    fn key(&self) -> Option<InternalKey<'_>> {
        self.0.with(|cursor| cursor.key())
    }

    #[inline(always)]
    fn value(&self) -> &[u8] {
        self.0.with(|cursor| cursor.value())
    }

    fn first(&mut self) -> Result<()> {
        self.0.with_mut(|cursor| cursor.first())
    }

    fn last(&mut self) -> Result<()> {
        self.0.with_mut(|cursor| cursor.last())
    }

    fn seek(&mut self, target: Target<'_>) -> Result<()> {
        self.0.with_mut(|cursor| cursor.seek(target))
    }

    fn seek_before(&mut self, target: Target<'_>) -> Result<()> {
        self.0.with_mut(|cursor| cursor.seek_before(target))
    }

    #[inline(always)]
    fn next(&mut self) -> Result<()> {
        self.0.with_mut(|cursor| cursor.next())
    }

    #[inline(always)]
    fn prev(&mut self) -> Result<()> {
        self.0.with_mut(|cursor| cursor.prev())
    }
}
