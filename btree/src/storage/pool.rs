//! The buffer pool: the pages that are in memory, and their latches.
//!
//! The pool's mutex is never held during I/O, nor while waiting for a latch. A page is read under its
//! frame's latch, so only those who need that page wait for it. Whoever writes pages waits for no latch
//! either, because a thread that holds latches may be waiting to write pages.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicU64};

use rustc_hash::FxHashMap;
use stepwell::{Error, ErrorKind, Result};

use super::frame::{Frame, FrameIndex, Frames, Latched, Stamp};
use super::replacement::Replacement;
use super::source::Source;
use crate::fs::Lsn;
use crate::page::{Kind, PAGE_SIZE, Page, PageId};
use crate::sync::Mutex;

/// When every frame is latched, the pool takes one more, since waiting could be a deadlock. A thread
/// latches at most six pages, so this is enough for the most writers, and for thousands of readers.
const SPARE_FRAMES: usize = 4096;

pub(crate) struct Pool {
    source: Source,
    /// Of the pages file.
    path: PathBuf,
    capacity: usize,
    frames: Frames,
    /// The frame in which a page was last seen, by the low bits of its number. With it a hit takes no
    /// lock but the latch.
    hints: Box<[Hint]>,
    table: Mutex<Table>,
    /// How many pages have been given a frame.
    arrivals: AtomicU32,
    reads: AtomicU64,
    writes: AtomicU64,
    has_failed_to_evict: AtomicBool,
}

#[derive(Default)]
struct Hint {
    frame: AtomicU32,
    /// Only for prefetching, so that the cache misses of the frame and of its page overlap.
    address: AtomicPtr<Page>,
}

#[derive(Default)]
struct Table {
    frames: FxHashMap<PageId, FrameIndex>,
    replacement: Replacement,
}

/// A page as it was at one moment. It holds no latch, and no frame.
pub(crate) struct Image {
    pub(crate) page: Arc<Page>,
    pub(crate) stamp: Stamp,
}

/// What a page that is not in the pool is wanted for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Read,
    Change,
    /// Its bytes do not matter.
    Format,
}

