//! Reading an open table.

use std::cell::Cell;
use std::sync::Arc;

use arc_swap::Guard;

use super::block_cache::{BlockCache, TableBlocks};
use super::block_cursor::BlockCursor;
use super::filter::{FilterBlock, Filtering};
use super::index::TableIndex;
use super::layout::{BlockFile, Footer};
use super::properties::{self, Properties, Summary};
use crate::comparator::KeyOrder;
use crate::cursor::Cursor;
use crate::error::{Error, Result};
use crate::format::codec::Compression;
use crate::format::key::{InternalKey, Lookup, Tag, Target};
use crate::fs::{ReadAhead, Residency};

/// How many blocks of a foreign table stand for all of them.
const SAMPLE_BLOCKS: usize = 8;
/// A thread keeps no larger buffers than this between lookups.
const MAX_SPARE_MEMORY: usize = 512 << 10;

#[derive(Clone, Debug)]
pub(crate) struct ReadOptions {
    pub(crate) order: KeyOrder,
    pub(crate) filtering: Option<Filtering>,
    pub(crate) cache: BlockCache,
    pub(crate) residency: Arc<Residency>,
    /// Refuse a table whose filter or properties are damaged, though it can be read without them.
    pub(crate) paranoid: bool,
}

/// What a read does with the block cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Caching {
    Fill,
    /// Takes blocks from it and adds none.
    Peek,
    /// Reads the file, so that damage there is noticed and the cache's clock is left alone.
    Bypass,
}

/// What a lookup learned from one table.
pub(crate) enum Probe {
    Found(Tag),
    /// Absent, and no block had to be read to tell.
    RuledOut,
    /// Absent from the block that could have held it.
    Missed,
}

impl Probe {
    #[inline]
    pub(super) fn at(
        cursor: &BlockCursor,
        lookup: Lookup<'_>,
        lend: &mut dyn FnMut(&[u8]),
    ) -> Self {
        cursor.key().and_then(|key| lookup.answer(key, cursor.value(), lend)).into()
    }
}

/// What a search of a block has found.
impl From<Option<Tag>> for Probe {
    fn from(tag: Option<Tag>) -> Self {
        tag.map_or(Self::Missed, Self::Found)
    }
}

pub(crate) struct Table {
    file: Arc<BlockFile>,
    footer: Footer,
    index: TableIndex,
    filter: Option<FilterBlock>,
    properties: Option<Properties>,
    cached: TableBlocks,
    residency: Arc<Residency>,
    order: KeyOrder,
}

impl Table {
    pub(super) fn open(file: Arc<BlockFile>, options: &ReadOptions) -> Result<Self> {
        let footer = file.footer()?;
        let index = TableIndex::read(&file, footer.index, &options.order)?;
        let mut table = Self {
            cached: TableBlocks::new(options.cache.clone(), index.len()),
            residency: options.residency.clone(),
            order: options.order.clone(),
            filter: None,
            properties: None,
            file,
            footer,
            index,
        };
        match table.read_meta_blocks(options) {
            Err(error) if error.is_corruption() && !options.paranoid => {
                log::warn!("reading a table without its filter: {error}");
            }
            read => read?,
        }
        Ok(table)
    }

    fn read_meta_blocks(&mut self, options: &ReadOptions) -> Result<()> {
        let Self { file, filter, properties, .. } = self;
        let wanted = options.filtering.as_ref().map(|policy| (policy, policy.block_name()));
        file.for_each_handle(self.footer.metaindex, |name, handle| {
            if properties::is_block_name(name) {
                *properties = Properties::decode(&file.read_bytes(handle)?);
            } else if let Some((policy, wanted)) = &wanted
                && name == wanted.as_bytes()
            {
                let bytes = file.read_bytes(handle)?;
                let decoded = FilterBlock::decode(bytes, (*policy).clone(), file.size());
                *filter = Some(decoded.map_err(|error| file.locate(handle.offset, error))?);
            }
            Ok(())
        })
    }

    pub(super) fn is_mapped(&self) -> bool {
        self.file.input().mapping().is_some()
    }

    /// The heap that the index and the filter take.
    pub(super) fn memory(&self) -> usize {
        let filter = self.filter.as_ref().map_or(0, FilterBlock::memory);
        self.index.memory() + self.cached.memory() + filter
    }

    #[inline]
    pub(super) fn index(&self) -> &TableIndex {
        &self.index
    }

