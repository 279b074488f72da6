//! A Snappy decoder that can stop anywhere and go on later, so that a lookup decodes a block only as
//! far as its key. The `snap` crate, which encodes, cannot do that.
//!
//! After its length, a stream is elements: literals, and copies of earlier output. The low two bits
//! of an element's first byte, its tag, give the kind.
#![allow(unsafe_code)]

use std::hint::select_unpredictable;
use std::ptr;

use crate::error::{Error, Result};

const LITERAL: u8 = 0;
/// Copies are named after the bytes that their offset takes.
const COPY_1: u8 = 1;
const COPY_2: u8 = 2;
const COPY_4: u8 = 3;
const LONGEST_COPY: usize = 64;
/// The length of a longer literal follows its tag.
const LONGEST_SHORT_LITERAL: usize = 60;
/// What one instruction moves on every processor.
const MOVE: usize = 16;

/// How much longer than the decoded bytes the output buffer must be.
pub(crate) const SLACK: usize = LONGEST_COPY + MOVE;

const CUT_OFF: &str = "it is cut off";
const TOO_LONG: &str = "it holds more bytes than it states";

#[cold]
pub(super) fn malformed(reason: &str) -> Error {
    Error::corruption(format!("a snappy block does not decode: {reason}"))
}

/// For each tag, the element's length and the bits of its offset that the tag holds. An element
/// that is not [plain](Decoder::take_plain_elements) has a length that no offset reaches.
const ELEMENTS: [(u16, u16); 256] = {
    let mut elements = [(0, 0); 256];
    let mut tag = 0;
    while tag < 256 {
        let (kind, upper) = (tag as u8 & 3, tag as u16 >> 2);
        elements[tag] = match kind {
            LITERAL if upper < LONGEST_SHORT_LITERAL as u16 => (upper + 1, 0),
            COPY_1 => ((upper & 7) + 4, upper >> 3 << 8),
            COPY_2 => (upper + 1, 0),
            _ => (u16::MAX, 0),
        };
        tag += 1;
    }
    elements
};

pub(crate) struct Decoder<'a> {
    /// The elements that are still to be decoded.
    elements: &'a [u8],
    /// At least `SLACK` longer than `len`.
    out: &'a mut [u8],
    len: usize,
    written: usize,
}

impl<'a> Decoder<'a> {
    /// `elements` follow the stated length, and `out` is [`SLACK`] longer than that.
    #[inline]
    pub(crate) fn new(elements: &'a [u8], out: &'a mut [u8]) -> Self {
        let len = out.len().checked_sub(SLACK).expect("the caller adds the slack");
        Self { elements, out, len, written: 0 }
    }

    /// What has been decoded so far.
    #[inline]
    pub(crate) fn decoded(&self) -> &[u8] {
        &self.out[..self.written.min(self.len)]
    }

