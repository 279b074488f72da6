//! A cursor over the B+ tree's leaves.

use super::page::{Page, Record, RecordCell, SLOTS};
use super::tree::{Aim, BTree};
use crate::cursor::Cursor;
use crate::error::Result;
use crate::format::key::{InternalKey, Target};

/// It works on a copy of one leaf's slots, so a split cannot disturb it. What the copy lacks was
/// inserted later, and no reader that began earlier can see it.
pub(crate) struct BTreeCursor<'a> {
    tree: &'a BTree<'a>,
    copy: LeafCopy<'a>,
    /// Past the end of the copy where there is no position.
    slot: usize,
}

struct LeafCopy<'a> {
    /// Only a copy that the writer disturbed, and that is taken again, can have an empty one.
    records: Vec<Option<Record<'a>>>,
    leaf: Option<&'a Page<'a>>,
    /// The leaf that followed when the copy was made.
    next: Option<&'a Page<'a>>,
}

impl<'a> LeafCopy<'a> {
    #[inline]
    fn take(&mut self, leaf: &'a Page<'a>) {
        self.records.clear();
        self.records.extend(leaf.records().iter().map(RecordCell::get));
        (self.leaf, self.next) = (Some(leaf), leaf.next.get());
    }

    fn take_whole(&mut self, leaf: &'a Page<'a>) {
        loop {
            let version = leaf.begin_read();
            self.take(leaf);
            if leaf.is_unchanged(version) {
                return;
            }
        }
    }
}

impl<'a> BTreeCursor<'a> {
    pub(crate) fn new(tree: &'a BTree<'a>) -> Self {
        let copy = LeafCopy { records: Vec::with_capacity(SLOTS), leaf: None, next: None };
        Self { tree, copy, slot: 0 }
    }

    #[inline(always)]
    fn record(&self) -> Option<Record<'a>> {
        *self.copy.records.get(self.slot)?
    }

    /// Moves to the gap that `aim` names, which may be the end of a leaf.
    fn descend(&mut self, aim: Aim<'_>) {
        self.slot = self.tree.descend(
            aim,
            |_, _| (),
            |leaf, slot| {
                self.copy.take(leaf);
                slot
            },
        );
    }

    #[inline(always)]
    fn settle_forward(&mut self) -> Result<()> {
        if self.slot == self.copy.records.len()
            && let Some(next) = self.copy.next
        {
            self.copy.take_whole(next);
            self.slot = 0;
        }
        Ok(())
    }

    #[inline(always)]
    fn step_back(&mut self) -> Result<()> {
        if self.slot == 0 {
            self.enter_previous_leaf();
        }
        self.slot = self.slot.wrapping_sub(1);
        Ok(())
    }

    /// The leaf that was linked may have split since. The last of its parts is the one to enter.
    fn enter_previous_leaf(&mut self) {
        let here = self.copy.leaf;
        let mut candidate = here.and_then(|leaf| leaf.previous.get());
        while let Some(leaf) = candidate {
            self.copy.take_whole(leaf);
            self.slot = self.copy.records.len();
            candidate = self.copy.next.filter(|&next| Some(next) != here);
        }
    }
}

impl Cursor for BTreeCursor<'_> {
    #[inline(always)]
    fn key(&self) -> Option<InternalKey<'_>> {
        self.record().map(Record::key)
    }

    #[inline(always)]
    fn value(&self) -> &[u8] {
        self.record().map_or(&[], |record| record.entry().1)
    }

    fn first(&mut self) -> Result<()> {
        self.descend(Aim::First);
        Ok(())
    }

    fn last(&mut self) -> Result<()> {
        self.descend(Aim::Last);
        self.step_back()
    }

    fn seek(&mut self, target: Target<'_>) -> Result<()> {
        self.descend(Aim::Before(target));
        self.settle_forward()
    }

    fn seek_before(&mut self, target: Target<'_>) -> Result<()> {
        self.descend(Aim::Before(target));
        self.step_back()
    }

    #[inline(always)]
    fn next(&mut self) -> Result<()> {
        if self.slot >= self.copy.records.len() {
            return Ok(());
        }
        self.slot += 1;
        self.settle_forward()
    }

    #[inline(always)]
    fn prev(&mut self) -> Result<()> {
        if self.slot < self.copy.records.len() { self.step_back() } else { Ok(()) }
    }
}
