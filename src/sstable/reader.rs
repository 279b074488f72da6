//! Reading a standalone table.

use std::fmt;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::block_cursor::BlockCursor;
use crate::comparator::KeyOrder;
use crate::cursor::Direction;
use crate::error::{Error, Result};
use crate::format::hash::KeyHash;
use crate::fs::{Input, ReadFile};
use crate::options::Options;
use crate::table::block::Block;
use crate::table::filter::FilterBlock;
use crate::table::layout::{BlockFile, BlockHandle};
use crate::table::{Filtering, TableBlocks};

/// An open table, with its index and filter in memory. Its clones share those, and threads may share it.
#[derive(Clone)]
pub struct Table {
    contents: Arc<Contents>,
    fills_cache: bool,
}

struct Contents {
    file: BlockFile,
    order: KeyOrder,
    /// Each data block, with a key in `index_keys` that no key of the block sorts after.
    blocks: Vec<(Range<usize>, BlockHandle)>,
    index_keys: Vec<u8>,
    metaindex_offset: u64,
    filter: Option<FilterBlock>,
    cached: TableBlocks,
}

impl Table {
    /// Opens a table. The options must have the comparator that it was written with.
    pub fn open(path: impl AsRef<Path>, options: &Options) -> Result<Self> {
        let path = path.as_ref();
        Self::read(Input::new(options.file_system.open(path), path.to_owned()), options)
    }

    /// The same for a file that is open already.
    pub fn new(file: Box<dyn ReadFile>, options: &Options) -> Result<Self> {
        Self::read(Input::new(Ok(file), "the table".into()), options)
    }

    fn read(input: Result<Input>, options: &Options) -> Result<Self> {
        // The file may lie anywhere, so its errors must not advise a repair of its directory.
        let contents = input.and_then(|input| Contents::read(input, options));
        Ok(Self { contents: Arc::new(contents.map_err(Error::without_advice)?), fills_cache: true })
    }

    /// The value of `key`.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Vec<u8>>> {
        let (key, table) = (key.as_ref(), &*self.contents);
        let number = table.block_for(key);
        let Some((_, handle)) = table.blocks.get(number) else { return Ok(None) };
        let is_ruled_out =
            |filter: &FilterBlock| !filter.block_may_contain(handle.offset, key, KeyHash::of(key));
        if table.filter.as_ref().is_some_and(is_ruled_out) {
            return Ok(None);
        }
        let mut cursor = self.cursor();
        cursor.go(number, Direction::Forward, |block| block.seek(key, &table.order))?;
        let pair = cursor.entry().filter(|(found, _)| table.order.equal(found, key));
        Ok(pair.map(|(_, value)| value.to_vec()))
    }

    /// A cursor with no position. It keeps the file open.
    pub fn cursor(&self) -> Cursor {
        Cursor { table: self.clone(), loaded: None, block: BlockCursor::default() }
    }

    /// The same table, whose reads add nothing to the block cache.
    #[must_use]
    pub fn uncached(&self) -> Self {
        Self { contents: self.contents.clone(), fills_cache: false }
    }

    fn load(&self, number: usize, handle: BlockHandle, block: &mut Block) -> Result<()> {
        let Contents { file, cached, .. } = &*self.contents;
        if !cached.copy_into(number, block) {
            file.read_into(handle, block).map_err(Error::without_advice)?;
            if self.fills_cache && cached.wants(number, handle.len) {
                cached.insert(number, block, None);
            }
        }
        Ok(())
    }

    /// The offset of the block that has `key`, or would have it. Past the last key, it is near the
    /// end of the file.
    pub fn offset_of(&self, key: impl AsRef<[u8]>) -> u64 {
        match self.contents.blocks.get(self.contents.block_for(key.as_ref())) {
            Some((_, handle)) => handle.offset,
            None => self.contents.metaindex_offset,
        }
    }
}

impl Contents {
    fn read(input: Input, options: &Options) -> Result<Self> {
        let file = BlockFile::new(input)?;
        let footer = file.footer()?;
        let (mut blocks, mut index_keys) = (Vec::new(), Vec::new());
        file.for_each_handle(footer.index, |key, handle| {
            let start = index_keys.len();
            index_keys.extend_from_slice(key);
            blocks.push((start..index_keys.len(), handle));
            Ok(())
        })?;
        let filter = options.filtering().map(|policy| read_filter(&file, footer.metaindex, policy));
        let filter = match filter.unwrap_or(Ok(None)) {
            Err(error) if error.is_corruption() && !options.paranoid_checks => {
                log::warn!("reading a table without its filter: {}", error.without_advice());
                None
            }
            filter => filter?,
        };
        let (order, metaindex_offset) = (options.order.clone(), footer.metaindex.offset);
        let cached = TableBlocks::new(options.cache(), blocks.len());
        Ok(Self { file, order, blocks, index_keys, metaindex_offset, filter, cached })
    }