    #[inline]
    pub(crate) fn into_decoded(self) -> &'a [u8] {
        &self.out[..self.written.min(self.len)]
    }

    /// Decodes the rest, checks that the input ends with it, and returns the length of it all.
    #[inline]
    pub(crate) fn finish(mut self) -> Result<usize> {
        self.decode_to(self.len)?;
        if self.elements.is_empty() { Ok(self.len) } else { Err(malformed(TOO_LONG)) }
    }

    /// Goes on until it has at least `wanted` bytes, or all of them.
    #[inline]
    pub(crate) fn decode_to(&mut self, wanted: usize) -> Result<()> {
        let wanted = wanted.min(self.len);
        loop {
            self.take_plain_elements(wanted);
            if self.written >= wanted {
                return if self.written <= self.len { Ok(()) } else { Err(malformed(TOO_LONG)) };
            }
            self.take_any_element()?;
        }
    }

    /// Takes short literals and copies that do not overlap themselves, which are nearly all
    /// elements. Their kinds cannot be predicted, so it does not branch on them: each is a move of
    /// 16 or 64 bytes, of which the next element overwrites what was too much.
    #[inline(always)]
    fn take_plain_elements(&mut self, wanted: usize) {
        let (out, mut written, mut rest) = (self.out.as_mut_ptr(), self.written, self.elements);
        while written < wanted
            && let Some(element) = rest.first_chunk::<{ 1 + LONGEST_COPY }>()
        {
            let (tag, kind) = (usize::from(element[0]), usize::from(element[0] & 3));
            let is_literal = kind == usize::from(LITERAL);
            let (len, high) = (usize::from(ELEMENTS[tag].0), usize::from(ELEMENTS[tag].1));
            // Sixteen bits for each kind, which select the bytes of its offset.
            let mask = (0x0000_ffff_00ff_0000_u64 >> (16 * kind)) as u16;
            let offset = usize::from(u16::from_le_bytes([element[1], element[2]]) & mask) | high;
            let reach = select_unpredictable(is_literal, LONGEST_COPY, offset);
            if len > reach || offset > written {
                break;
            }
            let from = select_unpredictable(
                is_literal,
                element[1..].as_ptr(),
                out.wrapping_add(written - offset).cast_const(),
            );
            // SAFETY: `element` has 64 bytes after its tag. `written` is less than `self.len`, so
            // `out` has 64 bytes after it, and after any earlier place. `copy` allows an overlap.
            unsafe {
                // One move reads all before it writes, and so never waits for its own stores.
                if len > MOVE {
                    ptr::copy(from, out.add(written), LONGEST_COPY);
                } else {
                    ptr::copy(from, out.add(written), MOVE);
                }
            }
            written += len;
            let taken = select_unpredictable(is_literal, (tag >> 2) + 2, kind + 1);
            // SAFETY: a literal that has come this far takes at most 61 bytes, and a copy 3.
            rest = unsafe { rest.get_unchecked(taken..) };
        }
        (self.written, self.elements) = (written, rest);
    }

    #[inline(always)]
    fn take_any_element(&mut self) -> Result<()> {
        let tag = self.take_number(1)?;
        let (upper, kind) = (tag >> 2, tag as u8 & 3);
        let (len, offset) = match kind {
            LITERAL => return self.take_literal(upper),
            COPY_1 => ((upper & 7) + 4, upper >> 3 << 8 | self.take_number(1)?),
            _ => (upper + 1, self.take_number(if kind == COPY_4 { 4 } else { 2 })?),
        };
        if offset == 0 || offset > self.written {
            return Err(malformed("it copies from before its start"));
        }
        // Each move doubles the stretch that repeats the pattern, until it is as long as a move.
        let (mut from, mut to, end) = (self.written - offset, self.written, self.written + len);
        while to < end {
            self.out.copy_within(from..from + MOVE, to);
            let distance = to - from;
            from += if distance < MOVE { 0 } else { MOVE };
            to += distance.min(MOVE);
        }
        self.written = end;
        Ok(())
    }

    #[inline(always)]
    fn take_literal(&mut self, upper: usize) -> Result<()> {
        let last = match upper.checked_sub(LONGEST_SHORT_LITERAL) {
            Some(extra_bytes) => self.take_number(extra_bytes + 1)?,
            None => upper,
        };
        let literal = self.elements.split_off(..=last).ok_or_else(|| malformed(CUT_OFF))?;
        let room = self.out[self.written..self.len]
            .get_mut(..literal.len())
            .ok_or_else(|| malformed(TOO_LONG))?;
        room.copy_from_slice(literal);
        self.written += literal.len();
        Ok(())
    }

    #[inline(always)]
    fn take_number(&mut self, len: usize) -> Result<usize> {
        let bytes = self.elements.split_off(..len).ok_or_else(|| malformed(CUT_OFF))?;
        Ok(bytes.iter().rfold(0, |number, &byte| number << 8 | usize::from(byte)))
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::format::varint;

    /// Decodes `step` bytes at a time.
    fn decode(mut stream: &[u8], step: usize) -> Option<Vec<u8>> {
        let len = varint::take_len(&mut stream)?;
        let mut out = vec![0xee; len + SLACK];
        let mut decoder = Decoder::new(stream, &mut out);
        let mut seen = Vec::new();
        while seen.len() < len {
            decoder.decode_to(seen.len() + step).ok()?;
            seen.extend_from_slice(&decoder.decoded()[seen.len()..]);
        }
        decoder.finish().ok()?;
        assert_eq!(seen, out[..len], "a byte changed after it was shown");
        Some(seen)
    }

    /// The bytes of an element, and how many it decodes to.
    fn element() -> impl Strategy<Value = (Vec<u8>, usize)> {
        let literal = (vec(any::<u8>(), 1..90), 0..5usize).prop_map(|(bytes, extra)| {
            let (last, extra) = (bytes.len() - 1, extra.max(bytes.len() / 61));
            let tag = (if extra == 0 { last } else { 59 + extra } as u8) << 2;
            ([&[tag], &(last as u32).to_le_bytes()[..extra], &bytes].concat(), bytes.len())
        });
        let copy = (1..4u8, 0..64u8, 0..300u32).prop_map(|(kind, upper, offset)| {
            let [low, high, ..] = offset.to_le_bytes();
            match kind {
                COPY_1 => (vec![high << 5 | (upper & 7) << 2 | kind, low], (upper & 7) + 4),
                COPY_2 => (vec![upper << 2 | kind, low, high], upper + 1),
                _ => (vec![upper << 2 | kind, low, high, 0, 0], upper + 1),
            }
        });
        prop_oneof![literal, copy.prop_map(|(bytes, len)| (bytes, usize::from(len)))]
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(3000))]
        #[test]
        fn it_agrees_with_snap_on_sound_and_damaged_streams(
            start in vec(any::<u8>(), 256),
            elements in vec(element(), 0..40),
            damage in proptest::option::of((any::<usize>(), any::<u8>(), 0..3usize)),
            step in 1..2000usize,
        ) {
            let mut body = [&[60 << 2, 255], &start[..]].concat();
            body.extend(elements.iter().flat_map(|element| &element.0));
            if let Some((at, byte, cut)) = damage {
                let at = at % body.len();
                body[at] = byte;
                body.truncate(body.len() - cut);
            }
            let mut stream = Vec::new();
            varint::put(&mut stream, 256 + elements.iter().map(|it| it.1 as u64).sum::<u64>());
            stream.extend(body);
            // `snap` wants four bytes after a long literal's tag, however few the length takes.
            match snap::raw::Decoder::new().decompress_vec(&stream) {
                Err(snap::Error::Literal { len: 4, src_len: 0..4, .. }) => _ = decode(&stream, step),
                theirs => prop_assert_eq!(decode(&stream, step), theirs.ok()),
            }
        }
    }
}
