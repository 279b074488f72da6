//! Writing pages so that a torn one can be recovered.
//!
//! A page is first written to the doublewrite file and synced there. It is read from there until the
//! file is full or a checkpoint ends. Only then are the copies written to their places, so at every
//! moment one of the two is whole. If that fails, nothing is lost, and it is simply done again.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use stepwell::Result;

use crate::error;
use crate::fs::{Directory, FileName, InPlaceFile, Lsn, sync};
use crate::page::{PAGE_SIZE, Page, PageId};
use crate::sync::Mutex;

/// Writing the copies to their places takes a sync, which this many batches share.
const BATCHES: usize = 4;

pub(crate) struct Doublewrite {
    /// The most pages in one [`write`](Writer::write).
    pub(super) batch_len: usize,
    /// How many slots are in use. It is held by the one thread that writes.
    used: Mutex<usize>,
    state: Mutex<State>,
}

struct State {
    /// `None` once closed.
    files: Option<Arc<Files>>,
    /// The pages whose newest version is in the doublewrite file.
    copies: FxHashMap<PageId, Copy>,
}

struct Files {
    pages: InPlaceFile,
    copies: InPlaceFile,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Copy {
    offset: u64,
    lsn: Lsn,
}

impl Files {
    fn read_copy(&self, id: PageId, copy: Copy, page: &mut Page) -> Result<()> {
        let len = self.copies.read_at(page.bytes_mut(), copy.offset)?;
        if page.verify(id, len).is_err() || page.lsn() != copy.lsn {
            let message = format!("the copy of page {} is not as it was written", id.0);
            return Err(error::damaged(&self.copies.path, copy.offset, message));
        }
        Ok(())
    }
}

impl Doublewrite {
    /// The doublewrite file must exist, with a durable name, and hold no copy that is still needed.
    pub(super) fn open(dir: &Directory, batch_len: usize) -> Result<Self> {
        let files = Files {
            pages: dir.open_in_place(FileName::Pages)?,
            copies: dir.open_in_place(FileName::Doublewrite)?,
        };
        let state = State { files: Some(Arc::new(files)), copies: FxHashMap::default() };
        Ok(Self { batch_len, used: Mutex::new(0), state: Mutex::new(state) })
    }

    fn files(&self) -> Result<Arc<Files>> {
        self.state.lock().files.clone().ok_or_else(error::closed)
    }

    pub(super) fn pages_file_size(&self) -> Result<u64> {
        self.files()?.pages.size()
    }

    /// The page as it was last written.
    pub(super) fn read(&self, id: PageId, page: &mut Page) -> Result<()> {
        let find = || {
            let state = self.state.lock();
            Ok((state.files.clone().ok_or_else(error::closed)?, state.copies.get(&id).copied()))
        };
        loop {
            let (files, copy) = find()?;
            let read = match copy {
                Some(copy) => files.read_copy(id, copy, page),
                None => {
                    let len = files.pages.read_at(page.bytes_mut(), id.offset());
                    len.and_then(|len| page.verify(id, len))
                }
            };
            // Meanwhile the slot may have been used again, or the tree closed and opened by another.
            if find().map(|(_, now)| now == copy)? {
                return read;
            }
        }
    }

    pub(super) fn writer(&self) -> Writer<'_> {
        Writer { doublewrite: self, used: self.used.lock() }
    }

    pub(super) fn close(&self) {
        let _writer = self.writer();
        self.state.lock().files = None;
    }
}

/// The right to write pages, which one thread has at a time.
pub(super) struct Writer<'a> {
    doublewrite: &'a Doublewrite,
    used: std::sync::MutexGuard<'a, usize>,
}

impl Writer<'_> {
    /// Makes a batch of pages durable. The log must have been synced up to `synced`, and no page be newer.
    pub(super) fn write(&mut self, pages: &[Arc<Page>], synced: Lsn) -> Result<()> {
        if *self.used + pages.len() > BATCHES * self.doublewrite.batch_len {
            self.settle()?;
        }
        let files = self.doublewrite.files()?;
        let offsets = (*self.used..).map(|slot| (slot * PAGE_SIZE) as u64);
        let mut sealed = Page::blank();
        for (page, offset) in pages.iter().zip(offsets.clone()) {
            sealed.bytes_mut().copy_from_slice(page.bytes());
            sealed.seal(synced);
            files.copies.write_at(sealed.bytes(), offset)?;
        }
        sync!(files.copies)?;
        let copies = pages.iter().zip(offsets);
        let copies = copies.map(|(page, offset)| (page.id(), Copy { offset, lsn: page.lsn() }));
        self.doublewrite.state.lock().copies.extend(copies);
        *self.used += pages.len();
        Ok(())
    }

    /// Writes every copy to its place, and frees the slots.
    pub(super) fn settle(&mut self) -> Result<()> {
        let files = self.doublewrite.files()?;
        let mut copies: Vec<_> = self.doublewrite.state.lock().copies.clone().into_iter().collect();
        if copies.is_empty() {
            return Ok(());
        }
        copies.sort_unstable_by_key(|(id, _)| *id);
        let mut page = Page::blank();
        for (id, copy) in copies {
            files.read_copy(id, copy, &mut page)?;
            files.pages.write_at(page.bytes(), id.offset())?;
        }
        sync!(files.pages)?;
        self.doublewrite.state.lock().copies.clear();
        *self.used = 0;
        Ok(())
    }
}
