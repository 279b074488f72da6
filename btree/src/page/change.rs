//! The changes that can be made to a page, as the redo log records them.
//!
//! A running tree changes its pages by applying what it has just logged, with the code that recovery
//! uses. So the two cannot disagree.

use super::{BODY_LEN, HEADER_LEN, Kind, NEXT, PREVIOUS, Page, PageId};
use crate::bytes::{Fields, put_sized};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Change<'a> {
    /// Empties the page, whatever it held.
    Format {
        kind: Kind,
        level: u8,
    },
    SetPrevious(Option<PageId>),
    SetNext(Option<PageId>),
    /// Bytes at an offset in the body of a page that is not a node.
    Write {
        at: usize,
        bytes: &'a [u8],
    },
    Insert {
        index: usize,
        key: &'a [u8],
        payload: &'a [u8],
    },
    Remove {
        index: usize,
        count: usize,
    },
    /// Replaces the start of a record's payload.
    Overwrite {
        index: usize,
        bytes: &'a [u8],
    },
}

impl<'a> Change<'a> {
    pub(crate) fn encode(&self, id: PageId, out: &mut Vec<u8>) {
        let put_number =
            |out: &mut Vec<u8>, number: usize| out.extend((number as u16).to_le_bytes());
        out.extend(id.0.to_le_bytes());
        match *self {
            Self::Format { kind, level } => out.extend([1, kind as u8, level]),
            Self::SetPrevious(link) => {
                out.push(2);
                out.extend(PageId::link_bytes(link));
            }
            Self::SetNext(link) => {
                out.push(3);
                out.extend(PageId::link_bytes(link));
            }
            Self::Write { at, bytes } => {
                out.push(4);
                put_number(out, at);
                put_sized(out, bytes);
            }
            Self::Insert { index, key, payload } => {
                out.push(5);
                put_number(out, index);
                put_sized(out, key);
                put_sized(out, payload);
            }
            Self::Remove { index, count } => {
                out.push(6);
                put_number(out, index);
                put_number(out, count);
            }
            Self::Overwrite { index, bytes } => {
                out.push(7);
                put_number(out, index);
                put_sized(out, bytes);
            }
        }
    }

    pub(crate) fn decode(fields: &mut Fields<'a>) -> Option<(PageId, Self)> {
        let id = PageId(fields.u32()?);
        let change = match fields.u8()? {
            1 => Self::Format { kind: Kind::decode(fields.u8()?)?, level: fields.u8()? },
            2 => Self::SetPrevious(PageId::link(fields.u32()?)),
            3 => Self::SetNext(PageId::link(fields.u32()?)),
            4 => Self::Write { at: fields.u16()?.into(), bytes: fields.sized()? },
            5 => {
                let (index, key) = (fields.u16()?.into(), fields.sized()?);
                Self::Insert { index, key, payload: fields.sized()? }
            }
            6 => Self::Remove { index: fields.u16()?.into(), count: fields.u16()?.into() },
            7 => Self::Overwrite { index: fields.u16()?.into(), bytes: fields.sized()? },
            _ => return None,
        };
        Some((id, change))
    }

    /// Applies the change to a [valid](Page::validate) page. `None` if it does not fit that page.
    pub(crate) fn apply(&self, id: PageId, page: &mut Page) -> Option<()> {
        let is_node = page.is(Kind::Node);
        match *self {
            Self::Format { kind, level } => page.format(id, kind, level),
            Self::SetPrevious(link) => page.put(PREVIOUS, &PageId::link_bytes(link)),
            Self::SetNext(link) => page.put(NEXT, &PageId::link_bytes(link)),
            Self::Write { at, bytes } if !is_node && at + bytes.len() <= BODY_LEN => {
                page.put(HEADER_LEN + at, bytes);
            }
            Self::Insert { index, key, payload } if is_node => page.insert(index, key, payload)?,
            Self::Remove { index, count } if is_node => page.remove(index..index + count)?,
            Self::Overwrite { index, bytes } if is_node => page.overwrite(index, bytes)?,
            _ => return None,
        }
        Some(())
    }
}
