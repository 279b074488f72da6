//! Where the buffer pool gets the pages that it does not have.

use std::sync::Arc;

use stepwell::Result;

use super::doublewrite::Doublewrite;
use super::frozen::Frozen;
use crate::error;
use crate::page::{Page, PageId};
use crate::redo::Log;
use crate::sync::Mutex;

pub(crate) enum Source {
    /// The files of a tree that is open for writing.
    Live { doublewrite: Doublewrite, log: Arc<Log> },
    /// What a read-only handle found. `None` once it is closed.
    Frozen(Mutex<Option<Arc<Frozen>>>),
}

impl Source {
    pub(super) fn read(&self, id: PageId, page: &mut Page) -> Result<()> {
        match self {
            Self::Live { doublewrite, log } => {
                doublewrite.read(id, page)?;
                let (lsn, end) = (page.lsn(), log.end());
                if lsn > end {
                    return Err(
                        id.damaged(format_args!("has LSN {lsn}, and the log ends at {end}"))
                    );
                }
                Ok(())
            }
            Self::Frozen(frozen) => {
                let frozen = frozen.lock().clone();
                frozen.ok_or_else(error::closed)?.read(id, page)
            }
        }
    }

    /// Of the pages file.
    pub(super) fn file_size(&self) -> Result<u64> {
        match self {
            Self::Live { doublewrite, .. } => doublewrite.pages_file_size(),
            Self::Frozen(frozen) => frozen.lock().clone().ok_or_else(error::closed)?.pages.size(),
        }
    }

    pub(super) fn close(&self) {
        match self {
            Self::Live { doublewrite, log } => {
                doublewrite.close();
                log.close();
            }
            Self::Frozen(frozen) => *frozen.lock() = None,
        }
    }
}