    /// Points `cursor` at a block. A reader of many blocks brings its `ahead`.
    #[inline]
    pub(super) fn load(
        &self,
        block: usize,
        caching: Caching,
        ahead: Option<&mut ReadAhead>,
        cursor: &mut BlockCursor,
    ) -> Result<()> {
        let (handle, file) = (self.index.handle(block), self.file.file());
        self.file.prefetch_ends(handle);
        let ahead = ahead.map(|ahead| {
            ahead.move_to(file, handle.range(), self.index.data_len());
            ahead
        });
        if caching != Caching::Bypass {
            let cached = Guard::into_inner(self.cached.get(block));
            self.cached.count(cached.is_some());
            if let Some(cached) = cached {
                cursor.share(cached);
                return Ok(());
            }
        }
        if let Some(ahead) = ahead {
            ahead.before_read(file, &self.residency);
        }
        self.read(block, caching == Caching::Fill && self.cached.wants(block, handle.len), cursor)
    }

    #[inline]
    fn read(&self, block: usize, is_wanted: bool, cursor: &mut BlockCursor) -> Result<()> {
        let own = cursor.own_block();
        self.file.read_into(self.index.handle(block), own)?;
        if is_wanted {
            self.cached.insert(block, own, &self.order);
        }
        Ok(())
    }

    /// A reader that brought `ahead` has finished with this table.
    pub(super) fn leave(&self, ahead: &mut ReadAhead) {
        ahead.leave(self.file.file());
    }

    pub(super) fn locate(&self, block: usize, error: Error) -> Error {
        self.file.locate(self.index.handle(block).offset, error)
    }

    /// Finds the version that `lookup` asks for, and lends its value if it is a put.
    #[inline]
    pub(crate) fn get(
        &self,
        lookup: Lookup<'_>,
        caching: Caching,
        lend: &mut dyn FnMut(&[u8]),
    ) -> Result<Probe> {
        // A lookup that is likely to find its key asks the filter late, while the block is on its
        // way from memory, and not at all if the block is cached.
        let asks_filter_late = FilterHistory::is_all_passes();
        if !asks_filter_late && !self.table_may_contain(lookup) {
            return Ok(Probe::RuledOut);
        }
        let Some(block) = self.block_for(lookup) else { return Ok(Probe::RuledOut) };
        self.file.prefetch_ends(self.index.handle(block));
        let cached = self.cached.get(block);
        if cached.is_none() && asks_filter_late && !self.table_may_contain(lookup) {
            return Ok(Probe::RuledOut);
        }
        self.cached.count(cached.is_some());
        if let Some(cached) = &*cached
            && let Some(answer) = cached.find(lookup.target.key)
        {
            let tag = answer.lend_from(cached.block.entries(), lend);
            if tag.is_none() && asks_filter_late && !self.table_may_contain(lookup) {
                return Ok(Probe::RuledOut);
            }
            return Ok(tag.into());
        }
        with_spare_cursor(|cursor| {
            if let Some(cached) = Guard::into_inner(cached) {
                cursor.share(cached);
            } else {
                let handle = self.index.handle(block);
                self.residency.before_read(self.file.file(), handle.range());
                let is_wanted = caching == Caching::Fill && self.cached.wants(block, handle.len);
                if !is_wanted && self.order.is_bytewise() {
                    let buffer = cursor.own_block().scratch();
                    if let Some(tag) = self.file.search(handle, lookup.target.key, buffer, lend)? {
                        return Ok(tag.into());
                    }
                }
                self.read(block, is_wanted, cursor)?;
            }
            cursor.seek(lookup.target).map_err(|error| self.locate(block, error))?;
            Ok(Probe::at(cursor, lookup, lend))
        })
    }

    /// Starts to fetch a block, unless it is cached or all blocks seem to be in memory. With
    /// `must_look`, it does not rely on how it seemed before.
    pub(crate) fn prefetch(&self, block: usize, must_look: bool) {
        if self.cached.peek(block).is_none() {
            let (file, range) = (self.file.file(), self.index.handle(block).range());
            if must_look {
                self.residency.sample(file, range.start);
            }
            self.residency.before_read(file, range);
        }
    }

    /// The one block that can answer `lookup`, unless the filter rules it out.
    #[inline]
    pub(crate) fn candidate_block(&self, lookup: Lookup<'_>) -> Option<usize> {
        self.table_may_contain(lookup).then(|| self.block_for(lookup))?
    }

    #[inline]
    fn table_may_contain(&self, lookup: Lookup<'_>) -> bool {
        let may = self.filter.as_ref().is_none_or(|filter| filter.table_may_contain(lookup.hash));
        FilterHistory::record(may);
        may
    }

    /// The same for a table that may contain the key.
    #[inline]
    fn block_for(&self, lookup: Lookup<'_>) -> Option<usize> {
        let block =
            Some(self.index.find(lookup.target)).filter(|&block| block < self.index.len())?;
        let (offset, key) = (self.index.handle(block).offset, lookup.target.key.user);
        let filter = self.filter.as_ref().filter(|filter| !filter.is_for_whole_table());
        filter
            .is_none_or(|filter| filter.block_may_contain(offset, key, lookup.hash))
            .then_some(block)
    }

