//! Reading what is left of a damaged table, one block at a time.
//!
//! This needs no comparator, and the keys need not be internal keys.

mod map;
mod scan;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub(crate) use map::unless_damaged;
use map::{BlockMap, outer_keys, read_index};

use super::block::Block;
use super::layout::{BlockFile, BlockHandle};
use crate::error::{Error, Result};
use crate::format::codec::Compression;

pub(crate) enum Piece<'a> {
    /// An intact data block. It has at least one entry, and none that is malformed.
    Block {
        handle: BlockHandle,
        codec: Compression,
        block: &'a Block,
    },
    Gap(Gap),
}

/// Bytes that held entries, or may have, and cannot be read.
#[derive(Clone, Debug)]
pub(crate) struct Gap {
    /// Empty if the file was cut off at the end of a block.
    pub(crate) bytes: Range<u64>,
    /// The first thing wrong there. It names the file and the offset.
    pub(crate) error: Error,
    /// The last key before the gap and the first after it, as stored. `None` at an end of the table.
    pub(crate) key_before: Option<Vec<u8>>,
    pub(crate) key_after: Option<Vec<u8>>,
}

/// Walks a table's data blocks. It holds one block and the list of their places.
pub(crate) struct Salvage<'a> {
    file: &'a BlockFile,
    map: BlockMap,
    index_error: Option<Error>,
    next_block: usize,
    /// Everything before this offset has been reported. `None` once the end has been.
    position: Option<u64>,
    block: Block,
    /// The place of `block`, while it waits after the gap before it.
    held_back: Option<(BlockHandle, Compression)>,
    last_key: Option<Vec<u8>>,
}

impl<'a> Salvage<'a> {
    /// Goes by the index if that can be read, and else scans the file for blocks. Damage is no
    /// error, here or later: only a failed read is, and the table of another engine.
    pub(crate) fn open(file: &'a BlockFile) -> Result<Self> {
        let footer = unless_damaged(file.footer())?;
        let metaindex = footer.as_ref().ok().map(|footer| footer.metaindex);
        let indexed = unless_damaged(footer.and_then(|footer| read_index(file, footer.index)))?;
        let (map, index_error) = match indexed {
            Ok(data) => (BlockMap::indexed(data, metaindex), None),
            Err(error) => (scan::map(file, metaindex)?, Some(error)),
        };
        Ok(Self {
            file,
            map,
            index_error,
            next_block: 0,
            position: Some(0),
            block: Block::default(),
            held_back: None,
            last_key: None,
        })
    }

    /// What is wrong with the footer or the index. By itself that loses no entry.
    pub(crate) fn index_error(&self) -> Option<&Error> {
        self.index_error.as_ref()
    }

    /// As the footer gives it, or as a scan has found it.
    pub(super) fn metaindex(&self) -> Option<BlockHandle> {
        self.map.metaindex
    }

    /// The next block or gap, in the order of the file. No two gaps are adjacent.
    pub(crate) fn next(&mut self) -> Result<Option<Piece<'_>>> {
        if let Some((handle, codec)) = self.held_back.take() {
            return Ok(Some(Piece::Block { handle, codec, block: &self.block }));
        }
        let Some(start) = self.position else { return Ok(None) };
        // The end of what is accounted for, and the first thing wrong since `start`.
        let (mut reached, mut problem) = (start, None);
        while let Some(&handle) = self.map.data.get(self.next_block) {
            self.next_block += 1;
            if handle.offset > reached && self.index_error.is_some() {
                problem.get_or_insert_with(|| self.nothing_at(reached));
            }
            reached = handle.end();
            let (codec, [first, last]) = match unless_damaged(self.load(handle))? {
                Ok((codec, Some(keys))) => (codec, keys),
                Ok((_, None)) => continue,
                Err(error) => {
                    problem.get_or_insert(error);
                    continue;
                }
            };
            self.position = Some(reached);
            let key_before = self.last_key.replace(last);
            let Some(error) = problem else {
                return Ok(Some(Piece::Block { handle, codec, block: &self.block }));
            };
            self.held_back = Some((handle, codec));
            let bytes = start..handle.offset;
            return Ok(Some(Piece::Gap(Gap { bytes, error, key_before, key_after: Some(first) })));
        }
        self.position = None;
        if self.map.data_end.is_none_or(|end| end > reached) {
            problem.get_or_insert_with(|| self.nothing_at(reached));
        }
        let end = self.map.data_end.unwrap_or(u64::MAX).max(reached).min(self.file.size());
        let key_before = self.last_key.take();
        let gap = |error| Gap { bytes: start..end, error, key_before, key_after: None };
        Ok(problem.map(gap).map(Piece::Gap))
    }

    fn load(&mut self, handle: BlockHandle) -> Result<(Compression, Option<[Vec<u8>; 2]>)> {
        let block = &mut self.block;
        self.file.with_stored(handle, |codec, stored| {
            block.decode(codec, stored)?;
            Ok((codec, outer_keys(block)?))
        })
    }

    fn nothing_at(&self, offset: u64) -> Error {
        let message = if offset < self.file.size() {
            "no intact block begins here"
        } else {
            "the file is cut off before its index"
        };
        self.file.locate(offset, Error::corruption(message))
    }
}
