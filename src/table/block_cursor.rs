//! A cursor over one block of internal keys.

use std::ops::Range;
use std::sync::Arc;

use super::block::{Block, EntryLayout, malformed};
use super::block_search::{Probe, Search, is_less_at};
use super::cached_block::CachedBlock;
use super::key_buffer::KeyBuffer;
use crate::comparator::common_prefix_len;
use crate::cursor::Cursor;
use crate::error::Result;
use crate::format::key::{InternalKey, Lookup, Tag, Target};

/// It is moved from block to block, and keeps its buffers.
#[derive(Default)]
pub(crate) struct BlockCursor {
    /// The block, if it is the cache's. Otherwise it is `own`.
    shared: Option<Arc<CachedBlock>>,
    own: Block,
    /// The encoded key. Empty where there is no position.
    key: KeyBuffer,
    tag: Tag,
    offset: usize,
    value: Range<usize>,
    /// How to get back to each earlier entry since the restart point. Keys can be decoded only
    /// forward, so the first step back lays this trail and the next ones follow it.
    trail: Vec<Step>,
    /// The ends of those entries' keys, which later keys overwrote.
    overwritten: Vec<u8>,
}

struct Step {
    offset: usize,
    value: Range<usize>,
    /// How much of the key the next entry kept.
    kept: usize,
    overwritten: Range<usize>,
}

impl BlockCursor {
    pub(super) fn share(&mut self, block: Arc<CachedBlock>) {
        self.leave();
        self.shared = Some(block);
    }

    /// Switches to the cursor's own block, for the caller to fill.
    pub(crate) fn own_block(&mut self) -> &mut Block {
        self.leave();
        self.shared = None;
        &mut self.own
    }

    pub(super) fn memory(&self) -> usize {
        self.own.memory() + self.key.memory()
    }

    /// How much of the block lies before the position, from 0 to 1.
    pub(super) fn fraction(&self) -> f64 {
        if self.key.is_empty() {
            1.0
        } else {
            self.offset as f64 / self.block().entries_len() as f64
        }
    }

    /// How much of the block the entry takes, from 0 to 1.
    pub(super) fn share_of_block(&self) -> f64 {
        (self.value.end - self.offset) as f64 / self.block().entries_len() as f64
    }

    #[inline(always)]
    fn block(&self) -> &Block {
        either(&self.shared, &self.own)
    }

    #[inline(always)]
    fn leave(&mut self) {
        self.key.clear();
        self.value = 0..0;
        self.trail.clear();
    }

    /// Moves to the entry at `offset`, which is a restart point or follows the present entry.
    #[inline(always)]
    fn read(&mut self, offset: usize) -> Result<()> {
        let block = either(&self.shared, &self.own);
        if offset == block.entries_len() {
            self.key.clear();
            return Ok(());
        }
        let entry = block.entry(offset, self.key.len())?;
        self.enter(offset, entry)
    }

    #[inline(always)]
    fn enter(&mut self, offset: usize, entry: EntryLayout) -> Result<()> {
        let block = either(&self.shared, &self.own);
        self.key.splice(entry.shared, block.buffer(), entry.suffix);
        (self.offset, self.value) = (offset, entry.value);
        self.tag = InternalKey::decode(self.key.get())?.tag;
        Ok(())
    }

    /// The offset of the last restart point that `is_before` holds for, or else of the first entry.
    #[inline(always)]
    fn last_restart(&self, is_before: impl Fn(usize) -> Result<bool>) -> Result<usize> {
        let block = self.block();
        let (mut low, mut high, mut found) = (1, block.restart_count(), 0);
        while low < high {
            let middle = low.midpoint(high);
            let offset = block.restart(middle);
            if is_before(offset)? {
                (low, found) = (middle + 1, offset);
            } else {
                high = middle;
            }
        }
        Ok(found)
    }

    /// Goes from `offset`, which is a restart point or follows the present entry, past the entries
    /// whose bytes are less than `wanted`'s. Gives up, and stays, after `most` of them.
    #[inline(always)]
    fn skip_lesser_keys(&mut self, offset: usize, wanted: &[u8], most: usize) -> Result<bool> {
        let entries = either(&self.shared, &self.own).entries();
        let held = common_prefix_len(self.key.get(), wanted);
        if !self.key.is_empty() && !is_less_at(held, self.key.get(), wanted) {
            return Ok(true);
        }
        let mut search = Search { offset, matched: held, key_len: self.key.len() };
        match search.skip_lesser_keys(entries, wanted, most) {
            Some(entry) => {
                if held < entry.shared {
                    self.key.splice(held, wanted, held..entry.shared);
                }
                self.trail.clear();
                self.enter(search.offset, entry)?;
            }
            None if search.offset == entries.len() => self.leave(),
            None => return self.block().entry(search.offset, search.key_len).map(|_| false),
        }
        Ok(true)
    }

