//! One change, and its form as bytes, which `docs/changes.md` specifies.

use std::fmt;
use std::ops::Bound;

use super::position::{Position, Stretch};
use crate::error::{Error, ErrorKind, Result};
use crate::format::batch::WriteBatch;
use crate::format::range::Bounds;
use crate::format::{checksum, varint};

const MAGIC: &[u8; 4] = b"SWCH";
const VERSION: u8 = 1;
const BATCH: u8 = 1;
const DELETE_RANGE: u8 = 2;
const LOAD_PART: u8 = 3;
const LAST_LOAD_PART: u8 = 4;

/// One step of a database's history, as a [`Feed`](crate::Feed) yields it and
/// [`apply_change`](crate::Db::apply_change) takes it.
#[derive(Clone)]
pub struct Change {
    /// For a part of a load, that of the whole load.
    pub(crate) stretch: Stretch,
    pub(crate) body: Body,
}

/// Ranges and loads mean something else in another order, so they name their comparator.
#[derive(Clone)]
pub(crate) enum Body {
    Batch(WriteBatch),
    DeleteRange { comparator: Vec<u8>, keys: Bounds },
    LoadPart { comparator: Vec<u8>, pairs_before: u64, pairs: WriteBatch, is_last: bool },
}

/// What a [`Change`] does.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Content<'a> {
    /// A put, a delete, a batch, an update or a transaction.
    Batch(&'a WriteBatch),
    /// A [range delete](crate::Db::delete_range).
    DeleteRange {
        /// Where the range starts.
        start: Bound<&'a [u8]>,
        /// Where it ends.
        end: Bound<&'a [u8]>,
    },
    /// About a megabyte of a [bulk load](crate::Db::bulk_load). Its parts come in a row.
    LoadPart {
        /// Puts, in key order.
        pairs: &'a WriteBatch,
        /// Whether it begins the load. After a feed has resumed, the load begins again.
        is_first: bool,
        /// Whether it ends the load. Only then did the pairs of all parts appear.
        is_last: bool,
    },
}

impl Change {
    /// Where to resume once this change is dealt with. For any part of a load but the last, that is
    /// still the position before the load.
    pub fn position(&self) -> Position {
        match self.body {
            Body::LoadPart { is_last: false, .. } => self.stretch.previous,
            _ => self.stretch.end(),
        }
    }

    /// The position of the change before it.
    pub fn previous(&self) -> Position {
        self.stretch.previous
    }

    /// Whether it is a part of a load, and not the first.
    pub(crate) fn is_later_part(&self) -> bool {
        matches!(self.body, Body::LoadPart { pairs_before: 1.., .. })
    }

