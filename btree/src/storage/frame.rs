//! The places in the buffer pool, each for one page.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::sync::{Arc, OnceLock, RwLockWriteGuard};

use crate::fs::Lsn;
use crate::page::{Page, PageId};
use crate::sync::RwLock;

pub(super) type FrameIndex = u32;

/// A page counts as used again only after the pool has read this many others. Otherwise a pass through
/// the keys in order, which uses each page many times in a row, would make them all hot.
const READS_BETWEEN_USES: u32 = 2;

/// A page stays until this many others have been read. A descent, a step to a sibling and a merge each
/// start again if their first page has left before they have the last, which is at most the fourth.
const READS_BEFORE_LEAVING: u32 = 4;

/// A frame has a cache line of its own, since readers write to its latch.
#[derive(Default)]
#[repr(align(64))]
pub(super) struct Frame {
    /// The lock is the page's latch.
    pub(super) content: RwLock<Content>,
    /// Rises whenever the page changes or leaves.
    clock: AtomicU64,
    /// The page's LSN, and its LSN when it was last written. They are equal while it is clean.
    changed: AtomicU64,
    written: AtomicU64,
    /// How many threads wait for the latch. The page stays until they have it.
    pub(super) pins: AtomicU32,
    /// The pool's count of reads when the page came.
    read_at: AtomicU32,
    is_referenced: AtomicBool,
}

#[derive(Default)]
pub(super) struct Content {
    /// Readers take a reference and let go of the latch. A writer that finds one copies the page.
    pub(super) page: Option<Arc<Page>>,
    /// Which page that is, if it has been read with success.
    pub(super) id: Option<PageId>,
    pub(super) is_validated: bool,
}

impl Content {
    #[inline]
    pub(super) fn page_if(&self, id: PageId) -> Option<&Arc<Page>> {
        self.page.as_ref().filter(|_| self.id == Some(id))
    }
}

/// By this a reader learns, without a latch, whether a page is still as it was.
#[derive(Clone, Copy)]
pub(crate) struct Stamp {
    pub(super) frame: FrameIndex,
    pub(super) clock: u64,
}

impl Frame {
    #[inline]
    pub(super) fn clock(&self) -> u64 {
        self.clock.load(Acquire)
    }

    pub(super) fn is_dirty(&self) -> bool {
        self.changed.load(Acquire) != self.written.load(Acquire)
    }

    /// Whether it may have a change up to `lsn` that is not written.
    pub(super) fn is_dirty_before(&self, lsn: Lsn) -> bool {
        self.is_dirty() && self.written.load(Acquire) < lsn
    }

    pub(super) fn set_written(&self, lsn: Lsn) {
        self.written.store(lsn, Release);
    }

    #[inline]
    pub(super) fn note_use(&self, reads: u32) {
        if !self.is_referenced.load(Relaxed)
            && reads.wrapping_sub(self.read_at.load(Relaxed)) >= READS_BETWEEN_USES
        {
            self.is_referenced.store(true, Relaxed);
        }
    }

    pub(super) fn has_just_arrived(&self, reads: u32) -> bool {
        reads.wrapping_sub(self.read_at.load(Relaxed)) < READS_BEFORE_LEAVING
    }

    pub(super) fn take_reference(&self) -> bool {
        self.is_referenced.swap(false, Relaxed)
    }
}

/// A frame that is latched for writing.
pub(super) struct Latched<'a> {
    pub(super) index: FrameIndex,
    pub(super) frame: &'a Frame,
    pub(super) content: RwLockWriteGuard<'a, Content>,
}

impl Latched<'_> {
    pub(super) fn stamp(&self) -> Stamp {
        Stamp { frame: self.index, clock: self.frame.clock() }
    }

    fn tick(&self) {
        self.frame.clock.store(self.frame.clock() + 1, Release);
    }

    pub(super) fn set_changed(&self, lsn: Lsn) {
        self.frame.changed.store(lsn, Release);
        self.tick();
    }

    /// Forgets the page, which must be clean, and returns which it was.
    pub(super) fn vacate(&mut self, reads: u32) -> Option<PageId> {
        self.tick();
        self.frame.changed.store(0, Release);
        self.frame.written.store(0, Release);
        self.frame.read_at.store(reads, Relaxed);
        self.frame.is_referenced.store(false, Relaxed);
        self.content.is_validated = false;
        self.content.id.take()
    }

    /// Memory for a page that nobody else refers to.
    pub(super) fn buffer(&mut self) -> &mut Page {
        self.content.page.take_if(|page| Arc::strong_count(page) > 1);
        Arc::make_mut(self.content.page.get_or_insert_with(|| Arc::new(Page::blank())))
    }
}

/// All of a pool's frames. They are made when first used, so a large pool costs a small tree nothing.
pub(super) struct Frames(Box<[OnceLock<Box<[Frame; CHUNK]>>]>);

const CHUNK: usize = 256;

impl Frames {
    pub(super) fn new(most: usize) -> Self {
        Self((0..most.div_ceil(CHUNK)).map(|_| OnceLock::new()).collect())
    }

    #[inline]
    pub(super) fn get(&self, index: FrameIndex) -> &Frame {
        let make = || Box::new(std::array::from_fn(|_| Frame::default()));
        &self.0[index as usize / CHUNK].get_or_init(make)[index as usize % CHUNK]
    }
}
