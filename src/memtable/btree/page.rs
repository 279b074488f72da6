//! The records and pages of the B+ tree.
//!
//! A page's latch is a version number that is odd while the writer changes the page. Readers never
//! set it: they read the page, and start again if the number has moved. All that they may meet
//! meanwhile is atomic, and every pointer in it is null or valid.
#![allow(unsafe_code)]

use std::ptr::{self, NonNull};
use std::slice;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU64, AtomicUsize, fence};

use crate::comparator::{KeyOrder, abbreviated_key, common_prefix_len};
use crate::format::key::{InternalKey, Tag, Target};
use crate::memtable::arena::{Arena, Bump};

pub(super) const SLOTS: usize = 64;

/// The key and then the value follow it in memory.
#[repr(C, align(8))]
struct Header {
    tag: Tag,
    key_len: u32,
    value_len: u32,
}

/// An entry. It must not be used after the tree that it came from is dropped.
#[derive(Clone, Copy)]
pub(super) struct Record(NonNull<Header>);

// SAFETY: a record never changes.
unsafe impl Send for Record {}

impl Record {
    #[inline]
    pub(super) fn new(arena: &Arena, bump: &mut Bump, key: InternalKey<'_>, value: &[u8]) -> Self {
        let user = key.user;
        let len = (size_of::<Header>() + user.len() + value.len()).next_multiple_of(8);
        let start = bump.take(arena, len).cast::<Header>();
        // Batches hold no longer lengths than these.
        let header =
            Header { tag: key.tag, key_len: user.len() as u32, value_len: value.len() as u32 };
        // SAFETY: the piece is fresh, aligned and long enough for all three parts.
        unsafe {
            start.write(header);
            let bytes = start.add(1).cast::<u8>().as_ptr();
            ptr::copy_nonoverlapping(user.as_ptr(), bytes, user.len());
            ptr::copy_nonoverlapping(value.as_ptr(), bytes.add(user.len()), value.len());
        }
        Self(start)
    }

    #[inline(always)]
    pub(super) fn entry(&self) -> (InternalKey<'_>, &[u8]) {
        // SAFETY: `new` wrote the header and that many bytes after it, and the tree is alive.
        unsafe {
            let Header { tag, key_len, value_len } = *self.0.as_ref();
            let bytes = self.0.add(1).cast::<u8>().as_ptr();
            let user = slice::from_raw_parts(bytes, key_len as usize);
            let value = slice::from_raw_parts(bytes.add(user.len()), value_len as usize);
            (InternalKey { user, tag }, value)
        }
    }

    #[inline(always)]
    pub(super) fn key(&self) -> InternalKey<'_> {
        self.entry().0
    }
}

#[derive(Default)]
pub(super) struct RecordCell(AtomicPtr<Header>);

impl RecordCell {
    #[inline(always)]
    pub(super) fn get(&self) -> Option<Record> {
        NonNull::new(self.0.load(Acquire)).map(Record)
    }

    #[inline(always)]
    fn set(&self, record: Option<Record>) {
        self.0.store(record.map_or(ptr::null_mut(), |record| record.0.as_ptr()), Release);
    }
}

/// A page. It must not be used after the tree that it came from is dropped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct PageRef(NonNull<Page>);

// SAFETY: whatever changes in a page is atomic.
unsafe impl Send for PageRef {}

impl std::ops::Deref for PageRef {
    type Target = Page;

    #[inline(always)]
    fn deref(&self) -> &Page {
        // SAFETY: `PageRef::new` wrote the page, and the tree is alive.
        unsafe { self.0.as_ref() }
    }
}

#[derive(Default)]
pub(super) struct PageCell(AtomicPtr<Page>);

impl PageCell {
    #[inline(always)]
    pub(super) fn get(&self) -> Option<PageRef> {
        NonNull::new(self.0.load(Acquire)).map(PageRef)
    }

    #[inline(always)]
    pub(super) fn set(&self, page: Option<PageRef>) {
        self.0.store(page.map_or(ptr::null_mut(), |page| page.0.as_ptr()), Release);
    }
}

type Children = [PageCell; SLOTS + 1];

/// In a leaf the slots are entries. Above, slot `i` is the first entry below child `i + 1`, and the
/// children follow the page in memory.
#[repr(C, align(8))]
pub(super) struct Page {
    version: AtomicU64,
    count: AtomicUsize,
    /// How many bytes the two fence keys share. Every key that is sought here starts with them.
    prefix_len: AtomicUsize,
    /// Zero for a leaf.
    pub(super) level: usize,
    /// Where the last insert went, to tell a sequential run.
    pub(super) last_insert: AtomicUsize,
    /// The fence keys: the first entry of this page's range and of the next page's. Empty at the
    /// tree's edges.
    pub(super) low: RecordCell,
    pub(super) high: RecordCell,
    /// Neighbouring leaves.
    pub(super) previous: PageCell,
    pub(super) next: PageCell,
    /// For each slot, the eight key bytes after the prefix. All zero under a custom order.
    abbreviated: [AtomicU64; SLOTS],
    records: [RecordCell; SLOTS],
}

