//! The pages as they were at one LSN, each rebuilt when it is asked for.

use std::time::Duration;

use rustc_hash::FxHashMap;
use stepwell::{ErrorKind, Result};

use crate::error;
use crate::fs::InputFile;
use crate::page::{Page, PageId};
use crate::redo::Redo;

/// A page that a writer in another process is overwriting can read as torn for a moment.
const PAUSES_FOR_A_TORN_PAGE: [Duration; 3] =
    [Duration::ZERO, Duration::from_millis(2), Duration::from_millis(20)];

pub(crate) struct Frozen {
    pub(super) pages: InputFile,
    /// From the doublewrite file: for each page, a version since the checkpoint.
    pub(super) copies: FxHashMap<PageId, Box<Page>>,
    pub(super) redo: Redo,
}

impl Frozen {
    pub(super) fn read(&self, id: PageId, page: &mut Page) -> Result<()> {
        self.redo.rebuild(id, page, |page| {
            let mut read = self.read_written(id, page);
            for pause in PAUSES_FOR_A_TORN_PAGE {
                if read.as_ref().is_err_and(|error| error.kind() == ErrorKind::Corruption) {
                    std::thread::sleep(pause);
                    read = self.read_written(id, page);
                }
            }
            read?;
            if page.lsn() > self.redo.end { Err(error::stale(&self.pages.path)) } else { Ok(()) }
        })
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
