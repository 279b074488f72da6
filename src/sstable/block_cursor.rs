//! A cursor over one block of keys that are stored as they are.

use std::ops::Range;

use crate::comparator::KeyOrder;
use crate::error::Result;
use crate::table::block::{Block, malformed};

/// `next` and `prev` need a position. After an error it means nothing until the next seek.
#[derive(Default)]
pub(super) struct BlockCursor {
    block: Block,
    /// Where the entry begins. `None` where there is no position.
    offset: Option<usize>,
    key: Vec<u8>,
    value: Range<usize>,
}

impl BlockCursor {
    /// Gives up the position, and lends the block for the caller to fill.
    pub(super) fn block_to_fill(&mut self) -> &mut Block {
        self.offset = None;
        &mut self.block
    }

    #[inline]
    pub(super) fn entry(&self) -> Option<(&[u8], &[u8])> {
        self.offset.map(|_| (&self.key[..], self.block.slice(self.value.clone())))
    }

    /// Moves to the entry at `offset`, which follows the present one.
    #[inline]
    fn read(&mut self, offset: usize) -> Result<()> {
        self.offset = None;
        if offset != self.block.entries_len() {
            let entry = self.block.entry(offset, self.key.len())?;
            self.key.truncate(entry.shared);
            self.key.extend_from_slice(self.block.slice(entry.suffix));
            (self.offset, self.value) = (Some(offset), entry.value);
        }
        Ok(())
    }

    /// Moves to the last restart point that `is_before` holds for, or else to the first entry.
    fn restart(&mut self, is_before: impl Fn(&Block, usize) -> Result<bool>) -> Result<()> {
        let (mut low, mut high, mut found) = (1, self.block.restart_count(), 0);
        while low < high {
            let middle = low.midpoint(high);
            let offset = self.block.restart(middle);
            if is_before(&self.block, offset)? {
                (low, found) = (middle + 1, offset);
            } else {
                high = middle;
            }
        }
        self.key.clear();
        self.read(found)
    }

    /// Moves to the entry that ends at `end`. Keys can be decoded only forward.
    fn read_up_to(&mut self, end: usize) -> Result<()> {
        if end == 0 {
            self.offset = None;
            return Ok(());
        }
        self.restart(|_, offset| Ok(offset < end))?;
        while self.value.end < end {
            self.next()?;
        }
        if self.value.end == end { Ok(()) } else { Err(malformed()) }
    }

    pub(super) fn first(&mut self) -> Result<()> {
        self.key.clear();
        self.read(0)
    }

    pub(super) fn last(&mut self) -> Result<()> {
        self.read_up_to(self.block.entries_len())
    }

    /// Moves to the first entry at or after `target`.
    pub(super) fn seek(&mut self, target: &[u8], order: &KeyOrder) -> Result<()> {
        let is_before = |key: &[u8]| order.compare(key, target).is_lt();
        self.restart(|block, offset| Ok(is_before(block.slice(block.entry(offset, 0)?.suffix))))?;
        while self.offset.is_some() && is_before(&self.key) {
            self.next()?;
        }
        Ok(())
    }

    #[inline]
    pub(super) fn next(&mut self) -> Result<()> {
        self.read(self.value.end)
    }

    pub(super) fn prev(&mut self) -> Result<()> {
        self.read_up_to(self.offset.unwrap_or(0))
    }
}
