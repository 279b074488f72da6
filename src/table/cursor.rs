//! Readers of a table that keep their position.

use std::sync::Arc;

use super::block_cursor::BlockCursor;
use super::block_search::Probe;
use super::reader::{Caching, Fetch, Table};
use crate::cursor::{Parts, TwoLevel};
use crate::error::{Error, Result};
use crate::format::key::{Lookup, Target};
use crate::fs::ReadAhead;

/// Lookups in one table, in ascending key order. Each reuses the position of the last.
pub(crate) struct SortedLookups {
    table: Arc<Table>,
    block: Option<usize>,
    cursor: BlockCursor,
}

impl SortedLookups {
    /// Takes over the buffers of `spare`.
    pub(crate) fn new(table: Arc<Table>, spare: Option<Self>) -> Self {
        Self { table, block: None, cursor: spare.map(|spare| spare.cursor).unwrap_or_default() }
    }

    #[inline]
    pub(crate) fn get(
        &mut self,
        lookup: Lookup<'_>,
        caching: Caching,
        lend: &mut dyn FnMut(&[u8]),
    ) -> Result<Probe> {
        let Self { table, cursor, .. } = self;
        match self.block.filter(|&block| !table.index().ends_before(block, lookup.target)) {
            Some(block) => cursor.advance_to(lookup.target).map_err(|e| table.locate(block, e))?,
            None => {
                let Some(block) = table.candidate_block(lookup) else { return Ok(Probe::RuledOut) };
                table.load(block, caching, Fetch::Prefetched, cursor)?;
                table.seek(block, lookup.target, cursor)?;
                self.block = Some(block);
            }
        }
        Ok(cursor.probe(lookup, lend))
    }
}

pub(crate) type TableCursor = TwoLevel<Blocks>;

pub(crate) struct Blocks {
    table: Arc<Table>,
    caching: Caching,
    ahead: ReadAhead,
}

impl TableCursor {
    pub(crate) fn over(table: Arc<Table>, caching: Caching) -> Self {
        Self::new(Blocks { table, caching, ahead: ReadAhead::NEW })
    }

    /// Turns to another table, and keeps the buffers.
    pub(crate) fn reopen(&mut self, table: Arc<Table>) {
        self.change_parts(|blocks| blocks.table = table);
    }
}

impl Drop for Blocks {
    fn drop(&mut self) {
        self.ahead.pause();
    }
}

impl Parts for Blocks {
    type Cursor = BlockCursor;

    fn count(&self) -> usize {
        self.table.index().len()
    }

    fn find(&self, target: Target<'_>) -> usize {
        self.table.index().find(target)
    }

    fn open(&mut self, index: usize, cursor: &mut Option<BlockCursor>) -> Result<()> {
        self.table.load(
            index,
            self.caching,
            Fetch::InRun(&mut self.ahead),
            cursor.get_or_insert_default(),
        )
    }

    #[cold]
    fn locate(&self, index: usize, error: Error) -> Error {
        self.table.locate(index, error)
    }
}