    /// The first block that may have a key at or after `key`.
    fn block_for(&self, key: &[u8]) -> usize {
        let ends_before = |last: &[u8]| self.order.compare(last, key).is_lt();
        self.blocks.partition_point(|(last, _)| ends_before(&self.index_keys[last.clone()]))
    }
}

fn read_filter(
    file: &BlockFile,
    metaindex: BlockHandle,
    filtering: Filtering,
) -> Result<Option<FilterBlock>> {
    let (wanted, mut found) = (filtering.block_name(), None);
    file.for_each_handle(metaindex, |name, handle| {
        if name == wanted.as_bytes() {
            found = Some(handle);
        }
        Ok(())
    })?;
    let Some(handle) = found else { return Ok(None) };
    let filter = FilterBlock::decode(file.read_bytes(handle)?, filtering, file.size());
    filter.map(Some).map_err(|error| file.locate(handle.offset, error))
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Table")
            .field("path", &self.contents.file.input().path())
            .finish_non_exhaustive()
    }
}

/// A position among a table's pairs, or no position.
///
/// It has none at first, after it steps off either end, and after an error. There,
/// [`next`](Self::next) and [`prev`](Self::prev) do nothing.
pub struct Cursor {
    table: Table,
    /// The number of the block that `block` is over. `None` where there is no position.
    loaded: Option<usize>,
    block: BlockCursor,
}

impl Cursor {
    /// The key and the value at the position.
    #[inline]
    pub fn entry(&self) -> Option<(&[u8], &[u8])> {
        self.loaded.and(self.block.entry())
    }

    /// Moves to the first pair.
    pub fn first(&mut self) -> Result<()> {
        self.go(0, Direction::Forward, BlockCursor::first)
    }

    /// Moves to the last pair.
    pub fn last(&mut self) -> Result<()> {
        self.go(
            self.table.contents.blocks.len().wrapping_sub(1),
            Direction::Backward,
            BlockCursor::last,
        )
    }

    /// Moves to the first pair at or after `key`.
    pub fn seek_ge(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        let (key, order) = (key.as_ref(), self.table.contents.order.clone());
        self.go(self.table.contents.block_for(key), Direction::Forward, |block| {
            block.seek(key, &order)
        })
    }

    /// Moves to the next pair.
    #[expect(clippy::should_implement_trait, reason = "a cursor lends its pairs")]
    pub fn next(&mut self) -> Result<()> {
        let Some(number) = self.loaded else { return Ok(()) };
        self.go(number, Direction::Forward, BlockCursor::next)
    }

    /// Moves to the previous pair.
    pub fn prev(&mut self) -> Result<()> {
        let Some(number) = self.loaded else { return Ok(()) };
        self.go(number, Direction::Backward, BlockCursor::prev)
    }

    /// Takes `step` in block `number`. If that ends outside the block, goes on to the nearest pair in
    /// `direction`.
    fn go(
        &mut self,
        mut number: usize,
        direction: Direction,
        step: impl FnOnce(&mut BlockCursor) -> Result<()>,
    ) -> Result<()> {
        self.step_in(number, step)?;
        while self.loaded.is_some() && self.block.entry().is_none() {
            if direction == Direction::Forward {
                number += 1;
                self.step_in(number, BlockCursor::first)?;
            } else {
                number = number.wrapping_sub(1);
                self.step_in(number, BlockCursor::last)?;
            }
        }
        Ok(())
    }

    /// Leaves no position if there is no such block.
    fn step_in(
        &mut self,
        number: usize,
        step: impl FnOnce(&mut BlockCursor) -> Result<()>,
    ) -> Result<()> {
        let (file, loaded) = (&self.table.contents.file, self.loaded.take());
        let Some(&(_, handle)) = self.table.contents.blocks.get(number) else { return Ok(()) };
        if loaded != Some(number) {
            self.table.load(number, handle, self.block.block_to_fill())?;
        }
        step(&mut self.block)
            .map_err(|error| file.locate(handle.offset, error).without_advice())?;
        self.loaded = Some(number);
        Ok(())
    }
}

impl fmt::Debug for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cursor").field("block", &self.loaded).finish_non_exhaustive()
    }
}
