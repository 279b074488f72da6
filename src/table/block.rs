//! A decompressed block, and the entries in it.
//!
//! An entry is three lengths (the key bytes shared with the previous key, the other key bytes, the
//! value), then those key bytes and the value. The block ends with the offsets of its restart
//! points, which are entries that share nothing, and their number.

use std::ops::Range;

use crate::error::{Error, ErrorKind, Result};
use crate::format::batch::MAX_KEY_LEN;
use crate::format::codec::Compression;
use crate::format::key::Tag;
use crate::format::{u32_at, varint};

const COPY_ROUNDING: usize = 128;

#[derive(Default)]
pub(crate) struct Block {
    /// May run on past the block: the buffer is reused.
    bytes: Vec<u8>,
    entries_len: usize,
    restart_count: usize,
}

/// Where the parts of an entry lie in its block.
pub(crate) struct EntryLayout {
    pub(crate) shared: usize,
    pub(crate) suffix: Range<usize>,
    pub(crate) value: Range<usize>,
}

impl EntryLayout {
    /// The entry at `offset`, after a key of `previous_len` bytes, if all of it lies in `entries`.
    #[inline(always)]
    pub(super) fn at(entries: &[u8], offset: usize, previous_len: usize) -> Option<Self> {
        let (start, [shared, suffix_len, value_len]) = match *entries.get(offset..)? {
            [a, b, c, ..] if a | b | c < 0x80 => (offset + 3, [a, b, c].map(usize::from)),
            [a, b, c, d, ..] if a | b | d < 0x80 => {
                (offset + 4, [a.into(), b.into(), usize::from(c & 0x7f) | usize::from(d) << 7])
            }
            _ => Self::long_lengths(entries, offset)?,
        };
        let room = entries.len() - start;
        if shared > previous_len || suffix_len > room || value_len > room - suffix_len {
            return None;
        }
        let middle = start + suffix_len;
        Some(Self { shared, suffix: start..middle, value: middle..middle + value_len })
    }

    /// The offset after an entry's lengths, and those.
    #[inline(never)]
    fn long_lengths(entries: &[u8], offset: usize) -> Option<(usize, [usize; 3])> {
        let mut rest = entries.get(offset..)?;
        let mut len = || varint::take_len(&mut rest);
        let lengths = [len()?, len()?, len()?];
        Some((entries.len() - rest.len(), lengths))
    }

    #[inline(always)]
    pub(super) fn key_len(&self) -> usize {
        self.shared + self.suffix.len()
    }
}

/// How many bytes of a block are its entries, and how many restart points follow them.
#[inline]
pub(super) fn layout_of(block: &[u8]) -> Result<(usize, usize)> {
    let layout = block.len().checked_sub(4).and_then(|count_at| {
        let count = u32_at(block, count_at)? as usize;
        let entries_len = count_at.checked_sub(count.checked_mul(4)?)?;
        (count > 0 || entries_len == 0).then_some((entries_len, count))
    });
    layout.ok_or_else(|| Error::corruption("a block's restart points do not fit in it"))
}

impl Block {
    /// Replaces the contents. After an error the block is empty.
    #[inline]
    pub(crate) fn decode(&mut self, codec: Compression, stored: &[u8]) -> Result<()> {
        self.clear();
        let len = codec.decompress(stored, &mut self.bytes)?;
        (self.entries_len, self.restart_count) = layout_of(&self.bytes[..len])?;
        if len > MAX_KEY_LEN {
            self.check_key_lengths()
                .inspect_err(|_| (self.entries_len, self.restart_count) = (0, 0))?;
        }
        Ok(())
    }

    /// Empties the block, and lends its buffer.
    pub(super) fn scratch(&mut self) -> &mut Vec<u8> {
        self.clear();
        &mut self.bytes
    }

    pub(super) fn clear(&mut self) {
        (self.entries_len, self.restart_count) = (0, 0);
    }

