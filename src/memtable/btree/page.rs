//! The records and pages of the B+ tree.
//!
//! A page's latch is a version number that is odd while the writer changes the page. Readers never
//! set it: they read the page, and start again if the number has moved. All that they may meet
//! meanwhile is atomic, and every pointer in it is null or valid.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::{array, slice};

use crate::comparator::{KeyOrder, abbreviated_key, common_prefix_len};
use crate::format::key::{InternalKey, Tag, Target};
use crate::memtable::arena::Bump;
use crate::memtable::atomic::{AtomicPtr, AtomicU64, AtomicUsize, WriteOnce, fence, yield_now};

/// Loom can explore only a few inserts, and those must split pages.
pub(super) const SLOTS: usize = if cfg!(stepwell_loom) { 2 } else { 64 };

/// The key and then the value follow it in memory.
#[derive(Clone, Copy)]
struct Header {
    tag: Tag,
    key_len: u32,
    value_len: u32,
}

/// An entry in the arena.
#[derive(Clone, Copy)]
pub(super) struct Record<'a>(NonNull<WriteOnce<Header>>, PhantomData<&'a [u8]>);

// SAFETY: a record never changes.
unsafe impl Send for Record<'_> {}

impl<'a> Record<'a> {
    #[inline]
    pub(super) fn new(bump: &mut Bump<'a>, key: InternalKey<'_>, value: &[u8]) -> Self {
        let user = key.user;
        let len = size_of::<WriteOnce<Header>>() + user.len() + value.len();
        let start = bump.take(len).cast::<WriteOnce<Header>>();
        // Batches hold no longer lengths than these.
        let header =
            Header { tag: key.tag, key_len: user.len() as u32, value_len: value.len() as u32 };
        // SAFETY: the piece is fresh, aligned and long enough for all three parts.
        unsafe {
            start.write(WriteOnce::new(header));
            let bytes = start.add(1).cast::<u8>().as_ptr();
            ptr::copy_nonoverlapping(user.as_ptr(), bytes, user.len());
            ptr::copy_nonoverlapping(value.as_ptr(), bytes.add(user.len()), value.len());
        }
        Self(start, PhantomData)
    }

    #[inline(always)]
    pub(super) fn entry(self) -> (InternalKey<'a>, &'a [u8]) {
        // SAFETY: `new` wrote the header and that many bytes after it, and they live for `'a`.
        unsafe {
            let Header { tag, key_len, value_len } = self.0.as_ref().get();
            let bytes = self.0.add(1).cast::<u8>().as_ptr();
            let user = slice::from_raw_parts(bytes, key_len as usize);
            let value = slice::from_raw_parts(bytes.add(user.len()), value_len as usize);
            (InternalKey { user, tag }, value)
        }
    }

    #[inline(always)]
    pub(super) fn key(self) -> InternalKey<'a> {
        self.entry().0
    }
}

/// An atomic `Option<Record>`. Like any cell it is invariant, or it could be given a record that
/// lives less long than those that it hands out.
#[derive(Default)]
pub(super) struct RecordCell<'a>(AtomicPtr<WriteOnce<Header>>, PhantomData<fn(&'a ()) -> &'a ()>);

impl<'a> RecordCell<'a> {
    #[inline(always)]
    pub(super) fn get(&self) -> Option<Record<'a>> {
        Some(Record(NonNull::new(self.0.load(Acquire))?, PhantomData))
    }

    #[inline(always)]
    fn set(&self, record: Option<Record<'a>>) {
        self.0.store(record.map_or(ptr::null_mut(), |record| record.0.as_ptr()), Release);
    }
}

/// An atomic `Option<&Page>`.
#[derive(Default)]
pub(super) struct PageCell<'a>(AtomicPtr<Page<'a>>);

impl<'a> PageCell<'a> {
    #[inline(always)]
    pub(super) fn get(&self) -> Option<&'a Page<'a>> {
        // SAFETY: the pointer is null, or was such a reference when `set` released it.
        unsafe { self.0.load(Acquire).as_ref() }
    }

