//! Undo records, and the pages that hold them.

use stepwell::Result;

use crate::bytes::{Fields, put_sized, u48_bytes};
use crate::page::change::Change;
use crate::page::node::{MAX_RECORD_SIZE, record_size};
use crate::page::record::{UndoPointer, WriterId};
use crate::page::{BODY_LEN, Kind, Page, PageId};
use crate::storage::MiniTransaction;

/// What was done, and so what `old` holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    /// Nothing.
    Insert = 1,
    /// The whole payload.
    Replace = 2,
    /// The version alone, since a marked record keeps its value.
    Mark = 3,
    /// Nothing. An overflow chain was begun, which is garbage until a record has it.
    Chain = 4,
    /// Nothing. A load added a leaf that starts at the key.
    AppendLeaf = 5,
}

#[derive(Clone, Copy)]
pub(crate) struct UndoRecord<'a> {
    /// An overflow chain for the purge to free. Only this field changes once the record is written.
    pub(crate) garbage: Option<PageId>,
    pub(crate) action: Action,
    pub(crate) writer: WriterId,
    /// The same writer's record before this one.
    pub(crate) previous: Option<UndoPointer>,
    pub(crate) key: &'a [u8],
    pub(crate) old: &'a [u8],
}

impl<'a> UndoRecord<'a> {
    const FIXED_LEN: usize = 21;

    pub(crate) fn len(&self) -> usize {
        Self::FIXED_LEN + self.key.len() + self.old.len()
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.extend(PageId::link_bytes(self.garbage));
        out.push(self.action as u8);
        out.extend(u48_bytes(self.writer));
        out.extend(UndoPointer::encode(self.previous));
        put_sized(out, self.key);
        put_sized(out, self.old);
    }

    fn decode(bytes: &'a [u8]) -> Option<Self> {
        use Action::{AppendLeaf, Chain, Insert, Mark, Replace};
        let mut fields = Fields(bytes);
        let (garbage, action) = (PageId::link(fields.u32()?), fields.u8()?);
        let action = [Insert, Replace, Mark, Chain, AppendLeaf]
            .into_iter()
            .find(|&it| it as u8 == action)?;
        let (writer, previous) = (fields.u48()?, UndoPointer::decode(fields.u48()?));
        let (key, old) = (fields.sized()?, fields.sized()?);
        let fits = record_size(key.len(), old.len()) <= MAX_RECORD_SIZE;
        fits.then_some(Self { garbage, action, writer, previous, key, old })
    }

    pub(crate) fn read(page: &'a Page, offset: u16) -> Result<Self> {
        let end = Header::read(page)?.end;
        let bytes = page.body().get(offset.into()..end.into()).filter(|_| offset >= Header::LEN);
        let missing = || page.damaged(format_args!("has no undo record at {offset}"));
        bytes.and_then(Self::decode).ok_or_else(missing)
    }
}

pub(crate) fn set_garbage(
    mini: &mut MiniTransaction<'_>,
    record: UndoPointer,
    chain: Option<PageId>,
) -> Result<()> {
    mini.latch(record.page, Kind::Undo)?;
    mini.stage(
        record.page,
        Change::Write { at: record.offset.into(), bytes: &PageId::link_bytes(chain) },
    );
    Ok(())
}

/// The start of an undo page's body. In the last page of a log it says how things stand.
#[derive(Clone, Copy)]
pub(crate) struct Header {
    /// Where the records end.
    pub(crate) end: u16,
    /// The last to have used the log.
    pub(crate) writer: WriterId,
    /// Its last record, until it has committed or been rolled back.
    pub(crate) open: Option<UndoPointer>,
}

impl Header {
    pub(crate) const LEN: u16 = 14;

    pub(crate) fn read(page: &Page) -> Result<Self> {
        page.expect(Kind::Undo)?;
        let mut fields = Fields(page.body());
        let mut parse = || {
            let end =
                fields.u16().filter(|&end| end >= Self::LEN && usize::from(end) <= BODY_LEN)?;
            Some(Self { end, writer: fields.u48()?, open: UndoPointer::decode(fields.u48()?) })
        };
        parse().ok_or_else(|| page.damaged("has undo records that end outside it"))
    }

    pub(super) fn stage(&self, mini: &mut MiniTransaction<'_>, page: PageId) {
        let mut bytes = [0; Self::LEN as usize];
        bytes[..2].copy_from_slice(&self.end.to_le_bytes());
        bytes[2..8].copy_from_slice(&u48_bytes(self.writer));
        bytes[8..].copy_from_slice(&UndoPointer::encode(self.open));
        mini.stage(page, Change::Write { at: 0, bytes: &bytes });
    }
}
