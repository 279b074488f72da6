//! The pages of the tree itself: records in key order.
//!
//! A directory of two-byte slots follows the header, one for each record. The records grow down from
//! the end of the page, in the order of their arrival. Each is the lengths of its key and its payload,
//! then those two. A leaf's payload is a [version](super::record) and a value. An inner node's is a
//! child, which has the keys from this record's up to the next one's.

use std::cmp::Ordering;
use std::ops::Range;

use stepwell::Result;

use super::{BODY_LEN, HEADER_LEN, Kind, PAGE_SIZE, Page, PageId, prefetch};
use crate::bytes::Fields;
use crate::span::Direction;

const COUNT: usize = 34;
/// The bytes from the lowest record to the end of the page.
const HEAP_LEN: usize = 36;
/// How many of those belong to records that were removed.
const GARBAGE: usize = 38;
const LAST_INSERT: usize = 40;
/// How many inserts in a row came right after the one before, or if negative right before it.
const RUN: usize = 42;

const SLOT_LEN: usize = 2;
const LENGTHS_LEN: usize = 4;

/// With at most half of a page for each record, any page and one more record fit into two pages.
pub(crate) const MAX_RECORD_SIZE: usize = BODY_LEN / 2;

/// The room that a record takes, with its slot.
pub(crate) const fn record_size(key_len: usize, payload_len: usize) -> usize {
    SLOT_LEN + LENGTHS_LEN + key_len + payload_len
}

#[derive(Clone, Copy)]
pub(crate) struct Record<'a> {
    pub(crate) key: &'a [u8],
    pub(crate) payload: &'a [u8],
    /// Where the key starts in the page. The payload follows it.
    pub(crate) at: usize,
}

impl Record<'_> {
    pub(crate) fn size(&self) -> usize {
        record_size(self.key.len(), self.payload.len())
    }

    #[inline]
    pub(crate) fn key_range(&self) -> Range<usize> {
        self.at..self.at + self.key.len()
    }

    #[inline]
    pub(crate) fn end(&self) -> usize {
        self.at + self.key.len() + self.payload.len()
    }
}

/// Where a key is in a page, or would be.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub(crate) index: usize,
    pub(crate) is_taken: bool,
}

/// Compares two keys whose first `known` bytes are equal, and says how many are.
#[inline]
pub(crate) fn compare_from(a: &[u8], b: &[u8], known: usize) -> (Ordering, usize) {
    let word = |key: &[u8], at: usize| Some(u64::from_be_bytes(*key.get(at..)?.first_chunk()?));
    let mut at = known;
    while let (Some(a), Some(b)) = (word(a, at), word(b, at)) {
        if a != b {
            return (a.cmp(&b), at + (a ^ b).leading_zeros() as usize / 8);
        }
        at += 8;
    }
    while let (Some(a), Some(b)) = (a.get(at), b.get(at)) {
        if a != b {
            return (a.cmp(b), at);
        }
        at += 1;
    }
    (a.len().cmp(&b.len()), at)
}

/// # Reading
impl Page {
    #[inline]
    fn number(&self, at: usize) -> usize {
        u16::from_le_bytes(self.field(at)).into()
    }

    #[inline]
    pub(crate) fn expect_node(&self, level: u8) -> Result<()> {
        if self.is(Kind::Node) && self.level() == level {
            return Ok(());
        }
        Err(self.damaged(format_args!("is not a node of level {level}")))
    }

    #[inline]
    pub(crate) fn count(&self) -> usize {
        self.number(COUNT)
    }

    /// The room that the records take.
    pub(crate) fn used(&self) -> usize {
        (self.count() * SLOT_LEN + self.number(HEAP_LEN)).saturating_sub(self.number(GARBAGE))
    }

    pub(crate) fn room(&self) -> usize {
        BODY_LEN.saturating_sub(self.used())
    }

    pub(crate) fn sibling(&self, direction: Direction) -> Option<PageId> {
        match direction {
            Direction::Forward => self.next(),
            Direction::Backward => self.previous(),
        }
    }

    #[inline(always)]
    fn slot(&self, index: usize) -> Option<usize> {
        Fields(self.0.get(HEADER_LEN + index * SLOT_LEN..)?).u16().map(usize::from)
    }