impl PageRef {
    pub(super) fn new(arena: &Arena, bump: &mut Bump, level: usize) -> Self {
        let len = size_of::<Page>() + if level > 0 { size_of::<Children>() } else { 0 };
        let len = len.next_multiple_of(8);
        let page = bump.take(arena, len).cast::<Page>();
        // SAFETY: the piece is fresh and aligned, and zero is a valid value of every field.
        unsafe {
            page.cast::<u8>().write_bytes(0, len);
            (&raw mut (*page.as_ptr()).level).write(level);
        }
        Self(page)
    }

    /// Empty for a leaf.
    #[inline(always)]
    pub(super) fn children(&self) -> &[PageCell] {
        let len = if self.level > 0 { SLOTS + 1 } else { 0 };
        // SAFETY: `new` put that many cells after the page, in the same piece.
        unsafe { slice::from_raw_parts(self.0.add(1).cast().as_ptr(), len) }
    }
}

impl Page {
    /// Waits until the page is not latched, and returns the version to check afterwards.
    #[inline(always)]
    pub(super) fn begin_read(&self) -> u64 {
        loop {
            match self.version.load(Acquire) {
                version if version % 2 == 0 => return version,
                _ => std::thread::yield_now(),
            }
        }
    }

    #[inline(always)]
    pub(super) fn is_unchanged(&self, version: u64) -> bool {
        fence(Acquire);
        self.version.load(Relaxed) == version
    }

    #[inline(always)]
    pub(super) fn latch(&self) {
        self.version.store(self.version.load(Relaxed) + 1, Relaxed);
        fence(Release);
    }

    #[inline(always)]
    pub(super) fn unlatch(&self) {
        self.version.store(self.version.load(Relaxed) + 1, Release);
    }

    #[inline(always)]
    pub(super) fn count(&self) -> usize {
        self.count.load(Relaxed).min(SLOTS)
    }

    #[inline(always)]
    pub(super) fn records(&self) -> &[RecordCell] {
        &self.records[..self.count()]
    }

    #[inline(always)]
    fn abbreviate(&self, user: &[u8], order: &KeyOrder) -> u64 {
        let rest = user.get(self.prefix_len.load(Relaxed)..).filter(|_| order.is_bytewise());
        rest.map_or(0, abbreviated_key)
    }

    /// How many slots lie before `target`. Records are read only where the abbreviated keys tie.
    #[inline(always)]
    pub(super) fn search(&self, target: Target<'_>) -> usize {
        let (abbreviated, wanted) =
            (&self.abbreviated[..self.count()], self.abbreviate(target.key.user, target.order));
        let start = abbreviated.partition_point(|key| key.load(Relaxed) < wanted);
        let is_tie =
            |slot: usize| abbreviated.get(slot).is_some_and(|key| key.load(Relaxed) == wanted);
        let ties = match (is_tie(start), is_tie(start + 1)) {
            (false, _) => return start,
            (true, false) => 1,
            (true, true) => abbreviated[start..].partition_point(|key| key.load(Relaxed) == wanted),
        };
        let is_before =
            |cell: &RecordCell| cell.get().is_some_and(|own| target.is_after(own.key()));
        start + self.records[start..start + ties].partition_point(is_before)
    }

    /// The page must be latched, and have a free slot.
    #[inline(always)]
    pub(super) fn insert(&self, slot: usize, record: Record, order: &KeyOrder) {
        let count = self.count();
        for from in (slot..count.min(SLOTS - 1)).rev() {
            self.abbreviated[from + 1].store(self.abbreviated[from].load(Relaxed), Relaxed);
            self.records[from + 1].set(self.records[from].get());
        }
        self.abbreviated[slot].store(self.abbreviate(record.key().user, order), Relaxed);
        self.records[slot].set(Some(record));
        self.count.store(count + 1, Relaxed);
        self.last_insert.store(slot, Relaxed);
    }

    /// Replaces the contents of a page that is latched or not yet reachable.
    pub(super) fn fill(
        &self,
        records: &[Record],
        [low, high]: [Option<Record>; 2],
        order: &KeyOrder,
    ) {
        let shared =
            low.zip(high).map(|(low, high)| common_prefix_len(low.key().user, high.key().user));
        self.prefix_len.store(shared.unwrap_or(0), Relaxed);
        self.low.set(low);
        self.high.set(high);
        for (slot, &record) in records.iter().enumerate() {
            self.abbreviated[slot].store(self.abbreviate(record.key().user, order), Relaxed);
            self.records[slot].set(Some(record));
        }
        self.count.store(records.len(), Relaxed);
    }
}