enum Found<'a> {
    /// Pinned.
    Resident(FrameIndex, &'a Frame),
    Loaded(Latched<'a>),
}

enum Victim<'a> {
    Clean(Latched<'a>),
    /// These must be written first.
    Dirty(Vec<FrameIndex>),
    None,
}

impl Pool {
    pub(crate) fn new(source: Source, path: PathBuf, capacity: usize) -> Self {
        let hints = (2 * capacity).next_power_of_two().min(1 << 19);
        Self {
            source,
            path,
            capacity,
            frames: Frames::new(capacity + SPARE_FRAMES),
            hints: (0..hints).map(|_| Hint::default()).collect(),
            table: Mutex::default(),
            arrivals: AtomicU32::new(0),
            reads: AtomicU64::new(0),
            writes: AtomicU64::new(0),
            has_failed_to_evict: AtomicBool::new(false),
        }
    }

    pub(super) fn source(&self) -> &Source {
        &self.source
    }

    #[inline]
    fn hint(&self, id: PageId) -> &Hint {
        &self.hints[id.0 as usize & (self.hints.len() - 1)]
    }

    /// Lends a page to `look`, under its latch for reading.
    #[inline]
    pub(crate) fn inspect<T>(
        &self,
        id: PageId,
        look: impl FnOnce(&Arc<Page>) -> T,
    ) -> Result<(T, Stamp)> {
        let hint = self.hint(id);
        let (index, address) = (hint.frame.load(Relaxed), hint.address.load(Relaxed));
        Page::prefetch_slots(address);
        let frame = self.frames.get(index);
        if let Some(content) = frame.content.try_read()
            && let Some(page) = content.page_if(id)
        {
            if address.cast_const() != Arc::as_ptr(page) {
                hint.address.store(Arc::as_ptr(page).cast_mut(), Relaxed);
            }
            frame.note_use(self.arrivals.load(Relaxed));
            return Ok((look(page), Stamp { frame: index, clock: frame.clock() }));
        }
        let Image { page, stamp } = self.fetch(id)?;
        Ok((look(&page), stamp))
    }

    #[inline]
    pub(crate) fn image(&self, id: PageId) -> Result<Image> {
        self.inspect(id, Arc::clone).map(|(page, stamp)| Image { page, stamp })
    }

    #[inline]
    pub(crate) fn is_current(&self, stamp: Stamp) -> bool {
        self.frames.get(stamp.frame).clock() == stamp.clock
    }

    #[inline(never)]
    fn fetch(&self, id: PageId) -> Result<Image> {
        loop {
            let (page, stamp) = match self.find(id, Purpose::Read)? {
                Found::Loaded(latched) => (latched.content.page_if(id).cloned(), latched.stamp()),
                Found::Resident(index, frame) => {
                    let content = frame.content.read();
                    frame.pins.fetch_sub(1, Release);
                    (content.page_if(id).cloned(), Stamp { frame: index, clock: frame.clock() })
                }
            };
            // Otherwise another thread has failed to read it.
            if let Some(page) = page {
                return Ok(Image { page, stamp });
            }
        }
    }

    /// Latches a page for writing.
    pub(super) fn latch(&self, id: PageId, purpose: Purpose) -> Result<Latched<'_>> {
        let index = self.hint(id).frame.load(Relaxed);
        let frame = self.frames.get(index);
        if let Some(content) = frame.content.try_write().filter(|it| it.id == Some(id)) {
            frame.note_use(self.arrivals.load(Relaxed));
            return Ok(Latched { index, frame, content });
        }
        loop {
            match self.find(id, purpose)? {
                Found::Loaded(latched) => return Ok(latched),
                Found::Resident(index, frame) => {
                    let content = frame.content.write();
                    frame.pins.fetch_sub(1, Release);
                    if content.id == Some(id) {
                        return Ok(Latched { index, frame, content });
                    }
                }
            }
        }
    }

    fn find(&self, id: PageId, purpose: Purpose) -> Result<Found<'_>> {
        let mut write_failure = None;
        loop {
            let mut table = self.table.lock();
            if let Some(&index) = table.frames.get(&id) {
                let frame = self.frames.get(index);
                frame.pins.fetch_add(1, Relaxed);
                frame.note_use(self.arrivals.load(Relaxed));
                self.hint(id).frame.store(index, Relaxed);
                return Ok(Found::Resident(index, frame));
            }
            match self.victim(&mut table.replacement, write_failure.is_none()) {
                Victim::Clean(mut latched) => {
                    let arrivals = self.arrivals.fetch_add(1, Relaxed).wrapping_add(1);
                    if let Some(evicted) = latched.vacate(arrivals) {
                        table.frames.remove(&evicted);
                    }
                    table.frames.insert(id, latched.index);
                    drop(table);
                    return self.load(id, latched, purpose).map(Found::Loaded);
                }
                Victim::Dirty(frames) => {
                    drop(table);
                    match self.write(&frames) {
                        // Reads go on when the disk is full.
                        Err(error) if purpose == Purpose::Read => {
                            self.has_failed_to_evict.store(true, Relaxed);
                            write_failure = Some(error);
                        }
                        written => written?,
                    }
                }
                Victim::None => {
                    drop(table);
                    if let Some(error) = write_failure {
                        return Err(error);
                    }
                    std::thread::yield_now();
                }
            }
        }
    }

    fn victim(&self, replacement: &mut Replacement, may_write: bool) -> Victim<'_> {
        let len = replacement.len();
        let tries = if len < self.capacity { 0 } else { 2 * len };
        for _ in 0..tries {
            let index = replacement.coldest(|index| self.frames.get(index).take_reference());
            let arrivals = self.arrivals.load(Relaxed);
            match self.try_latch(index).filter(|it| !it.frame.has_just_arrived(arrivals)) {
                Some(latched) if !latched.frame.is_dirty() => {
                    replacement.reuse_coldest();
                    return Victim::Clean(latched);
                }
                Some(_) if may_write => {
                    let cold = replacement.cold().take(2 * self.batch_len());
                    let dirty = cold.filter(|&index| self.frames.get(index).is_dirty());
                    return Victim::Dirty(dirty.take(self.batch_len()).collect());
                }
                _ => replacement.keep_coldest(),
            }
        }
        let index = len as FrameIndex;
        match (len < self.capacity + SPARE_FRAMES).then(|| self.try_latch(index)).flatten() {
            Some(latched) => {
                replacement.add(index);
                Victim::Clean(latched)
            }
            None => Victim::None,
        }
    }

    fn try_latch(&self, index: FrameIndex) -> Option<Latched<'_>> {
        let frame = self.frames.get(index);
        let content = frame.content.try_write().filter(|_| frame.pins.load(Acquire) == 0)?;
        Some(Latched { index, frame, content })
    }

    fn load<'a>(
        &self,
        id: PageId,
        mut latched: Latched<'a>,
        purpose: Purpose,
    ) -> Result<Latched<'a>> {
        if purpose == Purpose::Format {
            latched.buffer().format(id, Kind::Free, 0);
        } else {
            self.reads.fetch_add(1, Relaxed);
            if let Err(error) = self.source.read(id, latched.buffer()) {
                self.table.lock().frames.remove(&id);
                return Err(error);
            }
        }
        latched.content.id = Some(id);
        self.hint(id).frame.store(latched.index, Relaxed);
        Ok(latched)
    }

    /// For a check: the page from the disk, unless the pool has a newer one. No page may change meanwhile.
    pub(crate) fn reread(&self, id: PageId) -> Result<Arc<Page>> {
        let index = self.table.lock().frames.get(&id).copied();
        if index.is_some_and(|index| self.frames.get(index).is_dirty()) {
            return Ok(self.image(id)?.page);
        }
        let mut page = Arc::new(Page::blank());
        self.source.read(id, Arc::make_mut(&mut page))?;
        Ok(page)
    }

    /// Names the file in an error about a page.
    #[cold]
    pub(crate) fn locate(&self, error: Error) -> Error {
        locate(error, &self.path)
    }

    pub(crate) fn frames_in_use(&self) -> usize {
        self.table.lock().replacement.len()
    }

    pub(crate) fn pages_in_file(&self) -> Result<u64> {
        Ok(self.source.file_size()? / PAGE_SIZE as u64)
    }

    pub(crate) fn reads(&self) -> u64 {
        self.reads.load(Relaxed)
    }

    pub(crate) fn writes(&self) -> u64 {
        self.writes.load(Relaxed)
    }

    /// Lets go of the files and the pages. Every later read fails.
    pub(crate) fn close(&self) {
        self.source.close();
        for index in 0..self.frames_in_use() as FrameIndex {
            let frame = self.frames.get(index);
            let mut latched = Latched { index, frame, content: frame.content.write() };
            if let Some(id) = latched.vacate(0) {
                self.table.lock().frames.remove(&id);
            }
            latched.content.page = None;
        }
    }
}

