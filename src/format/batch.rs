//! Batches of writes, as callers build them and as logs hold them.
//!
//! A log record is the first sequence number (8 bytes), the number of writes (4 bytes), and then
//! each write: its kind, its key and, for a put, its value.

use std::fmt;
use std::iter::FusedIterator;

use super::key::{InternalKey, Kind, SequenceNumber, Tag};
use super::{try_copy, varint};
use crate::error::{Error, ErrorKind, Result};

/// The longest key that a write accepts: 64 MiB.
pub const MAX_KEY_LEN: usize = 64 << 20;
/// The longest value that a write accepts: 1 GiB.
pub const MAX_VALUE_LEN: usize = 1 << 30;
/// The largest [`WriteBatch::size`] that a write accepts: 2 GiB less one byte.
pub const MAX_BATCH_SIZE: usize = i32::MAX as usize;

pub(crate) const HEADER_LEN: usize = 12;

/// Puts and deletes that are applied together, in order, or not at all.
///
/// A key or value over its limit is not copied into the batch. It makes the write of the whole
/// batch fail with [`ErrorKind::TooLarge`], until [`clear`](Self::clear).
///
/// ```
/// # let db = stepwell::Options::new().file_system(stepwell::MemoryFileSystem::new()).open("db")?;
/// let mut batch = stepwell::WriteBatch::new();
/// batch.delete("inbox:7");
/// batch.put("archive:7", "hello");
/// db.write(&batch)?;
/// # Ok::<(), stepwell::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct WriteBatch {
    writes: Vec<u8>,
    count: u32,
    refusal: Option<Error>,
}

impl WriteBatch {
    /// An empty batch.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a write that sets `key` to `value`.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
        self.push(key.as_ref(), Some(value.as_ref()));
    }

    /// Adds a write that removes `key`.
    pub fn delete(&mut self, key: impl AsRef<[u8]>) {
        self.push(key.as_ref(), None);
    }

    /// Adds the writes of `other` after this batch's own.
    pub fn append(&mut self, other: &Self) {
        let size = self.size() + other.size();
        match other.check().and_then(|()| check_size("batch", size, MAX_BATCH_SIZE)) {
            Ok(()) => {
                self.writes.extend_from_slice(&other.writes);
                self.count += other.count;
            }
            Err(error) => self.refusal = Some(error),
        }
    }

    /// Removes every write, and keeps the memory for the next ones.
    pub fn clear(&mut self) {
        self.writes.clear();
        self.count = 0;
        self.refusal = None;
    }

    /// The number of writes.
    pub fn len(&self) -> usize {
        self.count as usize
    }

    /// Whether there are no writes.
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// The bytes that the writes take: their keys and values, and 2 to 11 more for each.
    pub fn size(&self) -> usize {
        self.writes.len()
    }

    /// The writes in order: each key, with its value for a put and `None` for a delete.
    pub fn iter(&self) -> BatchIter<'_> {
        BatchIter(&self.writes)
    }

    #[inline]
    pub(crate) fn push(&mut self, key: &[u8], value: Option<&[u8]>) {
        // A write that is far from every limit needs no exact reckoning.
        if self.size() + key.len() + value.map_or(0, <[u8]>::len) > MAX_KEY_LEN
            && let Err(error) = self.check_room(key, value)
        {
            self.refusal = Some(error);
            return;
        }
        let kind = if value.is_some() { Kind::Put } else { Kind::Delete };
        self.writes.push(kind as u8);
        varint::put_bytes(&mut self.writes, key);
        if let Some(value) = value {
            varint::put_bytes(&mut self.writes, value);
        }
        self.count += 1;
    }

    #[cold]
    fn check_room(&self, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        check_pair(key, value)?;
        let stored = |bytes: &[u8]| varint_len(bytes.len()) + bytes.len();
        check_size("batch", self.size() + 1 + stored(key) + value.map_or(0, stored), MAX_BATCH_SIZE)
    }

    /// Adds a write and returns it as a record of its own, or refuses it and stays usable.
    pub(crate) fn push_as_record(
        &mut self,
        key: &[u8],
        value: Option<&[u8]>,
        sequence: SequenceNumber,
    ) -> Result<BatchRecord<'_>> {
        let start = self.size();
        self.push(key, value);
        if let Some(error) = self.refusal.take() {
            return Err(error);
        }
        Ok(BatchRecord { sequence, count: 1, writes: &self.writes[start..] })
    }

    /// The writes, as a log has them after the header.
    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.writes
    }

    /// The batch of which `writes` are the [bytes](Self::as_bytes). They are held to the limits.
    pub(crate) fn from_bytes(writes: &[u8]) -> Result<Self> {
        check_size("batch", writes.len(), MAX_BATCH_SIZE)?;
        let (mut iter, mut count) = (BatchIter(writes), 0);
        for (key, value) in iter.by_ref() {
            check_pair(key, value)?;
            count += 1;
        }
        if !iter.0.is_empty() {
            return Err(Error::corruption(format!("write {} of a batch is malformed", count + 1)));
        }
        Ok(Self { writes: try_copy(writes)?, count, refusal: None })
    }

    /// Where the writes so far end.
    pub(crate) fn mark(&self) -> Mark {
        Mark { size: self.size(), count: self.count }
    }

    /// Makes the write of the batch fail.
    pub(crate) fn refuse(&mut self, error: Error) {
        self.refusal = Some(error);
    }

    /// Fails as a write of the batch would if something was left out of it, such as a value over the
    /// limit. Ask this before you pass its [writes](Self::iter) on.
    #[inline]
    pub fn check(&self) -> Result<()> {
        match &self.refusal {
            Some(error) => Err(error.clone()),
            None => Ok(()),
        }
    }

    /// The batch as the log record that gives its first write the number `sequence`.
    #[inline]
    pub(crate) fn as_record(&self, sequence: SequenceNumber) -> BatchRecord<'_> {
        BatchRecord { sequence, count: self.count, writes: &self.writes }
    }
}

