//! Reading an open table.

use std::cell::Cell;
use std::sync::Arc;

use arc_swap::Guard;

use super::block_cache::{BlockCache, TableBlocks};
use super::block_cursor::BlockCursor;
use super::block_search::Probe;
use super::filter::{FilterBlock, FilterHistory, Filtering};
use super::index::TableIndex;
use super::layout::{BlockFile, BlockHandle, Footer};
use super::properties::{self, Properties};
use crate::comparator::KeyOrder;
use crate::cursor::Cursor;
use crate::error::{Error, Result};
use crate::format::codec::Compression;
use crate::format::key::{Lookup, Target};
use crate::format::prefetch;
use crate::fs::{Read, ReadAhead, Residency};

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

/// What a read of a block does about storage, if the block is not cached.
pub(super) enum Fetch<'a> {
    Alone,
    /// It is one of a cursor's run of reads.
    InRun(&'a mut ReadAhead),
    /// It has been [prefetched](Table::prefetch) if reads are going to storage.
    Prefetched,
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
    pub(crate) fn open(file: Arc<BlockFile>, options: &ReadOptions) -> Result<Self> {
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

    /// Closes it, and [gives](crate::process::heap::give_back) its memory back to the system.
    pub(super) fn give_back(self) {
        self.index.give_back();
        self.cached.give_back();
        self.filter.into_iter().for_each(FilterBlock::give_back);
    }

    #[inline]
    pub(super) fn index(&self) -> &TableIndex {
        &self.index
    }

    /// Points `cursor` at a block.
    #[inline]
    pub(super) fn load(
        &self,
        block: usize,
        caching: Caching,
        mut fetch: Fetch<'_>,
        cursor: &mut BlockCursor,
    ) -> Result<()> {
        let handle = self.index.handle(block);
        let read = self.read_of(handle);
        self.file.prefetch_ends(handle);
        if let Fetch::InRun(ahead) = &mut fetch {
            ahead.move_to(&read);
        }
        if caching != Caching::Bypass {
            let cached = Guard::into_inner(self.cached.get(block));
            self.cached.count(cached.is_some());
            if let Some(cached) = cached {
                prefetch::slice(cached.block.buffer());
                cursor.share(cached);
                return Ok(());
            }
        }
        match &mut fetch {
            Fetch::InRun(ahead) => ahead.before_read(&read, &self.residency),
            Fetch::Prefetched if self.residency.is_cold() => {}
            Fetch::Prefetched => {
                self.residency.watch_closely(read.file, handle.end() - 1);
                ReadAhead::before_lone_read(&read, &self.residency);
            }
            Fetch::Alone => ReadAhead::before_lone_read(&read, &self.residency),
        }
        self.read(block, caching == Caching::Fill && self.cached.wants(block, handle.len), cursor)?;
        // The next block comes from memory while the cursor is in this one.
        if let Fetch::InRun(ahead) = fetch {
            let next = if ahead.is_backward() { block.wrapping_sub(1) } else { block + 1 };
            if next < self.index.len() {
                self.file.prefetch_start(self.index.handle(next));
            }
        }
        Ok(())
    }

    #[inline]
    fn read(&self, block: usize, is_wanted: bool, cursor: &mut BlockCursor) -> Result<()> {
        let own = cursor.own_block();
        self.file.read_into(self.index.handle(block), own)?;
        if is_wanted {
            self.cached.insert(block, own, Some(&self.order));
        }
        Ok(())
    }

    #[inline]
    fn read_of(&self, handle: BlockHandle) -> Read<'_> {
        let (file, file_id) = (self.file.file(), self.cached.table_id());
        Read { file, file_id, data_len: self.index.data_len(), range: handle.range() }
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
        // While lookups find their keys in memory, the filter costs more cache misses than it saves.
        // It is then asked only about a key that was not found, which ends that streak.
        let mut asks_filter_last = FilterHistory::is_all_passes();
        if !asks_filter_last && !self.table_may_contain(lookup) {
            return Ok(Probe::RuledOut);
        }
        let Some(block) = self.block_for(lookup) else { return Ok(Probe::RuledOut) };
        self.file.prefetch_ends(self.index.handle(block));
        let cached = self.cached.get(block);
        if asks_filter_last && cached.is_none() && self.residency.is_cold() {
            asks_filter_last = false;
            if !self.table_may_contain(lookup) {
                return Ok(Probe::RuledOut);
            }
        }
        let probe = match &*cached {
            Some(cached) => match cached.find(lookup.target.key) {
                Some(answer) => Ok(answer.lend_from(cached.block.entries(), lend)),
                None => with_spare_cursor(|cursor| {
                    cursor.share(cached.clone());
                    self.seek(block, lookup.target, cursor).map(|()| cursor.probe(lookup, lend))
                }),
            },
            None => {
                with_spare_cursor(|cursor| self.get_from_file(block, lookup, caching, cursor, lend))
            }
        };
        self.cached.count(cached.is_some());
        let is_found = matches!(probe, Ok(Probe::Found(_)));
        let is_ruled_out = !is_found && asks_filter_last && !self.table_may_contain(lookup);
        // A damaged block must not fail the lookup of a key that the filter rules out.
        probe.or_else(|error| if is_ruled_out { Ok(Probe::Missed) } else { Err(error) })
    }

    #[inline]
    fn get_from_file(
        &self,
        block: usize,
        lookup: Lookup<'_>,
        caching: Caching,
        cursor: &mut BlockCursor,
        lend: &mut dyn FnMut(&[u8]),
    ) -> Result<Probe> {
        let handle = self.index.handle(block);
        ReadAhead::before_lone_read(&self.read_of(handle), &self.residency);
        let is_wanted = caching == Caching::Fill && self.cached.wants(block, handle.len);
        if !is_wanted
            && self.order.is_bytewise()
            && let Some(probe) =
                self.file.search(handle, lookup.target.key, cursor.own_block().scratch(), lend)?
        {
            return Ok(probe);
        }
        self.read(block, is_wanted, cursor)?;
        self.seek(block, lookup.target, cursor).map(|()| cursor.probe(lookup, lend))
    }

    /// `cursor` must be in `block`.
    #[inline]
    pub(super) fn seek(
        &self,
        block: usize,
        target: Target<'_>,
        cursor: &mut BlockCursor,
    ) -> Result<()> {
        cursor.seek(target).map_err(|error| self.locate(block, error))
    }

    /// Starts to fetch a block, unless it is cached or all blocks seem to be in memory. With
    /// `must_look`, it does not rely on how it seemed before.
    pub(crate) fn prefetch(&self, block: usize, must_look: bool) {
        if self.cached.peek(block).is_none() {
            let (file, range) = (self.file.file(), self.index.handle(block).range());
            if must_look {
                self.residency.sample(file, range.end - 1);
            } else {
                self.residency.watch(file, range.end - 1);
            }
            if self.residency.is_cold() {
                file.prefetch(range);
            }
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

    pub(super) fn properties(&self) -> Option<&Properties> {
        self.properties.as_ref()
    }

    /// The codec of a block as it is stored, or else of the index.
    pub(super) fn codec_of(&self, block: Option<usize>) -> Result<Compression> {
        let handle = block.map_or(self.footer.index, |block| self.index.handle(block));
        self.file.with_stored(handle, |codec, _| Ok(codec))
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