    #[inline(always)]
    fn parse(&self, index: usize) -> Option<Record<'_>> {
        let start = self.slot(index)?;
        let mut fields = Fields(self.0.get(start..)?);
        let (key_len, payload_len) = (fields.u16()?, fields.u16()?);
        let (key, payload) = (fields.bytes(key_len.into())?, fields.bytes(payload_len.into())?);
        Some(Record { key, payload, at: start + LENGTHS_LEN })
    }

    #[inline(always)]
    pub(crate) fn record(&self, index: usize) -> Result<Record<'_>> {
        match self.parse(index) {
            Some(record) if index < self.count() => Ok(record),
            _ => Err(self.no_record(index)),
        }
    }

    #[cold]
    fn no_record(&self, index: usize) -> stepwell::Error {
        self.damaged(format_args!("has no whole record in slot {index}"))
    }

    pub(crate) fn records(&self, slots: Range<usize>) -> impl Iterator<Item = Result<Record<'_>>> {
        slots.map(|index| self.record(index))
    }

    /// The first record whose key is not less than `key`.
    ///
    /// Every key between two others starts with what those have in common with `key`. So each
    /// comparison skips the shorter of the prefixes that matched at the two bounds.
    #[inline]
    pub(crate) fn search(&self, key: &[u8]) -> Result<Place> {
        let (mut low, mut high) = (0, self.count());
        let (mut low_match, mut high_match) = (0, 0);
        let mut steps_prefetched = 0;
        while low < high {
            if steps_prefetched == 0 {
                steps_prefetched = self.prefetch_probes(low, high);
            }
            steps_prefetched -= 1;
            let middle = (low + high) / 2;
            let stored = self.key(middle).ok_or_else(|| self.no_record(middle))?;
            match compare_from(stored, key, low_match.min(high_match)) {
                (Ordering::Less, matched) => (low, low_match) = (middle + 1, matched),
                (Ordering::Greater, matched) => (high, high_match) = (middle, matched),
                (Ordering::Equal, _) => return Ok(Place { index: middle, is_taken: true }),
            }
        }
        Ok(Place { index: low, is_taken: false })
    }

    #[inline(always)]
    fn key(&self, index: usize) -> Option<&[u8]> {
        let mut fields = Fields(self.0.get(self.slot(index)?..)?);
        let key_len = fields.u32()? & 0xffff;
        fields.bytes(key_len as usize)
    }

    /// Asks for every record that the next steps of a search may compare, so that their cache misses
    /// overlap. Returns how many steps those are.
    #[inline(always)]
    fn prefetch_probes(&self, low: usize, high: usize) -> usize {
        if high - low < 16 {
            (low..high).for_each(|index| self.prefetch_key(index));
            return 4;
        }
        let halves = |(low, high): (usize, usize)| {
            let middle = (low + high) / 2;
            self.prefetch_key(middle);
            [(low, middle), (middle + 1, high)]
        };
        for half in halves((low, high)) {
            for quarter in halves(half) {
                halves(quarter);
            }
        }
        3
    }

    /// The lengths and the start of the key often lie in two cache lines.
    #[inline(always)]
    fn prefetch_key(&self, index: usize) {
        self.prefetch(index, 0);
        self.prefetch(index, 24);
    }

    /// Asks the processor for the byte at `offset` in a record, which need not exist.
    #[inline(always)]
    pub(crate) fn prefetch(&self, index: usize, offset: usize) {
        if let Some(start) = self.slot(index) {
            prefetch::line(self.0.as_ptr().wrapping_add(start + offset));
        }
    }

    /// Asks for the slots of a page with a few hundred records, before its header says how many it has.
    #[inline(always)]
    pub(crate) fn prefetch_slots(page: *const Self) {
        (0..8).for_each(|line| prefetch::line(page.cast::<u8>().wrapping_add(line * 64)));
    }

    /// The record that has `key`.
    #[inline]
    pub(crate) fn find(&self, key: &[u8]) -> Result<Option<Record<'_>>> {
        let place = self.search(key)?;
        place.is_taken.then(|| self.record(place.index)).transpose()
    }

    /// The record of an inner node that leads to `key`. `None` lies after every key.
    #[inline]
    pub(crate) fn branch(&self, key: Option<&[u8]>) -> Result<usize> {
        let Some(key) = key else { return Ok(self.count().saturating_sub(1)) };
        let Place { index, is_taken } = self.search(key)?;
        Ok(if is_taken { index } else { index.saturating_sub(1) })
    }

    #[inline]
    pub(crate) fn child(&self, index: usize) -> Result<PageId> {
        match <[u8; 4]>::try_from(self.record(index)?.payload).map(u32::from_le_bytes) {
            Ok(child) if child >= PageId::FIXED => Ok(PageId(child)),
            _ => Err(self.damaged(format_args!("has no child in slot {index}"))),
        }
    }

    /// The run of neighbouring inserts that one at `index` would continue: its direction, and its
    /// length so far.
    pub(crate) fn run_at(&self, index: usize) -> Option<(Direction, usize)> {
        let (last, run) = (self.number(LAST_INSERT), i16::from_le_bytes(self.field(RUN)));
        if index == last + 1 {
            Some((Direction::Forward, run.max(0).unsigned_abs().into()))
        } else if index == last && self.count() > 0 {
            Some((Direction::Backward, run.min(0).unsigned_abs().into()))
        } else {
            None
        }
    }

    /// The records lie in the heap without overlapping, and the header's sizes add up.
    pub(super) fn validate_node(&self) -> Result<()> {
        let (count, heap_len) = (self.count(), self.number(HEAP_LEN));
        if count * SLOT_LEN + heap_len > BODY_LEN {
            return Err(self.damaged("has more records than it can hold"));
        }
        let mut extents = Vec::with_capacity(count);
        for record in self.records(0..count) {
            let record = record?;
            if record.size() > MAX_RECORD_SIZE {
                return Err(self.damaged("has a record that is too large"));
            }
            extents.push(((record.at - LENGTHS_LEN) as u16, record.end() as u16));
        }
        extents.sort_unstable();
        let (mut passed, mut live) = (PAGE_SIZE - heap_len, 0);
        for (start, end) in extents {
            if usize::from(start) < passed {
                return Err(self.damaged("has records that overlap"));
            }
            (passed, live) = (end.into(), live + usize::from(end - start));
        }
        if live + self.number(GARBAGE) != heap_len {
            return Err(self.damaged("has records whose sizes do not add up"));
        }
        Ok(())
    }
}