    #[inline(always)]
    pub(super) fn set(&self, page: Option<&'a Page<'a>>) {
        self.0.store(page.map_or(ptr::null(), ptr::from_ref).cast_mut(), Release);
    }
}

/// In a leaf the slots are entries. Above, slot `i` is the first entry below child `i + 1`.
#[repr(C)]
pub(super) struct Page<'a> {
    version: AtomicU64,
    count: AtomicUsize,
    /// How many bytes the two fence keys share. Every key that is sought here starts with them.
    prefix_len: AtomicUsize,
    /// Zero for a leaf.
    pub(super) level: usize,
    /// Empty for a leaf.
    pub(super) children: &'a [PageCell<'a>],
    /// Where the last insert went, to tell a sequential run.
    pub(super) last_insert: AtomicUsize,
    /// The fence keys: the first entry of this page's range and of the next page's. Empty at the
    /// tree's edges.
    pub(super) low: RecordCell<'a>,
    pub(super) high: RecordCell<'a>,
    /// Neighbouring leaves.
    pub(super) previous: PageCell<'a>,
    pub(super) next: PageCell<'a>,
    /// For each slot, the eight key bytes after the prefix. All zero under a custom order.
    abbreviated: [AtomicU64; SLOTS],
    records: [RecordCell<'a>; SLOTS],
}

impl PartialEq for Page<'_> {
    fn eq(&self, other: &Self) -> bool {
        ptr::eq(self, other)
    }
}

impl<'a> Page<'a> {
    pub(super) fn new(bump: &mut Bump<'a>, level: usize) -> &'a Self {
        let children: &[_] = match level {
            0 => &[],
            _ => bump.store::<[_; SLOTS + 1]>(array::from_fn(|_| PageCell::default())),
        };
        bump.store(Self {
            version: AtomicU64::new(0),
            count: AtomicUsize::new(0),
            prefix_len: AtomicUsize::new(0),
            level,
            children,
            last_insert: AtomicUsize::new(0),
            low: RecordCell::default(),
            high: RecordCell::default(),
            previous: PageCell::default(),
            next: PageCell::default(),
            abbreviated: array::from_fn(|_| AtomicU64::new(0)),
            records: array::from_fn(|_| RecordCell::default()),
        })
    }

    /// Waits until the page is not latched, and returns the version to check afterwards.
    #[inline(always)]
    pub(super) fn begin_read(&self) -> u64 {
        loop {
            match self.version.load(Acquire) {
                version if version % 2 == 0 => return version,
                _ => yield_now(),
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
    pub(super) fn records(&self) -> &[RecordCell<'a>] {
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
        let abbreviated = &self.abbreviated[..self.count()];
        let wanted = self.abbreviate(target.key.user, target.order);
        let start = abbreviated.partition_point(|key| key.load(Relaxed) < wanted);
        let is_tie =
            |slot: usize| abbreviated.get(slot).is_some_and(|key| key.load(Relaxed) == wanted);
        let ties = match (is_tie(start), is_tie(start + 1)) {
            (false, _) => return start,
            (true, false) => 1,
            (true, true) => abbreviated[start..].partition_point(|key| key.load(Relaxed) == wanted),
        };
        let is_before =
            |cell: &RecordCell<'a>| cell.get().is_some_and(|own| target.is_after(own.key()));
        start + self.records[start..start + ties].partition_point(is_before)
    }

    /// The page must be latched, and have a free slot.
    #[inline(always)]
    pub(super) fn insert(&self, slot: usize, record: Record<'a>, order: &KeyOrder) {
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
        records: &[Record<'a>],
        [low, high]: [Option<Record<'a>>; 2],
        order: &KeyOrder,
    ) {
        let prefix_len = match (low, high) {
            (Some(low), Some(high)) => common_prefix_len(low.key().user, high.key().user),
            _ => 0,
        };
        self.prefix_len.store(prefix_len, Relaxed);
        self.low.set(low);
        self.high.set(high);
        for (slot, &record) in records.iter().enumerate() {
            self.abbreviated[slot].store(self.abbreviate(record.key().user, order), Relaxed);
            self.records[slot].set(Some(record));
        }
        self.count.store(records.len(), Relaxed);
    }
}
