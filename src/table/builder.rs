//! Writing a table.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use super::block_builder::BlockBuilder;
use super::block_size::{BlockSize, BlockSizer};
use super::block_writer::BlockWriter;
use super::file::TableMeta;
use super::filter::{FilterBuilder, Filtering};
use super::layout::{BlockHandle, Footer};
use super::properties::{self, Properties, Summary};
use crate::comparator::{KeyOrder, common_prefix_len};
use crate::error::{Error, ErrorKind, Result};
use crate::format::LARGE_VALUE;
use crate::format::codec::Compression;
use crate::format::file_name::FileNumber;
use crate::format::key::{InternalKey, InternalKeyBuf, Tag};
use crate::fs::Output;

/// Huge keys must not grow an index past the 32-bit offsets within it.
const MAX_INDEX_LEN: usize = 64 << 20;

#[derive(Clone, Debug)]
pub(crate) struct BuildOptions {
    pub(crate) order: KeyOrder,
    pub(crate) filtering: Option<Filtering>,
    pub(crate) compression: Compression,
    pub(crate) block_size: BlockSize,
    pub(crate) restart_interval: usize,
}

pub(crate) struct TableBuilder<'a> {
    options: &'a BuildOptions,
    blocks: BlockWriter,
    data: BlockBuilder,
    sizer: BlockSizer,
    index: BlockBuilder,
    filter: Option<FilterBuilder>,
    /// A block that is written and not yet in the index. Its key there depends on the next key.
    unindexed: Option<BlockHandle>,
    smallest: InternalKeyBuf,
    last: InternalKeyBuf,
    summary: Summary,
}

impl<'a> TableBuilder<'a> {
    pub(crate) fn new(file: Output, options: &'a BuildOptions) -> Self {
        Self {
            options,
            blocks: BlockWriter::new(file, options.compression),
            data: BlockBuilder::new(options.restart_interval),
            sizer: BlockSizer::new(options.block_size),
            index: BlockBuilder::new(1),
            filter: options.filtering.as_ref().map(FilterBuilder::new),
            unindexed: None,
            smallest: InternalKeyBuf::default(),
            last: InternalKeyBuf::default(),
            summary: Summary::EMPTY,
        }
    }

    /// The bytes of the finished blocks.
    #[inline]
    pub(crate) fn size(&self) -> u64 {
        self.blocks.size()
    }

    /// Whether the table should end at the next chance, whatever its size.
    #[inline]
    pub(crate) fn is_index_full(&self) -> bool {
        self.index.len() > MAX_INDEX_LEN
    }

    /// Refuses a key that does not sort after the one before.
    #[inline]
    pub(crate) fn add(&mut self, key: InternalKey<'_>, value: &[u8]) -> Result<()> {
        let shared = common_prefix_len(&self.last.user, key.user);
        let mut is_new_key = true;
        if self.summary.entries == 0 {
            self.smallest.set(key);
        } else {
            let step = match &self.options.order {
                KeyOrder::Bytewise => self.last.user.get(shared).cmp(&key.user.get(shared)),
                order => order.compare(&self.last.user, key.user),
            };
            match step {
                Ordering::Less => {}
                Ordering::Equal if key.tag < self.last.tag => is_new_key = false,
                _ => return Err(Error::new(ErrorKind::InvalidArgument, "keys are out of order")),
            }
        }
        if self.unindexed.is_some() {
            self.index_block(Some(key.user));
        }
        if is_new_key && let Some(filter) = &mut self.filter {
            filter.add(key.user);
        }
        self.summary.count(key.tag);
        self.summary.shadowed += u64::from(!is_new_key);
        if value.len() >= LARGE_VALUE {
            self.data.reserve(key.user.len() + Tag::LEN + value.len())?;
        }
        self.data.add(shared, key.user, &key.tag.to_bytes(), value);
        self.last.set(key);
        if self.data.len() >= self.sizer.limit {
            self.end_block()?;
        }
        Ok(())
    }

    fn end_block(&mut self) -> Result<()> {
        self.data.finish(|block| {
            let handle = *self.unindexed.insert(self.blocks.compress(block)?);
            self.sizer.note(
                block,
                handle.len as usize,
                self.last.user.len(),
                &mut self.blocks.compressor,
            );
            Ok(())
        })
    }

    fn index_block(&mut self, next: Option<&[u8]>) {
        let Some(handle) = self.unindexed.take() else { return };
        let last = self.last.as_key();
        let order = &self.options.order;
        let (separator, tag) = match order.separator(last.user, next) {
            Some(short) => (Some(short), Tag::NEWEST),
            None if next.is_some_and(|next| order.equal(last.user, next)) => (None, last.tag),
            // Not the last entry itself: rusty-leveldb finds nothing where its lookup equals an
            // index key, and after a bulk load every entry has the sequence number that it asks for.
            None => (None, Tag::OLDEST),
        };
        self.index.add(
            0,
            separator.as_deref().unwrap_or(last.user),
            &tag.to_bytes(),
            &handle.to_bytes(),
        );
    }

    /// Writes the rest of a table that has at least one entry. The file is not yet synced.
    pub(crate) fn finish(mut self, number: FileNumber) -> Result<(TableMeta, Summary, Output)> {
        if !self.data.is_empty() {
            self.end_block()?;
        }
        self.index_block(None);
        let Self { options, mut blocks, summary, .. } = self;

        let mut meta_blocks = BTreeMap::new();
        let filter = self.filter.and_then(FilterBuilder::finish);
        if let (Some(filter), Some(filtering)) = (filter, &options.filtering) {
            if let Some((name, stand_in)) = filtering.stand_in_for_bloom() {
                meta_blocks.insert(name, blocks.store(&stand_in)?);
            }
            meta_blocks.insert(filtering.block_name(), blocks.store(&filter)?);
        }
        let comparator = options.order.name().into();
        let properties = Properties { summary, comparator, compression: options.compression };
        meta_blocks.insert(properties::BLOCK_NAME.into(), blocks.store(&properties.to_bytes())?);
        let mut metaindex = BlockBuilder::new(1);
        for (name, handle) in meta_blocks {
            metaindex.add(0, name.as_bytes(), &[], &handle.to_bytes());
        }

        let footer = Footer {
            metaindex: metaindex.finish(|block| blocks.store(block))?,
            index: self.index.finish(|block| blocks.compress(block))?,
        };
        let size = blocks.finish(footer)?;
        let meta = TableMeta { number, size, smallest: self.smallest, largest: self.last };
        Ok((meta, summary, blocks.into_file()))
    }
}
