//! Freeing what no snapshot needs: marked records, old values, and the undo records themselves.

use stepwell::{ErrorKind, Result};

use super::log::UndoLog;
use super::record::{Action, Header, UndoRecord, set_garbage};
use crate::index::Edit;
use crate::page::PageId;
use crate::page::record::{Stored, UndoPointer, Version, WriterId};
use crate::storage::{Storage, overflow};

/// Purges the records of the writers before `horizon`, from at most `pages` pages of the log, and returns
/// whether that limit has stopped it.
/// `make_room` is called between mini-transactions.
pub(crate) fn purge(
    storage: &Storage,
    log: &mut UndoLog,
    horizon: WriterId,
    pages: usize,
    make_room: &dyn Fn() -> Result<()>,
) -> Result<bool> {
    let purge = Purge { storage, horizon, make_room };
    for _ in 0..pages {
        let (Some(head), Some(tail)) = (log.head, log.tail) else { return Ok(false) };
        let page = storage.pool.image(head)?.page;
        let end = Header::read(&page)?.end;
        while log.purged < end {
            let record = UndoRecord::read(&page, log.purged)?;
            if record.writer >= horizon {
                return Ok(false);
            }
            match purge.record(UndoPointer { page: head, offset: log.purged }, &record) {
                // What hangs on a damaged page stays, and must not keep all the rest from being freed.
                Err(error) if error.kind() == ErrorKind::Corruption => {}
                purged => purged?,
            }
            log.purged += record.len() as u16;
        }
        if head == tail {
            log.has_history = false;
            return Ok(false);
        }
        make_room()?;
        log.remove_head(storage, head, tail)?;
    }
    Ok(true)
}

struct Purge<'a> {
    storage: &'a Storage,
    horizon: WriterId,
    make_room: &'a dyn Fn() -> Result<()>,
}

impl Purge<'_> {
    fn record(&self, pointer: UndoPointer, record: &UndoRecord<'_>) -> Result<()> {
        self.free(pointer, record.garbage)?;
        let may_have_left_a_mark = match record.action {
            Action::Mark => true,
            // A rollback may have put the mark back after its own undo record was purged.
            Action::Replace => Version::split(record.old).is_some_and(|(old, _)| old.is_marked),
            _ => false,
        };
        if may_have_left_a_mark {
            let chain = self.remove_if_marked(pointer, record.key)?;
            self.free(pointer, chain)?;
        }
        Ok(())
    }

    /// The undo record takes over the value's overflow chain, which is returned.
    fn remove_if_marked(&self, pointer: UndoPointer, key: &[u8]) -> Result<Option<PageId>> {
        (self.make_room)()?;
        let mut edit = Edit::open(self.storage, key)?;
        let leaf = edit.leaf_id();
        let (Some(record), mini) = edit.parts()? else { return Ok(None) };
        let stored = Stored::parse(record.payload, leaf)?;
        if !stored.version.is_marked || stored.version.writer >= self.horizon {
            return Ok(None);
        }
        let chain = stored.chain();
        if chain.is_some() {
            set_garbage(mini, pointer, chain)?;
        }
        edit.remove()?;
        Ok(chain)
    }

    /// The undo record always names what is left, so a crash neither loses a page nor frees one twice.
    fn free(&self, pointer: UndoPointer, mut chain: Option<PageId>) -> Result<()> {
        while let Some(first) = chain {
            (self.make_room)()?;
            let mut mini = self.storage.begin();
            mini.latch(pointer.page, crate::page::Kind::Undo)?;
            chain = overflow::free_first(&mut mini, first)?;
            set_garbage(&mut mini, pointer, chain)?;
            mini.commit();
        }
        Ok(())
    }
}
