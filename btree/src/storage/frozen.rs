//! The pages as they were at one LSN, each rebuilt when it is asked for.

use std::time::Duration;

use rustc_hash::{FxHashMap, FxHashSet};
use stepwell::{ErrorKind, Result};

use crate::error;
use crate::fs::InputFile;
use crate::page::{Page, PageId};
use crate::redo::Redo;
use crate::sync::Mutex;

/// A page that a writer in another process is overwriting can read as torn for a moment.
const PAUSES_FOR_A_TORN_PAGE: [Duration; 3] =
    [Duration::ZERO, Duration::from_millis(2), Duration::from_millis(20)];

pub(crate) struct Frozen {
    pub(super) pages: InputFile,
    /// From the doublewrite file: for each page, a version since the checkpoint.
    pub(super) copies: FxHashMap<PageId, Box<Page>>,
    pub(super) redo: Redo,
    /// The pages that have stayed torn, and are not waited for again.
    damaged: Mutex<FxHashSet<PageId>>,
}

impl Frozen {
    pub(super) fn new(pages: InputFile, copies: FxHashMap<PageId, Box<Page>>, redo: Redo) -> Self {
        Self { pages, copies, redo, damaged: Mutex::default() }
    }

    pub(super) fn read(&self, id: PageId, page: &mut Page) -> Result<()> {
        self.redo.rebuild(id, page, |page| {
            self.read_beside_a_writer(id, page)?;
            if page.lsn() > self.redo.end { Err(error::stale(&self.pages.path)) } else { Ok(()) }
        })
    }

    fn read_beside_a_writer(&self, id: PageId, page: &mut Page) -> Result<()> {
        let mut pauses = PAUSES_FOR_A_TORN_PAGE.into_iter();
        loop {
            let error = match self.read_written(id, page) {
                Err(error) if error.kind() == ErrorKind::Corruption => error,
                read => return read,
            };
            match pauses.next().filter(|_| !self.damaged.lock().contains(&id)) {
                Some(pause) => std::thread::sleep(pause),
                None => {
                    self.damaged.lock().insert(id);
                    return Err(error);
                }
            }
        }
    }

    /// The page from its place, or its copy if it is torn there.
    pub(super) fn read_written(&self, id: PageId, page: &mut Page) -> Result<()> {
        let len = self.pages.read_at(page.bytes_mut(), id.offset())?;
        page.verify(id, len).or_else(|torn| {
            page.clone_from(self.copies.get(&id).ok_or(torn)?);
            Ok(())
        })
    }
}
