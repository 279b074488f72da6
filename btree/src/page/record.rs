//! The payload of a leaf's record: a version, then the value or where to find it.

use super::PageId;
use super::node::{MAX_RECORD_SIZE, record_size};
use crate::bytes::{Fields, u48_bytes};

/// The longest key, in bytes. It leaves room for three children in every inner node.
pub const MAX_KEY_LEN: usize = 4096;

/// Writers are numbered as they begin, from 1. Six bytes are stored.
pub(crate) type WriterId = u64;
pub(crate) const MAX_WRITER_ID: WriterId = (1 << 48) - 1;

/// Where an undo record is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct UndoPointer {
    pub(crate) page: PageId,
    pub(crate) offset: u16,
}

impl UndoPointer {
    /// An offset needs only 14 bits. A version keeps its flags in the other two.
    const OFFSET_MASK: u16 = 0x3fff;

    pub(crate) fn encode(pointer: Option<Self>) -> [u8; 6] {
        u48_bytes(pointer.map_or(0, |it| u64::from(it.page.0) | u64::from(it.offset) << 32))
    }

    #[inline]
    pub(crate) fn decode(stored: u64) -> Option<Self> {
        let offset = (stored >> 32) as u16 & Self::OFFSET_MASK;
        Some(Self { page: PageId::link(stored as u32)?, offset })
    }
}

/// Who wrote a record, and how to find what was there before.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Version {
    pub(crate) writer: WriterId,
    /// `None` if there was no record.
    pub(crate) older: Option<UndoPointer>,
    /// The key has been deleted, and the record stays for the snapshots that still see it.
    pub(crate) is_marked: bool,
    /// What follows the version is not the value, but an [`Overflow`].
    pub(crate) overflows: bool,
}

impl Version {
    pub(crate) const LEN: usize = 12;
    const MARKED: u8 = 0x80;
    const OVERFLOWS: u8 = 0x40;

    pub(crate) fn encode(&self) -> [u8; Self::LEN] {
        let mut bytes = [0; Self::LEN];
        bytes[..6].copy_from_slice(&u48_bytes(self.writer));
        bytes[6..].copy_from_slice(&UndoPointer::encode(self.older));
        if self.is_marked {
            bytes[11] |= Self::MARKED;
        }
        if self.overflows {
            bytes[11] |= Self::OVERFLOWS;
        }
        bytes
    }

    /// Makes `payload` this version and then `value`.
    pub(crate) fn encode_with(&self, value: &[u8], payload: &mut Vec<u8>) {
        payload.clear();
        payload.extend_from_slice(&self.encode());
        payload.extend_from_slice(value);
    }

    /// The version at the start of `payload`, and the rest.
    #[inline(always)]
    pub(crate) fn split(payload: &[u8]) -> Option<(Self, &[u8])> {
        let mut fields = Fields(payload);
        let (writer, older) = (fields.u48()?, fields.u48()?);
        let flags = (older >> 40) as u8;
        let version = Self {
            writer,
            older: UndoPointer::decode(older),
            is_marked: flags & Self::MARKED != 0,
            overflows: flags & Self::OVERFLOWS != 0,
        };
        Some((version, fields.0))
    }
}

/// A value that lies in a chain of overflow pages.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Overflow {
    pub(crate) first: PageId,
    pub(crate) len: usize,
}

impl Overflow {
    pub(crate) fn is_needed(key: &[u8], value: &[u8]) -> bool {
        record_size(key.len(), Version::LEN + value.len()) > MAX_RECORD_SIZE
    }

    pub(crate) fn encode(&self) -> [u8; 8] {
        (u64::from(self.first.0) | (self.len as u64) << 32).to_le_bytes()
    }

    pub(crate) fn decode(bytes: &[u8]) -> Option<Self> {
        let mut fields = Fields(bytes);
        let (first, len) = (PageId::link(fields.u32()?)?, fields.u32()? as usize);
        (1..=stepwell::MAX_VALUE_LEN).contains(&len).then_some(Self { first, len })
    }
}

/// A payload, taken apart.
#[derive(Clone, Copy)]
pub(crate) struct Stored<'a> {
    pub(crate) version: Version,
    pub(crate) value: Value<'a>,
}

#[derive(Clone, Copy)]
pub(crate) enum Value<'a> {
    Inline(&'a [u8]),
    Overflow(Overflow),
}

impl<'a> Stored<'a> {
    /// `page` is where the payload was found.
    #[inline(always)]
    pub(crate) fn parse(payload: &'a [u8], page: PageId) -> stepwell::Result<Self> {
        let malformed = || page.damaged("has a record with no version or value");
        let (version, rest) = Version::split(payload).ok_or_else(malformed)?;
        let value = if version.overflows {
            Value::Overflow(Overflow::decode(rest).ok_or_else(malformed)?)
        } else {
            Value::Inline(rest)
        };
        Ok(Self { version, value })
    }

    /// The first of the overflow pages that the record owns.
    pub(crate) fn chain(&self) -> Option<PageId> {
        match self.value {
            Value::Inline(_) => None,
            Value::Overflow(overflow) => Some(overflow.first),
        }
    }
}