/// A place between two writes of a batch.
#[derive(Clone, Copy, Default)]
pub(crate) struct Mark {
    size: usize,
    /// How many writes lie before it.
    pub(crate) count: u32,
}

impl Mark {
    /// The same place, in a batch that has this one's writes after those up to `start`.
    pub(crate) fn after(self, start: Self) -> Self {
        Self { size: start.size + self.size, count: start.count + self.count }
    }
}

fn varint_len(value: usize) -> usize {
    (value | 1).ilog2() as usize / 7 + 1
}

#[inline]
pub(crate) fn check_pair(key: &[u8], value: Option<&[u8]>) -> Result<()> {
    check_size("key", key.len(), MAX_KEY_LEN)?;
    check_size("value", value.map_or(0, <[u8]>::len), MAX_VALUE_LEN)
}

#[inline]
fn check_size(what: &str, size: usize, limit: usize) -> Result<()> {
    if size <= limit {
        return Ok(());
    }
    let message = format!("a {what} of {size} bytes is over the limit of {limit}");
    Err(Error::new(ErrorKind::TooLarge, message))
}

impl fmt::Debug for WriteBatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WriteBatch").field("len", &self.len()).field("size", &self.size()).finish()
    }
}

/// Adds writes in the form that [`WriteBatch::iter`] gives.
impl<K: AsRef<[u8]>, V: AsRef<[u8]>> Extend<(K, Option<V>)> for WriteBatch {
    fn extend<I: IntoIterator<Item = (K, Option<V>)>>(&mut self, writes: I) {
        for (key, value) in writes {
            self.push(key.as_ref(), value.as_ref().map(V::as_ref));
        }
    }
}

impl<K: AsRef<[u8]>, V: AsRef<[u8]>> FromIterator<(K, Option<V>)> for WriteBatch {
    fn from_iter<I: IntoIterator<Item = (K, Option<V>)>>(writes: I) -> Self {
        let mut batch = Self::new();
        batch.extend(writes);
        batch
    }
}

impl<'a> IntoIterator for &'a WriteBatch {
    type Item = (&'a [u8], Option<&'a [u8]>);
    type IntoIter = BatchIter<'a>;

    fn into_iter(self) -> BatchIter<'a> {
        self.iter()
    }
}

/// The writes of a [`WriteBatch`]: each key, with its value for a put and `None` for a delete.
#[derive(Clone, Debug)]
pub struct BatchIter<'a>(&'a [u8]);

impl<'a> Iterator for BatchIter<'a> {
    type Item = (&'a [u8], Option<&'a [u8]>);

    // Stops before a malformed write, which is how `BatchRecord::decode` finds one.
    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let (&kind, mut rest) = self.0.split_first()?;
        let key = varint::take_bytes(&mut rest)?;
        let value = match kind {
            0 => None,
            1 => Some(varint::take_bytes(&mut rest)?),
            _ => return None,
        };
        self.0 = rest;
        Some((key, value))
    }
}

