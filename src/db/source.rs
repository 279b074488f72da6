//! One sorted input of a scan.

use super::engine::Engine;
use super::read::ReadState;
use crate::cursor::{Cursor, Merge};
use crate::error::Result;
use crate::format::key::{InternalKey, Target};
use crate::memtable::MemtableCursor;
use crate::table::Caching;
use crate::version::RunCursor;

/// An enum and not a trait object, so that a step is inlined down to the block.
#[expect(clippy::large_enum_variant, reason = "most sources are tables, and a box costs each step")]
pub(super) enum Source {
    Memtable(MemtableCursor),
    Tables(RunCursor),
}

impl ReadState {
    /// Every version of every key, visible or not.
    pub(super) fn entries(&self, engine: &Engine, caching: Caching) -> Merge<Source> {
        let memtables = self.memtables.iter().filter(|memtable| memtable.entries() > 0);
        let runs = self.version.cursors(&engine.factory.cache, caching);
        let sources = memtables.map(|memtable| Source::Memtable(memtable.cursor()));
        Merge::new(sources.chain(runs.map(Source::Tables)).collect(), engine.order().clone())
    }
}

macro_rules! either {
    ($source:expr, $cursor:ident => $call:expr) => {
        match $source {
            Source::Memtable($cursor) => $call,
            Source::Tables($cursor) => $call,
        }
    };
}

impl Cursor for Source {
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
}