    /// How much of the table's data lies before `target`, from 0 to 1.
    pub(crate) fn fraction_before(&self, target: Target<'_>) -> Result<f64> {
        let block = self.index.find(target);
        if block == self.index.len() {
            return Ok(1.0);
        }
        let handle = self.index.handle(block);
        let within = with_spare_cursor(|cursor| {
            self.load(block, Caching::Peek, None, cursor)?;
            cursor.seek(target).map_err(|error| self.locate(block, error))?;
            Ok(cursor.fraction())
        })?;
        let before = handle.offset as f64 + within * (handle.end() - handle.offset) as f64;
        Ok((before / self.index.data_len() as f64).min(1.0))
    }

    /// The stored bytes of the version that `lookup` asks for: its share of its block.
    pub(crate) fn stored_size(&self, lookup: Lookup<'_>) -> Result<Option<u64>> {
        let Some(block) = self.candidate_block(lookup) else { return Ok(None) };
        let mut cursor = BlockCursor::default();
        self.load(block, Caching::Bypass, None, &mut cursor)?;
        cursor.seek(lookup.target).map_err(|error| self.locate(block, error))?;
        let is_found = cursor.key().is_some_and(|key| lookup.target.matches(key));
        Ok(is_found.then(|| (cursor.share_of_block() * self.index.handle(block).len as f64) as u64))
    }

    /// At most `count` blocks, spread evenly over the table.
    fn sample(&self, count: usize) -> impl Iterator<Item = usize> {
        (0..self.index.len()).step_by(self.index.len().div_ceil(count).max(1))
    }

    /// Calls `visit` with the keys of at most `blocks` blocks.
    pub(crate) fn sample_keys(
        &self,
        blocks: usize,
        mut visit: impl FnMut(InternalKey<'_>),
    ) -> Result<()> {
        let mut cursor = BlockCursor::default();
        for block in self.sample(blocks) {
            self.load(block, Caching::Bypass, None, &mut cursor)?;
            cursor.first().map_err(|error| self.locate(block, error))?;
            while let Some(key) = cursor.key() {
                visit(key);
                cursor.next().map_err(|error| self.locate(block, error))?;
            }
        }
        Ok(())
    }

    pub(super) fn summary(&self) -> Result<Summary> {
        if let Some(properties) = &self.properties {
            return Ok(properties.summary);
        }
        let mut summary = Summary::EMPTY;
        self.sample_keys(SAMPLE_BLOCKS, |key| summary.count(key.tag))?;
        let sampled = self.sample(SAMPLE_BLOCKS).count().max(1) as u64;
        for count in [&mut summary.entries, &mut summary.deletions] {
            *count = count.saturating_mul(self.index.len() as u64) / sampled;
        }
        Ok(summary)
    }

    /// The codec that the table's writer used, if the table shows it.
    pub(crate) fn compression(&self) -> Result<Option<Compression>> {
        if let Some(properties) = &self.properties {
            return Ok(Some(properties.compression));
        }
        for handle in self
            .sample(SAMPLE_BLOCKS)
            .map(|block| self.index.handle(block))
            .chain([self.footer.index])
        {
            match self.file.with_stored(handle, |codec, _| Ok(codec))? {
                Compression::None => {}
                codec => return Ok(Some(codec)),
            }
        }
        Ok(None)
    }
}

/// What the filters have answered this thread's last lookups, one bit for each.
struct FilterHistory;

thread_local!(static FILTER_PASSES: Cell<u8> = const { Cell::new(0) });

impl FilterHistory {
    #[inline]
    fn record(has_passed: bool) {
        FILTER_PASSES.set(FILTER_PASSES.get() << 1 | u8::from(has_passed));
    }

    #[inline]
    fn is_all_passes() -> bool {
        FILTER_PASSES.get() == u8::MAX
    }
}

/// Lends this thread's cursor, so that a lookup allocates nothing. `read` may call user code that
/// looks up another key: that one gets a new cursor.
#[inline]
fn with_spare_cursor<R>(read: impl FnOnce(&mut BlockCursor) -> Result<R>) -> Result<R> {
    thread_local!(static SPARE: Cell<Option<Box<BlockCursor>>> = const { Cell::new(None) });
    let mut cursor = SPARE.try_with(Cell::take).ok().flatten().unwrap_or_default();
    let result = read(&mut cursor);
    cursor.own_block();
    if cursor.memory() <= MAX_SPARE_MEMORY {
        // Fails only while the thread is ending.
        let _ = SPARE.try_with(|spare| spare.set(Some(cursor)));
    }
    result
}