impl FusedIterator for BatchIter<'_> {}

/// A well-formed batch with its place in the order of writes.
#[derive(Clone, Copy)]
pub(crate) struct BatchRecord<'a> {
    pub(crate) sequence: SequenceNumber,
    pub(crate) count: u32,
    /// What follows the header.
    pub(crate) writes: &'a [u8],
}

impl<'a> BatchRecord<'a> {
    /// Each write as a table would hold it. A deletion has an empty value.
    #[inline]
    pub(crate) fn entries(self) -> impl Iterator<Item = (InternalKey<'a>, &'a [u8])> {
        (0..).zip(self.iter()).map(move |(offset, (user, value))| {
            let kind = if value.is_some() { Kind::Put } else { Kind::Delete };
            let tag = Tag::new(self.sequence.plus(offset), kind);
            (InternalKey { user, tag }, value.unwrap_or_default())
        })
    }

    /// Checks the whole record first, so that a caller never applies half of one.
    pub(crate) fn decode(record: &'a [u8]) -> Result<Self> {
        let parts = record.split_first_chunk().and_then(|(sequence, rest)| {
            let (count, writes) = rest.split_first_chunk()?;
            Some((u64::from_le_bytes(*sequence), u32::from_le_bytes(*count), writes))
        });
        let (sequence, count, writes) =
            parts.ok_or_else(|| Error::corruption("a batch is shorter than its header"))?;
        if sequence.saturating_add(count.into()) > SequenceNumber::MAX.0 {
            return Err(Error::corruption(format!("a batch has the sequence number {sequence}")));
        }
        let mut iter = BatchIter(writes);
        let found = iter.by_ref().count();
        if !iter.0.is_empty() {
            return Err(Error::corruption(format!("write {} of a batch is malformed", found + 1)));
        }
        if found != count as usize {
            let message = format!("a batch holds {found} writes, and its header says {count}");
            return Err(Error::corruption(message));
        }
        Ok(Self { sequence: SequenceNumber(sequence), count, writes })
    }

    pub(crate) fn to_batch(self) -> Result<WriteBatch> {
        Ok(WriteBatch { writes: try_copy(self.writes)?, count: self.count, refusal: None })
    }

    /// The writes between two marks, as a record of their own.
    pub(crate) fn between(self, start: Mark, end: Mark) -> Self {
        Self {
            sequence: self.sequence.plus(start.count.into()),
            count: end.count - start.count,
            writes: &self.writes[start.size..end.size],
        }
    }

    #[inline]
    pub(crate) fn header(&self) -> [u8; HEADER_LEN] {
        let mut header = [0; HEADER_LEN];
        header[..8].copy_from_slice(&self.sequence.0.to_le_bytes());
        header[8..].copy_from_slice(&self.count.to_le_bytes());
        header
    }

    /// The number of the write after this batch.
    #[inline]
    pub(crate) fn next_sequence(&self) -> SequenceNumber {
        self.sequence.plus(self.count.into())
    }

    /// The number of its last write, or of the write before an empty batch.
    pub(crate) fn last_sequence(&self) -> SequenceNumber {
        SequenceNumber(self.next_sequence().0.saturating_sub(1))
    }

    #[inline]
    pub(crate) fn iter(&self) -> BatchIter<'a> {
        BatchIter(self.writes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RECORD: &[u8] = b"\x09\0\0\0\0\0\0\0\x02\0\0\0\x01\x01a\x02xy\x00\x01b";

    #[test]
    fn a_batch_has_leveldbs_layout() {
        let mut batch = WriteBatch::new();
        batch.put("a", "xy");
        batch.delete("b");
        let record = batch.as_record(SequenceNumber(9));
        assert_eq!([&record.header(), record.writes].concat(), RECORD);
        assert!(BatchRecord::decode(RECORD).unwrap().iter().eq(&batch));
        assert!(batch.iter().collect::<WriteBatch>().iter().eq(&batch));
    }

    #[test]
    fn a_cut_or_extended_record_is_refused() {
        assert!((0..RECORD.len()).all(|len| BatchRecord::decode(&RECORD[..len]).is_err()));
        assert!(BatchRecord::decode(&[RECORD, b"\x00\x01c"].concat()).is_err());
        assert!(BatchRecord::decode(&[&[0xff; 8], &RECORD[8..]].concat()).is_err());
    }
}
