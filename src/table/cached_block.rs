//! A block in the cache, with an index of its entries that takes a lookup straight to its own.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::block::Block;
use super::block_search::{Answer, Search};
use super::key_buffer::KeyBuffer;
use crate::comparator::{KeyOrder, abbreviated_key, common_prefix_len, compare_bytes};
use crate::format::key::{InternalKey, Tag};
use crate::format::prefetch;

/// What a cached block costs besides its bytes and its index.
const OVERHEAD: usize = 192;

#[derive(Default)]
pub(super) struct CachedBlock {
    pub(super) block: Block,
    /// Where the bytes lie that all of its keys begin with.
    prefix: (u32, u32),
    /// Each entry whose four bytes after the prefix differ from those of the one before: those
    /// bytes in the high half, and its offset in the low one. Empty if there is no index.
    index: Vec<u64>,
    /// Whether it was read since the clock's hand last passed.
    was_read: AtomicBool,
}

impl CachedBlock {
    /// Becomes a copy of `block`, in the buffers that it has if they fit.
    pub(super) fn fill(&mut self, block: &Block, order: Option<&KeyOrder>) {
        block.copy_into(&mut self.block);
        *self.was_read.get_mut() = false;
        self.index.clear();
        if !order.is_some_and(KeyOrder::is_bytewise) || self.build_index().is_none() {
            self.index.clear();
        }
        self.index.shrink_to(self.index.len().next_multiple_of(8));
    }

    /// `None` if the block is malformed or out of order, or an entry shares the tag before it.
    fn build_index(&mut self) -> Option<()> {
        let (block, mut key) = (&self.block, KeyBuffer::default());
        let first = block.try_entry(0, 0)?.suffix;
        let prefix_len = self.prefix_len()?;
        self.prefix = (first.start as u32, (first.start + prefix_len) as u32);
        let mut offset = 0;
        while offset < block.entries_len() {
            let user_len = key.len().saturating_sub(Tag::LEN);
            let entry = block.try_entry(offset, key.len())?;
            key.splice(entry.shared, block.buffer(), entry.suffix);
            let user = key.get().split_last_chunk::<{ Tag::LEN }>()?.0;
            let slot = abbreviate(user.get(prefix_len..)?) | offset as u64;
            match self.index.last() {
                Some(last) if last >> 32 == slot >> 32 => {}
                Some(&last) if last > slot || entry.shared > user_len => return None,
                _ => self.index.push(slot),
            }
            offset = entry.value.end;
        }
        Some(())
    }

    /// How many bytes all user keys have in common, or a few less.
    fn prefix_len(&self) -> Option<usize> {
        let block = &self.block;
        let first = block.slice(block.try_entry(0, 0)?.suffix);
        let (mut offset, mut key_len, mut common) = (0, 0, usize::MAX);
        while offset < block.entries_len() {
            let entry = block.try_entry(offset, key_len)?;
            (offset, key_len) = (entry.value.end, entry.key_len());
            let shared = match entry.shared {
                0 => common_prefix_len(first, block.slice(entry.suffix)),
                shared => shared,
            };
            common = common.min(shared).min(key_len.checked_sub(Tag::LEN)?);
        }
        Some(common)
    }

    /// `None` if the lookup takes a cursor.
    #[inline]
    pub(super) fn find(&self, wanted: InternalKey<'_>) -> Option<Answer> {
        if self.index.is_empty() {
            return None;
        }
        let prefix = self.block.slice(self.prefix.0 as usize..self.prefix.1 as usize);
        let rest = match wanted.user.split_at_checked(prefix.len()) {
            Some((start, rest)) if compare_bytes(start, prefix).is_eq() => rest,
            _ => return Some(Answer::Absent),
        };
        let abbreviated = abbreviate(rest);
        let offset = match self.index.get(self.index.partition_point(|&slot| slot < abbreviated)) {
            Some(&slot) if slot >> 32 == abbreviated >> 32 => slot as u32 as usize,
            _ => return Some(Answer::Absent),
        };
        prefetch::ahead(self.block.entries().as_ptr().wrapping_add(offset));
        // The entry before differs from this one, and so from the wanted key, in the same byte.
        let matched = self.block.try_entry(offset, wanted.user.len())?.shared;
        Search { offset, matched, key_len: matched }.finish(self.block.entries(), wanted)
    }

    pub(super) fn memory(&self) -> usize {
        self.block.memory() + self.index.capacity() * size_of::<u64>() + OVERHEAD
    }

    #[inline]
    pub(super) fn mark_as_read(&self) {
        if !self.was_read.load(Relaxed) {
            self.was_read.store(true, Relaxed);
        }
    }

    pub(super) fn take_mark(&self) -> bool {
        self.was_read.swap(false, Relaxed)
    }
}

/// The first four bytes, in the high half.
#[inline(always)]
fn abbreviate(bytes: &[u8]) -> u64 {
    abbreviated_key(bytes) >> 32 << 32
}