/// # Writing
///
/// Each of these keeps a valid node valid. It gives `None`, and changes nothing, if it cannot be done.
impl Page {
    fn set_number(&mut self, at: usize, number: usize) {
        self.put(at, &(number as u16).to_le_bytes());
    }

    pub(super) fn insert(&mut self, index: usize, key: &[u8], payload: &[u8]) -> Option<()> {
        let (count, size) = (self.count(), record_size(key.len(), payload.len()));
        if index > count || size > self.room().min(MAX_RECORD_SIZE) {
            return None;
        }
        if size > self.room() - self.number(GARBAGE) {
            self.compact()?;
        }
        let run: i16 = match self.run_at(index) {
            Some((Direction::Forward, len)) => (len + 1).min(1000) as i16,
            Some((Direction::Backward, len)) => -((len + 1).min(1000) as i16),
            None => 0,
        };
        self.put(RUN, &run.to_le_bytes());
        self.set_number(LAST_INSERT, index);

        let heap_len = self.number(HEAP_LEN) + size - SLOT_LEN;
        let start = PAGE_SIZE - heap_len;
        self.set_number(start, key.len());
        self.set_number(start + 2, payload.len());
        self.put(start + LENGTHS_LEN, key);
        self.put(start + LENGTHS_LEN + key.len(), payload);
        self.set_number(HEAP_LEN, heap_len);

        let slot = HEADER_LEN + index * SLOT_LEN;
        self.0.copy_within(slot..HEADER_LEN + count * SLOT_LEN, slot + SLOT_LEN);
        self.set_number(slot, start);
        self.set_number(COUNT, count + 1);
        Some(())
    }

    pub(super) fn remove(&mut self, slots: Range<usize>) -> Option<()> {
        let (count, mut garbage) = (self.count(), self.number(GARBAGE));
        if slots.end > count {
            return None;
        }
        for index in slots.clone() {
            garbage += self.parse(index)?.size() - SLOT_LEN;
        }
        let slot = |index| HEADER_LEN + index * SLOT_LEN;
        self.0.copy_within(slot(slots.end)..slot(count), slot(slots.start));
        self.set_number(COUNT, count - slots.len());
        self.set_number(GARBAGE, garbage);
        self.set_number(RUN, 0);
        Some(())
    }

    /// Replaces the start of a payload.
    pub(super) fn overwrite(&mut self, index: usize, bytes: &[u8]) -> Option<()> {
        let record = self.record(index).ok().filter(|it| bytes.len() <= it.payload.len())?;
        self.put(record.key_range().end, bytes);
        Some(())
    }

    /// Gathers the room that removed records have left.
    fn compact(&mut self) -> Option<()> {
        let (old, mut start) = (self.clone(), PAGE_SIZE);
        for index in 0..old.count() {
            let record = old.parse(index)?;
            let bytes = &old.0[record.at - LENGTHS_LEN..record.end()];
            start -= bytes.len();
            self.put(start, bytes);
            self.set_number(HEADER_LEN + index * SLOT_LEN, start);
        }
        self.set_number(HEAP_LEN, PAGE_SIZE - start);
        self.set_number(GARBAGE, 0);
        Some(())
    }
}

#[cfg(test)]
mod tests;
