//! Finding a key in a block under bytewise order, without rebuilding the keys before it.

use std::ops::Range;

use super::block::{self, EntryLayout};
use crate::comparator::common_prefix_len;
use crate::error::Result;
use crate::format::batch::MAX_KEY_LEN;
use crate::format::codec::{self, Compression};
use crate::format::key::{InternalKey, Kind, Tag};

/// How much more of a block is decoded when a search runs out of entries. Less would decode fewer
/// bytes in vain, and stop and start more often.
const DECODING_STEP: usize = 512;

/// A pass over the entries whose bytes are less than a wanted key's.
///
/// An entry that shares the byte in which the one before fell short is less too, and any other
/// begins as the wanted key does.
#[derive(Clone, Copy, Default)]
pub(super) struct Search {
    /// Of the next entry.
    pub(super) offset: usize,
    /// How many bytes the last key had in common with the wanted one, and how many in all.
    pub(super) matched: usize,
    pub(super) key_len: usize,
}

/// What a lookup learned from one table.
pub(crate) enum Probe {
    Found(Tag),
    /// Absent, and no block had to be read to tell.
    RuledOut,
    /// Absent from the block that could have held it.
    Missed,
}

/// What a block holds for a lookup.
pub(super) enum Answer {
    /// The value lies in this range of the block.
    Found(Tag, Range<usize>),
    Absent,
}

impl Answer {
    /// The value of a put goes to `lend`.
    #[inline]
    pub(super) fn lend_from(self, block: &[u8], lend: &mut dyn FnMut(&[u8])) -> Probe {
        let Self::Found(tag, value) = self else { return Probe::Missed };
        if tag.kind() == Kind::Put {
            lend(&block[value]);
        }
        Probe::Found(tag)
    }
}

impl Search {
    /// Stops before the first entry that is not evidently less than `wanted`, and returns it. `None`
    /// after `most` entries, and before one that does not lie whole in `entries`.
    #[inline(always)]
    pub(super) fn skip_lesser_keys(
        &mut self,
        entries: &[u8],
        wanted: &[u8],
        most: usize,
    ) -> Option<EntryLayout> {
        for _ in 0..most {
            let entry = EntryLayout::at(entries, self.offset, self.key_len)?;
            if entry.shared <= self.matched {
                let (suffix, rest) = (&entries[entry.suffix.clone()], &wanted[entry.shared..]);
                let is_less_at = |at| is_less_at(at, suffix, rest);
                let equal = if is_less_at(0) { 0 } else { common_prefix_len(suffix, rest) };
                if !is_less_at(equal) {
                    return Some(entry);
                }
                self.matched = entry.shared + equal;
            }
            (self.offset, self.key_len) = (entry.value.end, entry.key_len());
        }
        None
    }

    /// Searches the rest of a block's entries. `None` in the rare cases that take a cursor.
    #[inline(always)]
    pub(super) fn finish(mut self, entries: &[u8], wanted: InternalKey<'_>) -> Option<Answer> {
        match self.skip_lesser_keys(entries, wanted.user, usize::MAX) {
            Some(entry) => judge(entries, entry, wanted),
            None => (self.offset == entries.len()).then_some(Answer::Absent),
        }
    }
}

#[inline(always)]
pub(super) fn is_less_at(at: usize, a: &[u8], b: &[u8]) -> bool {
    a.get(at).zip(b.get(at)).is_some_and(|(a, b)| a < b)
}

/// Given the entry that a search stopped at. `None` if it is malformed, is a version that is too
/// new, or has a key that the wanted one starts with.
#[inline(always)]
fn judge(entries: &[u8], entry: EntryLayout, wanted: InternalKey<'_>) -> Option<Answer> {
    let (suffix, tag) = entries[entry.suffix].split_last_chunk()?;
    let (tag, rest) = (Tag::from_bytes(*tag)?, &wanted.user[entry.shared..]);
    let equal = common_prefix_len(suffix, rest);
    if equal < suffix.len() {
        return Some(Answer::Absent);
    }
    (equal == rest.len() && tag <= wanted.tag).then_some(Answer::Found(tag, entry.value))
}

/// Searches a block as it is stored, and decodes no more of it than that takes. Returns the bytes
/// that the answer refers to, or `None` if the block needs a cursor.
#[inline]
pub(super) fn search_stored<'a>(
    codec_id: u8,
    stored: &'a [u8],
    wanted: InternalKey<'_>,
    buffer: &'a mut Vec<u8>,
) -> Result<Option<(Answer, &'a [u8])>> {
    // A longer block may hold a key that is over the limit, which is an error.
    if stored.len() > MAX_KEY_LEN / codec::GREATEST_SNAPPY_RATIO {
        return Ok(None);
    }
    match Compression::detect(codec_id, stored)? {
        Compression::None => {
            let entries = &stored[..block::layout_of(stored)?.0];
            Ok(Search::default().finish(entries, wanted).map(|answer| (answer, entries)))
        }
        Compression::Snappy => {
            let (mut decoder, mut search) =
                (codec::start_snappy(stored, buffer)?, Search::default());
            // Where the entries end is known only at the block's end. But the restart points begin
            // with a zero, which reads as an entry with no key.
            let entry = loop {
                let decoded = decoder.decoded().len();
                decoder.decode_to(decoded + DECODING_STEP.max(decoded / 8))?;
                let entry = search.skip_lesser_keys(decoder.decoded(), wanted.user, usize::MAX);
                if entry.is_some() || decoder.decoded().len() == decoded {
                    break entry;
                }
            };
            let decoded = decoder.into_decoded();
            Ok(entry.and_then(|entry| judge(decoded, entry, wanted)).map(|it| (it, decoded)))
        }
        _ => Ok(None),
    }
}