    /// Makes `spare` a copy that takes little more memory than it needs.
    pub(super) fn copy_into(&self, spare: &mut Self) {
        // Rounded up, so that the buffer is likely to fit the next block too.
        let capacity = self.len().next_multiple_of(COPY_ROUNDING);
        if !(self.len()..=capacity + COPY_ROUNDING).contains(&spare.bytes.capacity()) {
            spare.bytes = Vec::with_capacity(capacity);
        }
        spare.bytes.clear();
        spare.bytes.extend_from_slice(&self.bytes[..self.len()]);
        (spare.entries_len, spare.restart_count) = (self.entries_len, self.restart_count);
    }

    pub(crate) fn len(&self) -> usize {
        self.entries_len + 4 * self.restart_count + 4
    }

    pub(super) fn memory(&self) -> usize {
        self.bytes.capacity()
    }

    #[inline(always)]
    pub(crate) fn entries_len(&self) -> usize {
        self.entries_len
    }

    #[inline]
    pub(crate) fn restart_count(&self) -> usize {
        self.restart_count
    }

    /// The offset of a restart point, which may be nonsense.
    #[inline]
    pub(crate) fn restart(&self, index: usize) -> usize {
        u32_at(&self.bytes, self.entries_len + 4 * index).map_or(usize::MAX, |at| at as usize)
    }

    #[inline(always)]
    pub(crate) fn slice(&self, range: Range<usize>) -> &[u8] {
        &self.bytes[range]
    }

    /// The entry at `offset`, after a key of `previous_len` bytes.
    #[inline(always)]
    pub(crate) fn entry(&self, offset: usize, previous_len: usize) -> Result<EntryLayout> {
        self.try_entry(offset, previous_len).ok_or_else(malformed)
    }

    /// `None` at the end of the block too.
    #[inline(always)]
    pub(super) fn try_entry(&self, offset: usize, previous_len: usize) -> Option<EntryLayout> {
        EntryLayout::at(self.entries(), offset, previous_len)
    }

    #[inline(always)]
    pub(super) fn entries(&self) -> &[u8] {
        &self.bytes[..self.entries_len]
    }

    /// The block, and whatever its buffer holds after it.
    #[inline(always)]
    pub(super) fn buffer(&self) -> &[u8] {
        &self.bytes
    }

    /// Calls `visit` with each key and value. The keys need not be internal keys.
    pub(crate) fn for_each(&self, mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>) -> Result<()> {
        let (mut offset, mut key) = (0, Vec::new());
        while offset < self.entries_len {
            let entry = self.entry(offset, key.len())?;
            key.truncate(entry.shared);
            key.extend_from_slice(self.slice(entry.suffix));
            offset = entry.value.end;
            visit(&key, self.slice(entry.value))?;
        }
        Ok(())
    }

    /// Keys are copied freely, so none that a cursor can reach may be over the limit.
    #[cold]
    fn check_key_lengths(&self) -> Result<()> {
        // A cursor starts at offset 0, whatever the first restart point says.
        let mut restarts = (1..self.restart_count).map(|index| self.restart(index)).peekable();
        let (mut offset, mut key_len) = (0, 0);
        while offset < self.entries_len {
            restarts.next_if_eq(&offset);
            let entry = self.entry(offset, key_len)?;
            (offset, key_len) = (entry.value.end, entry.key_len());
            if key_len > MAX_KEY_LEN + Tag::LEN {
                let len = key_len - Tag::LEN;
                let message = format!("a key has {len} bytes, and the limit is {MAX_KEY_LEN}");
                return Err(Error::new(ErrorKind::TooLarge, message));
            }
        }
        // A restart point that is left over lies at no entry.
        if restarts.next().is_some() { Err(malformed()) } else { Ok(()) }
    }
}

#[cold]
pub(crate) fn malformed() -> Error {
    Error::corruption("an entry of a block is malformed")
}
