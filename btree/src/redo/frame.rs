//! One mini-transaction in the log: a checksum, a length, its changes, and a byte that ends it.

use crate::bytes::crc32c;
use crate::fs::Lsn;

pub(crate) const HEADER_LEN: usize = 8;
/// Changes often end in zeros, and damage before those would pass for a torn end.
const END: u8 = 0xff;
/// What a power cut loses at a time.
const SECTOR: usize = 512;

/// A flipped bit in a length must not pass for a frame that a crash has cut short. This is also never
/// zero for a length of zero, so reserved space is no frame.
fn length_check([a, b, c]: [u8; 3]) -> u8 {
    a ^ b ^ c ^ 0xa5
}

/// Ends `frame`, and fills in the header at its start. It still has to be [placed](place).
pub(crate) fn seal(frame: &mut Vec<u8>) {
    frame.push(END);
    let (header, body) = frame.split_at_mut(HEADER_LEN);
    // The largest mini-transaction has about one page of changes.
    let [a, b, c, ..] = body.len().to_le_bytes();
    header[..4].copy_from_slice(&crc32c(body).to_le_bytes());
    header[4..].copy_from_slice(&[a, b, c, length_check([a, b, c])]);
}

/// Mixes the frame's place into its checksum, so that it is valid nowhere else.
pub(super) fn place(frame: &mut [u8], start: Lsn) {
    frame.iter_mut().zip((start as u32).to_le_bytes()).for_each(|(byte, mask)| *byte ^= mask);
}

/// Why there is no frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Gap {
    /// The log ends, or a crash has lost what came next.
    Torn,
    /// No crash leaves these bytes.
    Damaged,
}

/// The changes of the frame at `offset` in a segment, where the LSN is `start`.
pub(super) fn parse(segment: &[u8], offset: usize, start: Lsn) -> Result<&[u8], Gap> {
    let rest = segment.get(offset..).unwrap_or_default();
    let (header, rest) = rest.split_first_chunk::<HEADER_LEN>().ok_or(Gap::Torn)?;
    let [s0, s1, s2, s3, a, b, c, check] = *header;
    if check != length_check([a, b, c]) {
        return Err(classify(segment, offset, HEADER_LEN));
    }
    let body = rest.get(..u32::from_le_bytes([a, b, c, 0]) as usize).ok_or(Gap::Torn)?;
    if crc32c(body) ^ start as u32 != u32::from_le_bytes([s0, s1, s2, s3]) {
        return Err(classify(segment, offset, HEADER_LEN + body.len()));
    }
    body.strip_suffix(&[END]).ok_or(Gap::Damaged)
}

/// The length of the frame that has `changes`.
pub(super) fn len(changes: &[u8]) -> usize {
    HEADER_LEN + changes.len() + 1
}

/// A crash turns bytes into zeros: a frame's header, what a sector has of a frame, or all of the file
/// from some point on.
fn classify(segment: &[u8], offset: usize, len: usize) -> Gap {
    let is_zero = |start: usize, end: usize| {
        segment[start..end.min(segment.len())].iter().all(|&byte| byte == 0)
    };
    let mut sectors = (offset / SECTOR * SECTOR..offset + len).step_by(SECTOR);
    if is_zero(offset, offset + HEADER_LEN)
        || sectors.any(|sector| is_zero(sector.max(offset), sector + SECTOR))
        || is_zero(offset + len - 1, segment.len())
    {
        Gap::Torn
    } else {
        Gap::Damaged
    }
}
