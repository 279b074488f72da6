//! One undo log: a queue of records in a chain of pages. Writers use it one after another and add at
//! its tail, and the purge takes from its head. Whoever owns the value may do either.

use stepwell::Result;

use super::record::{Action, Header, UndoRecord};
use crate::bytes::Fields;
use crate::page::change::Change;
use crate::page::record::{UndoPointer, WriterId};
use crate::page::{BODY_LEN, Kind, Page, PageId};
use crate::storage::{MiniTransaction, Storage, space};

/// How many logs the undo directory has, and so how many writers can work at once.
const SLOTS: usize = 128;
/// A slot has the first page and the last.
const SLOT_LEN: usize = 8;

pub(crate) struct UndoLog {
    pub(crate) slot: usize,
    /// `None` until the log is first used. From then on it keeps at least one page.
    pub(crate) head: Option<PageId>,
    pub(crate) tail: Option<PageId>,
    /// How far the head has been purged. It is not stored, since purging a record again does no harm.
    pub(super) purged: u16,
    pub(crate) writer: WriterId,
    /// That writer's last record, until it is known to have committed or been rolled back.
    pub(crate) open: Option<UndoPointer>,
    /// Whether a purge may find something to do.
    pub(crate) has_history: bool,
    /// Since the writer began.
    pub(crate) pages_added: usize,
    encoded: Vec<u8>,
}

impl UndoLog {
    /// Every log, as the pages that `read` fetches have it.
    pub(crate) fn read_all(
        mut read: impl FnMut(PageId) -> Result<std::sync::Arc<Page>>,
    ) -> Result<Vec<Self>> {
        let directory = read(PageId::UNDO_DIRECTORY)?;
        directory.expect(Kind::UndoDirectory)?;
        let mut logs = Vec::with_capacity(SLOTS);
        for (slot, bytes) in directory.body().chunks(SLOT_LEN).take(SLOTS).enumerate() {
            let mut fields = Fields(bytes);
            let [head, tail] = [(); 2].map(|()| fields.u32().and_then(PageId::link));
            let is_shared = tail.is_some() && logs.iter().any(|log: &Self| log.tail == tail);
            if head.is_some() != tail.is_some() || is_shared {
                return Err(directory.damaged(format_args!("has no whole undo log in slot {slot}")));
            }
            let header = tail.map(|tail| Header::read(&*read(tail)?)).transpose()?;
            logs.push(Self {
                slot,
                head,
                tail,
                purged: Header::LEN,
                writer: header.map_or(0, |header| header.writer),
                open: header.and_then(|header| header.open),
                has_history: head.is_some(),
                pages_added: 0,
                encoded: Vec::new(),
            });
        }
        Ok(logs)
    }

    pub(crate) fn begin(&mut self, writer: WriterId) {
        (self.writer, self.open, self.pages_added) = (writer, None, 0);
    }

    /// Stages a record. `mini` may hold no latch yet but those of nodes, and takes only one record.
    /// Call [`appended`](Self::appended) once it has committed.
    pub(crate) fn append(
        &mut self,
        mini: &mut MiniTransaction<'_>,
        action: Action,
        key: &[u8],
        old: &[u8],
        garbage: Option<PageId>,
    ) -> Result<UndoPointer> {
        let record =
            UndoRecord { garbage, action, writer: self.writer, previous: self.open, key, old };
        loop {
            if let Some(tail) = self.tail {
                let offset = Header::read(&*mini.latch(tail, Kind::Undo)?)?.end;
                let end = usize::from(offset) + record.len();
                if end <= BODY_LEN {
                    self.encoded.clear();
                    record.encode(&mut self.encoded);
                    mini.stage(tail, Change::Write { at: offset.into(), bytes: &self.encoded });
                    let pointer = UndoPointer { page: tail, offset };
                    Header { end: end as u16, writer: self.writer, open: Some(pointer) }
                        .stage(mini, tail);
                    return Ok(pointer);
                }
                mini.release(tail);
            }
            self.add_page(mini.nested())?;
        }
    }

    pub(crate) fn appended(&mut self, record: UndoPointer) {
        (self.open, self.has_history) = (Some(record), true);
    }

    fn add_page(&mut self, mut mini: MiniTransaction<'_>) -> Result<()> {
        if let Some(tail) = self.tail {
            mini.latch(tail, Kind::Undo)?;
        }
        mini.latch(PageId::UNDO_DIRECTORY, Kind::UndoDirectory)?;
        let new = space::allocate(&mut mini, Kind::Undo, 0)?;
        Header { end: Header::LEN, writer: self.writer, open: self.open }.stage(&mut mini, new);
        if let Some(tail) = self.tail {
            mini.stage(tail, Change::SetNext(Some(new)));
        }
        self.commit_ends(mini, self.head.unwrap_or(new), new);
        self.pages_added += 1;
        Ok(())
    }

    /// Frees the first page, which has been purged and is not the last.
    pub(super) fn remove_head(
        &mut self,
        storage: &Storage,
        head: PageId,
        tail: PageId,
    ) -> Result<()> {
        let mut mini = storage.begin();
        let next = mini.latch(head, Kind::Undo)?.next();
        let next = next.ok_or_else(|| head.damaged("ends an undo log too soon"))?;
        mini.latch(PageId::UNDO_DIRECTORY, Kind::UndoDirectory)?;
        space::free(&mut mini, head)?;
        self.commit_ends(mini, next, tail);
        self.purged = Header::LEN;
        Ok(())
    }

    fn commit_ends(&mut self, mut mini: MiniTransaction<'_>, head: PageId, tail: PageId) {
        let bytes = &(u64::from(head.0) | u64::from(tail.0) << 32).to_le_bytes();
        mini.stage(PageId::UNDO_DIRECTORY, Change::Write { at: self.slot * SLOT_LEN, bytes });
        mini.commit();
        (self.head, self.tail) = (Some(head), Some(tail));
    }

    /// A mini-transaction that says how far a recovery would have to roll back. With `None` it is the
    /// writer's commit. There is none if the writer has changed nothing.
    pub(crate) fn set_open<'a>(
        &self,
        storage: &'a Storage,
        open: Option<UndoPointer>,
    ) -> Result<Option<MiniTransaction<'a>>> {
        let Some(tail) = self.tail.filter(|_| self.open.is_some()) else { return Ok(None) };
        let mut mini = storage.begin();
        let header = Header::read(&*mini.latch(tail, Kind::Undo)?)?;
        Header { open, ..header }.stage(&mut mini, tail);
        Ok(Some(mini))
    }
}