    /// What a lookup finds, once the cursor has sought its target.
    #[inline]
    pub(super) fn probe(&self, lookup: Lookup<'_>, lend: &mut dyn FnMut(&[u8])) -> Probe {
        let tag = self.key().and_then(|key| lookup.answer(key, self.value(), lend));
        tag.map_or(Probe::Missed, Probe::Found)
    }

    /// Seeks a target that lies after every entry before the position. A near one needs no search.
    #[inline]
    pub(super) fn advance_to(&mut self, target: Target<'_>) -> Result<()> {
        const NEAR: usize = 16;
        let can_skip = target.order.is_bytewise() && !self.key.is_empty();
        if can_skip && !self.skip_lesser_keys(self.value.end, target.key.user, NEAR)? {
            return self.seek(target);
        }
        for _ in 0..NEAR {
            if !self.key().is_some_and(|key| target.is_after(key)) {
                return Ok(());
            }
            self.next()?;
        }
        self.seek(target)
    }

    /// Moves to the entry that ends at `end`, and lays the trail.
    #[inline(never)]
    fn read_up_to(&mut self, end: usize) -> Result<()> {
        self.leave();
        if end == 0 {
            return Ok(());
        }
        self.overwritten.clear();
        self.read(self.last_restart(|offset| Ok(offset < end))?)?;
        while self.value.end < end {
            let entry = self.block().entry(self.value.end, self.key.len())?;
            let (kept, value) = (entry.shared, self.value.clone());
            let overwritten = self.key.save(kept, &mut self.overwritten);
            self.trail.push(Step { offset: self.offset, value, kept, overwritten });
            self.enter(self.value.end, entry)?;
        }
        if self.value.end == end { Ok(()) } else { Err(malformed()) }
    }
}

/// A function and not a method, so that the cursor's other fields can change meanwhile.
#[inline(always)]
fn either<'a>(shared: &'a Option<Arc<CachedBlock>>, own: &'a Block) -> &'a Block {
    shared.as_ref().map_or(own, |cached| &cached.block)
}

impl Cursor for BlockCursor {
    #[inline(always)]
    fn key(&self) -> Option<InternalKey<'_>> {
        let (user, _) = self.key.get().split_last_chunk::<{ Tag::LEN }>()?;
        Some(InternalKey { user, tag: self.tag })
    }

    #[inline(always)]
    fn value(&self) -> &[u8] {
        self.block().slice(self.value.clone())
    }

    fn first(&mut self) -> Result<()> {
        self.leave();
        self.read(0)
    }

    fn last(&mut self) -> Result<()> {
        self.read_up_to(self.block().entries_len())
    }

    fn seek(&mut self, target: Target<'_>) -> Result<()> {
        self.leave();
        let block = self.block();
        let start = self.last_restart(|offset| {
            let key = block.slice(block.entry(offset, 0)?.suffix);
            Ok(target.is_after(InternalKey::decode(key)?))
        })?;
        if target.order.is_bytewise() {
            self.skip_lesser_keys(start, target.key.user, usize::MAX)?;
        } else {
            self.read(start)?;
        }
        while self.key().is_some_and(|key| target.is_after(key)) {
            self.read(self.value.end)?;
        }
        Ok(())
    }

    #[inline(always)]
    fn next(&mut self) -> Result<()> {
        if self.key.is_empty() {
            return Ok(());
        }
        self.trail.clear();
        self.read(self.value.end)
    }

    #[inline]
    fn prev(&mut self) -> Result<()> {
        if self.key.is_empty() {
            return Ok(());
        }
        let Some(step) = self.trail.pop() else { return self.read_up_to(self.offset) };
        self.key.splice(step.kept, &self.overwritten, step.overwritten);
        (self.offset, self.value) = (step.offset, step.value);
        self.tag = InternalKey::decode(self.key.get())?.tag;
        Ok(())
    }

    #[inline(always)]
    fn try_next_key(&mut self) -> Option<InternalKey<'_>> {
        let (block, offset) = (either(&self.shared, &self.own), self.value.end);
        let (user, _) = self.key.get().split_last_chunk::<{ Tag::LEN }>()?;
        let entry = block.try_entry(offset, user.len())?;
        let (suffix, tag) = block.slice(entry.suffix.clone()).split_last_chunk()?;
        if suffix.first()? == user.get(entry.shared)? {
            return None;
        }
        self.tag = Tag::from_bytes(*tag)?;
        self.trail.clear();
        self.key.splice(entry.shared, block.buffer(), entry.suffix);
        (self.offset, self.value) = (offset, entry.value);
        self.key()
    }
}
