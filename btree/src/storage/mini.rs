//! Mini-transactions: changes to a few pages that happen together or not at all.
//!
//! One latches its pages and stages its changes, and its reads see none of them. The commit logs them
//! as one frame and applies them, and cannot fail. So after any error it is simply dropped.
//!
//! To rule out deadlocks, pages are latched in this order: nodes from the top down and from left to
//! right, undo pages, overflow pages, the undo directory, and a map. A page that was free comes last.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;

use stepwell::Result;

use super::frame::{Latched, Stamp};
use super::pool::{Pool, Purpose};
use super::source::Source;
use crate::bytes::Fields;
use crate::fs::Lsn;
use crate::page::change::Change;
use crate::page::{Kind, Page, PageId};
use crate::redo::{Log, frame};

/// The pages of a tree that is open for writing.
pub(crate) struct Storage {
    pub(crate) pool: Arc<Pool>,
    pub(crate) log: Arc<Log>,
    /// No page before this one is free.
    pub(super) first_free: AtomicU32,
}

impl Storage {
    /// `None` for a pool that is read-only.
    pub(crate) fn on(pool: &Arc<Pool>) -> Option<Self> {
        let Source::Live { log, .. } = pool.source() else { return None };
        Some(Self { pool: pool.clone(), log: log.clone(), first_free: AtomicU32::new(0) })
    }

    pub(crate) fn begin(&self) -> MiniTransaction<'_> {
        let mut frame = Vec::with_capacity(512);
        frame.resize(frame::HEADER_LEN, 0);
        MiniTransaction { storage: self, latches: Vec::new(), outer: Vec::new(), frame }
    }
}

pub(crate) struct MiniTransaction<'a> {
    pub(crate) storage: &'a Storage,
    latches: Vec<Latched<'a>>,
    /// The pages that the same thread has latched in another mini-transaction.
    outer: Vec<PageId>,
    frame: Vec<u8>,
}

impl<'a> MiniTransaction<'a> {
    /// Another, which ends first. It may latch only what comes later in the order.
    pub(crate) fn nested(&self) -> Self {
        let own = self.latches.iter().filter_map(|latched| latched.content.id);
        let outer = own.chain(self.outer.iter().copied()).collect();
        Self { outer, ..self.storage.begin() }
    }

    fn held(&mut self, id: PageId) -> Option<&mut Latched<'a>> {
        self.latches.iter_mut().find(|latched| latched.content.id == Some(id))
    }

    /// Latches a page until the end, and returns it as it is. Drop that before the commit, which would
    /// otherwise have to copy it.
    pub(crate) fn latch(&mut self, id: PageId, kind: Kind) -> Result<Arc<Page>> {
        let is_held = self.held(id).is_some();
        if is_held && kind == Kind::Node || self.outer.contains(&id) {
            return Err(id.damaged("is used twice"));
        }
        if !is_held {
            self.latches.push(self.storage.pool.latch(id, Purpose::Change)?);
        }
        self.validated(id, kind)
    }

    /// Latches the node that a descent has led to. `None` if the page that had the link has changed
    /// since `stamp`, so that this may be any page by now.
    pub(crate) fn latch_if_current(
        &mut self,
        id: PageId,
        stamp: Stamp,
    ) -> Result<Option<Arc<Page>>> {
        let latched = self.storage.pool.latch(id, Purpose::Change);
        if !self.storage.pool.is_current(stamp) {
            return Ok(None);
        }
        self.latches.push(latched?);
        self.validated(id, Kind::Node).map(Some)
    }

    fn validated(&mut self, id: PageId, kind: Kind) -> Result<Arc<Page>> {
        let content = &mut self.held(id).expect("the page was just latched").content;
        let page = content.page.clone().expect("a latched frame has its page");
        page.expect(kind)?;
        if !content.is_validated {
            page.validate()?;
            content.is_validated = true;
        }
        Ok(page)
    }

    /// Latches a page that was free, and empties it.
    pub(super) fn create(&mut self, id: PageId, kind: Kind, level: u8) -> Result<()> {
        if self.held(id).is_some() || self.outer.contains(&id) {
            return Err(id.damaged("is in use, and its map has it as free"));
        }
        self.latches.push(self.storage.pool.latch(id, Purpose::Format)?);
        self.stage(id, Change::Format { kind, level });
        Ok(())
    }

    /// Lets go of a page for which nothing has been staged.
    pub(crate) fn release(&mut self, id: PageId) {
        self.latches.retain(|latched| latched.content.id != Some(id));
    }

    /// Takes over the latches of `other`, which has staged nothing.
    pub(super) fn absorb(&mut self, mut other: Self) {
        self.latches.append(&mut other.latches);
    }

    /// The page must be latched, and the change must fit it.
    pub(crate) fn stage(&mut self, id: PageId, change: Change<'_>) {
        change.encode(id, &mut self.frame);
    }

    /// Returns where the log ends with it.
    pub(crate) fn commit(mut self) -> Lsn {
        let changes_end = self.frame.len();
        frame::seal(&mut self.frame);
        let lsn = self.storage.log.append(&mut self.frame);
        let frame = std::mem::take(&mut self.frame);
        let mut changes = Fields(&frame[frame::HEADER_LEN..changes_end]);
        while let Some((id, change)) = Change::decode(&mut changes) {
            let latched = self.held(id).expect("a changed page is latched");
            let page =
                Arc::make_mut(latched.content.page.as_mut().expect("a latched frame has its page"));
            change.apply(id, page).expect("a staged change fits its page");
            page.set_lsn(lsn);
            latched.content.is_validated = true;
            latched.set_changed(lsn);
        }
        lsn
    }
}
