//! Inserting into the B+ tree.

use std::sync::atomic::Ordering::Relaxed;

use super::page::{Page, PageCell, Record, SLOTS};
use super::tree::{Aim, BTree, MAX_LEVELS};
use crate::comparator::KeyOrder;
use crate::format::key::{InternalKey, Target};
use crate::memtable::arena::{Arena, Bump};

/// The one way to add to a tree.
pub(crate) struct BTreeWriter<'a> {
    tree: &'a BTree<'a>,
    pages: Bump<'a>,
    records: Bump<'a>,
    /// The leaf of the latest insert, if that went to its end. Rising keys need no descent.
    tail: Option<&'a Page<'a>>,
}

impl<'a> BTreeWriter<'a> {
    pub(crate) fn new(arena: &'a Arena) -> Self {
        let mut pages = Bump::new(arena);
        let tree = pages.store(BTree::default());
        let mut writer = Self { tree, pages, records: Bump::new(arena), tail: None };
        tree.root.set(Some(writer.new_page(0)));
        writer
    }

    pub(crate) fn tree(&self) -> &'a BTree<'a> {
        self.tree
    }

    #[inline]
    pub(crate) fn memory(&self) -> usize {
        self.pages.used() + self.records.used()
    }

    fn new_page(&mut self, level: usize) -> &'a Page<'a> {
        self.tree.pages_per_level[level].fetch_add(1, Relaxed);
        Page::new(&mut self.pages, level)
    }

    /// Optimistic: it latches only the leaf, and starts again the slow way if that is full.
    #[inline]
    pub(crate) fn insert(&mut self, key: InternalKey<'_>, value: &[u8], order: &KeyOrder) {
        let target = Target::new(key, order);
        let record = Record::new(&mut self.records, key, value);
        let ends_tail = |leaf: &&Page<'a>| {
            let last = leaf.records().last().and_then(|cell| cell.get());
            last.is_some_and(|last| target.is_after(last.key()))
                && leaf.high.get().is_none_or(|high| !target.is_after(high.key()))
        };
        let (leaf, slot) = match self.tail.filter(ends_tail) {
            Some(leaf) => (leaf, leaf.count()),
            None => self.tree.descend(Aim::Before(target), |_, _| (), |leaf, slot| (leaf, slot)),
        };
        self.tail = (slot == leaf.count()).then_some(leaf);
        if leaf.count() == SLOTS {
            return self.insert_and_split(record, target);
        }
        leaf.latch();
        leaf.insert(slot, record, order);
        leaf.unlatch();
    }

    /// Pessimistic: it latches every page that will change, from the leaf up to the first with room.
    #[cold]
    fn insert_and_split(&mut self, mut record: Record<'a>, target: Target<'_>) {
        let mut path = [None; MAX_LEVELS];
        self.tree.descend(
            Aim::Before(target),
            |page, slot| path[page.level] = Some((page, slot)),
            |_, _| (),
        );
        let full = path.iter().flatten().take_while(|(page, _)| page.count() == SLOTS).count();
        let changing = path.iter().flatten().take(full + 1);
        changing.clone().for_each(|(page, _)| page.latch());
        let mut child = None;
        for &(page, slot) in changing.clone().take(full) {
            let (separator, right) = self.split(page, slot, record, child, target.order);
            (record, child) = (separator, Some(right));
        }
        let (parent, slot) = path[full].unwrap_or_else(|| {
            let root = self.new_page(full);
            root.children[0].set(self.tree.root.get());
            (root, 0)
        });
        for from in (slot + 1..=parent.count()).rev() {
            parent.children[from + 1].set(parent.children[from].get());
        }
        parent.children[slot + 1].set(child);
        parent.insert(slot, record, target.order);
        if path[full].is_none() {
            self.tree.root.set(Some(parent));
        }
        changing.for_each(|(page, _)| page.unlatch());
    }

    /// Shares a full page and one more slot with a new page on its right. Returns that, and the
    /// first entry of its range.
    fn split(
        &mut self,
        page: &'a Page<'a>,
        slot: usize,
        record: Record<'a>,
        child: Option<&'a Page<'a>>,
        order: &KeyOrder,
    ) -> (Record<'a>, &'a Page<'a>) {
        let mut records = Vec::with_capacity(SLOTS + 1);
        records.extend(page.records().iter().filter_map(|cell| cell.get()));
        records.insert(slot, record);
        // A run of rising or falling keys would leave each page that it passes half empty.
        let is_run = slot.wrapping_sub(page.last_insert.load(Relaxed)) <= 1;
        let middle = if is_run { (slot + 1).min(SLOTS) } else { SLOTS / 2 };
        let (separator, right) = (records[middle], self.new_page(page.level));
        // A leaf keeps the separator, and a page above gives it to its parent.
        let moved = &records[middle + usize::from(page.level > 0)..];
        right.fill(moved, [Some(separator), page.high.get()], order);
        page.fill(&records[..middle], [page.low.get(), Some(separator)], order);
        page.last_insert.store(slot, Relaxed);
        if page.level == 0 {
            right.previous.set(Some(page));
            right.next.set(page.next.get());
            if let Some(next) = page.next.get() {
                next.previous.set(Some(right));
            }
            page.next.set(Some(right));
        } else {
            let mut children: Vec<_> = page.children.iter().map(PageCell::get).collect();
            children.insert(slot + 1, child);
            let cells = page.children[..=middle].iter().chain(right.children);
            cells.zip(children).for_each(|(cell, child)| cell.set(child));
        }
        (separator, right)
    }
}