    /// What it does.
    pub fn content(&self) -> Content<'_> {
        match &self.body {
            Body::Batch(batch) => Content::Batch(batch),
            Body::DeleteRange { keys, .. } => Content::DeleteRange {
                start: keys.start.as_ref().map(Vec::as_slice),
                end: keys.end.as_ref().map(Vec::as_slice),
            },
            Body::LoadPart { pairs, is_last, .. } => {
                Content::LoadPart { pairs, is_first: !self.is_later_part(), is_last: *is_last }
            }
        }
    }

    /// The change in a versioned form with a checksum, which every later release reads. It does not
    /// hold its own length.
    pub fn to_bytes(&self) -> Vec<u8> {
        let (kind, writes) = match &self.body {
            Body::Batch(batch) => (BATCH, batch.as_bytes()),
            Body::DeleteRange { .. } => (DELETE_RANGE, &[][..]),
            Body::LoadPart { pairs, is_last: false, .. } => (LOAD_PART, pairs.as_bytes()),
            Body::LoadPart { pairs, is_last: true, .. } => (LAST_LOAD_PART, pairs.as_bytes()),
        };
        let mut bytes = Vec::with_capacity(100 + writes.len());
        bytes.extend_from_slice(MAGIC);
        bytes.extend_from_slice(&[VERSION, kind]);
        for number in self.stretch.previous.numbers().into_iter().chain([self.stretch.branch_id()])
        {
            bytes.extend_from_slice(&number.to_le_bytes());
        }
        match &self.body {
            Body::Batch(_) => {}
            Body::DeleteRange { comparator, keys } => {
                varint::put_bytes(&mut bytes, comparator);
                put_bound(&mut bytes, &keys.start);
                put_bound(&mut bytes, &keys.end);
            }
            Body::LoadPart { comparator, pairs_before, .. } => {
                varint::put_bytes(&mut bytes, comparator);
                varint::put(&mut bytes, *pairs_before);
            }
        }
        bytes.extend_from_slice(writes);
        let checksum = checksum::masked(&bytes);
        bytes.extend_from_slice(&checksum.to_le_bytes());
        bytes
    }

    /// The change that [`to_bytes`](Self::to_bytes) made `bytes` of.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Corruption`] if they are cut short or damaged, and
    /// [`ErrorKind::InvalidArgument`] if they are no change, or one of a later release.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let invalid = |message: String| Error::new(ErrorKind::InvalidArgument, message);
        if !bytes.starts_with(&MAGIC[..bytes.len().min(MAGIC.len())]) {
            return Err(invalid("these bytes are not a change".into()));
        }
        let cut_short = || Error::corruption("a change is cut short");
        let (checked, checksum) = bytes.split_last_chunk().ok_or_else(cut_short)?;
        let (&[.., version, kind], fields) =
            checked.split_first_chunk::<6>().ok_or_else(cut_short)?;
        checksum::verify(checked, u32::from_le_bytes(*checksum)).map_err(|error| {
            error.reworded(|why| format!("a change is cut short or damaged: {why}"))
        })?;
        if version != VERSION {
            return Err(invalid(format!("a change has version {version}, and {VERSION} is known")));
        }
        decode(kind, fields).unwrap_or_else(|| Err(Error::corruption("a change is malformed")))
    }
}

/// `None` if the fields make no sense.
fn decode(kind: u8, mut fields: &[u8]) -> Option<Result<Change>> {
    let mut number = || {
        let (number, rest) = fields.split_first_chunk()?;
        fields = rest;
        Some(u64::from_le_bytes(*number))
    };
    let previous = Position::from_numbers([number()?, number()?, number()?, number()?])?;
    let branch_id = number()?;
    let body = match kind {
        BATCH => WriteBatch::from_bytes(fields).map(Body::Batch),
        DELETE_RANGE => {
            let comparator = varint::take_bytes(&mut fields)?.to_vec();
            let keys = Bounds { start: take_bound(&mut fields)?, end: take_bound(&mut fields)? };
            Ok(fields.is_empty().then_some(Body::DeleteRange { comparator, keys })?)
        }
        LOAD_PART | LAST_LOAD_PART => {
            let comparator = varint::take_bytes(&mut fields)?.to_vec();
            let (pairs_before, is_last) = (varint::take(&mut fields)?, kind == LAST_LOAD_PART);
            WriteBatch::from_bytes(fields).map(|pairs| Body::LoadPart {
                comparator,
                pairs_before,
                pairs,
                is_last,
            })
        }
        _ => return None,
    };
    let len = match &body {
        Ok(Body::Batch(batch)) if batch.is_empty() => return None,
        Ok(Body::Batch(batch)) => batch.len() as u64,
        Ok(Body::LoadPart { pairs, .. }) if pairs.iter().any(|pair| pair.1.is_none()) => {
            return None;
        }
        _ => 1,
    };
    let stretch = Stretch::from_numbers(previous, branch_id, len)?;
    Some(body.map(|body| Change { stretch, body }))
}

fn put_bound(bytes: &mut Vec<u8>, bound: &Bound<Vec<u8>>) {
    let (kind, key) = match bound {
        Bound::Unbounded => return bytes.push(0),
        Bound::Included(key) => (1, key),
        Bound::Excluded(key) => (2, key),
    };
    bytes.push(kind);
    varint::put_bytes(bytes, key);
}

fn take_bound(fields: &mut &[u8]) -> Option<Bound<Vec<u8>>> {
    match fields.split_off_first()? {
        0 => Some(Bound::Unbounded),
        1 => Some(Bound::Included(varint::take_bytes(fields)?.to_vec())),
        2 => Some(Bound::Excluded(varint::take_bytes(fields)?.to_vec())),
        _ => None,
    }
}

impl fmt::Debug for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Change")
            .field("previous", &self.previous())
            .field("position", &self.position())
            .field("content", &self.content())
            .finish()
    }
}