pub(crate) fn locate(error: Error, pages: &std::path::Path) -> Error {
    if error.kind() != ErrorKind::Corruption || error.path().is_some() {
        return error;
    }
    let message =
        format!("{}. Restore a copy, or scan the keys before and after it.", error.message());
    Error::from_parts(error.kind(), message, Some(pages), error.offset(), None)
}

/// # Writing pages
impl Pool {
    fn batch_len(&self) -> usize {
        match &self.source {
            Source::Live { doublewrite, .. } => doublewrite.batch_len,
            Source::Frozen(_) => 1,
        }
    }

    /// Writes those of `frames` that are dirty and not latched for writing.
    fn write(&self, frames: &[FrameIndex]) -> Result<()> {
        let Source::Live { doublewrite, log } = &self.source else { return Ok(()) };
        // Taken before the pages, so that an older version cannot overtake a newer one.
        let mut writer = doublewrite.writer();
        let (mut taken, mut pages) = (Vec::new(), Vec::new());
        for frame in frames.iter().map(|&index| self.frames.get(index)) {
            if let Some(content) = frame.content.try_read().filter(|_| frame.is_dirty())
                && let Some(page) = &content.page
            {
                taken.push(frame);
                pages.push(page.clone());
            }
        }
        let Some(newest) = pages.iter().map(|page| page.lsn()).max() else { return Ok(()) };
        log.sync(newest)?;
        writer.write(&pages, log.synced())?;
        taken.iter().zip(&pages).for_each(|(frame, page)| frame.set_written(page.lsn()));
        self.writes.fetch_add(pages.len() as u64, Relaxed);
        Ok(())
    }

    /// Once a reader has failed to evict, no more pages may be changed until some can be written again.
    /// Otherwise writers would take the clean frames that keep the reads going.
    #[inline]
    pub(super) fn check_writable(&self) -> Result<()> {
        if !self.has_failed_to_evict.load(Relaxed) {
            return Ok(());
        }
        let frames = 0..self.frames_in_use() as FrameIndex;
        let dirty = frames.filter(|&index| self.frames.get(index).is_dirty());
        self.write(&dirty.take(self.batch_len()).collect::<Vec<_>>())?;
        self.has_failed_to_evict.store(false, Relaxed);
        Ok(())
    }

    /// Puts every change up to `lsn` into the pages file. The caller must hold no latch.
    pub(super) fn write_changes_until(&self, lsn: Lsn) -> Result<()> {
        let Source::Live { doublewrite, .. } = &self.source else { return Ok(()) };
        // A page is marked dirty under the latch that it was logged under, so this misses none.
        let dirty_page = |index: FrameIndex| {
            let frame = self.frames.get(index);
            frame.content.read().id.filter(|_| frame.is_dirty_before(lsn))
        };
        let frames = 0..self.frames_in_use() as FrameIndex;
        let mut due: Vec<_> =
            frames.filter_map(|index| Some((dirty_page(index)?, index))).collect();
        due.sort_unstable();
        for batch in due.chunks(self.batch_len()) {
            let mut left = batch.to_vec();
            while !left.is_empty() {
                self.write(&left.iter().map(|&(_, index)| index).collect::<Vec<_>>())?;
                // This waits for the latches that kept pages from being written.
                left.retain(|&(id, index)| dirty_page(index) == Some(id));
            }
        }
        doublewrite.writer().settle()
    }
}
