//! Reading fragments, and telling a write that a crash cut short from bytes that were damaged.

use super::layout::{BLOCK_LEN, FragmentType, HEADER_LEN, LENGTH_AT, TYPE_AT};
use crate::error::{Error, Result};
use crate::format::{checksum, u32_at};
use crate::fs::Input;

/// The unit that a disk writes whole or not at all.
const SECTOR_LEN: usize = 512;
/// In the middle of a fragment, fewer zeros than this at the end of a sector are taken for data.
const LOST_RUN: usize = 32;

/// A place in a file that holds no usable record.
#[derive(Clone, Debug)]
pub(crate) struct Flaw {
    pub(crate) kind: FlawKind,
    /// Names the file and the offset.
    pub(crate) error: Error,
}

impl Flaw {
    pub(crate) fn damaged(error: Error) -> Self {
        Self { kind: FlawKind::Damaged, error }
    }

    /// Of equally bad flaws, the first is kept.
    pub(crate) fn keep_if_worse(self, worst: &mut Option<Self>) {
        if worst.as_ref().is_none_or(|worst| self.kind > worst.kind) {
            *worst = Some(self);
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum FlawKind {
    /// Nothing but zeros to the end of the block: padding, reserved space, or lost pages.
    Zeros,
    /// What a crash leaves: part of a record, with the rest missing or zero.
    Torn,
    /// What no crash leaves.
    Damaged,
}

pub(crate) struct Fragment<'a> {
    pub(crate) offset: u64,
    pub(super) checksum: u32,
    pub(crate) kind: FragmentType,
    pub(crate) payload: &'a [u8],
}

/// Reads a file block by block, with plain reads. After a flaw it goes on at the next block.
pub(crate) struct FragmentReader {
    file: Input,
    block: Vec<u8>,
    block_offset: u64,
    position: usize,
    is_last_block: bool,
    /// Whether to go on at the next intact fragment after a flaw, though a value can imitate one.
    pub(super) searches_flawed_blocks: bool,
}

impl FragmentReader {
    pub(crate) fn new(file: Input) -> Self {
        Self {
            file,
            block: Vec::new(),
            block_offset: 0,
            position: 0,
            is_last_block: false,
            searches_flawed_blocks: false,
        }
    }

    pub(super) fn starting_at(file: Input, offset: u64) -> Result<Self> {
        let position = offset % BLOCK_LEN as u64;
        let mut reader = Self { block_offset: offset - position, ..Self::new(file) };
        reader.read_block()?;
        reader.position = reader.block.len().min(position as usize);
        Ok(reader)
    }

    pub(crate) fn file(&self) -> &Input {
        &self.file
    }

    /// The next fragment or flaw, or `None` at the end of the file. Fails only if a read does.
    pub(crate) fn next(&mut self) -> Result<Option<Result<Fragment<'_>, Flaw>>> {
        while self.position == self.block.len() || BLOCK_LEN - self.position < HEADER_LEN {
            if self.is_last_block {
                return Ok(None);
            }
            self.read_block()?;
        }
        let start = self.position;
        let offset = self.block_offset + start as u64;
        Ok(Some(match parse(&self.block[start..]) {
            Some((kind, payload)) => {
                self.position += HEADER_LEN + payload.len();
                let checksum = u32_at(&self.block, start).unwrap_or_default();
                Ok(Fragment { offset, checksum, kind, payload })
            }
            None => {
                let len = self.block.len();
                let mut rest = if self.searches_flawed_blocks { start + 1..len } else { len..len };
                self.position = rest.find(|&at| parse(&self.block[at..]).is_some()).unwrap_or(len);
                let (kind, error) = diagnose(&self.block, start);
                Err(Flaw { kind, error: error.at(self.file.path(), offset) })
            }
        }))
    }

    fn read_block(&mut self) -> Result<()> {
        self.block_offset += self.block.len() as u64;
        self.block.resize(BLOCK_LEN, 0);
        self.position = 0;
        let read = self.file.read_at(&mut self.block, self.block_offset);
        self.block.truncate(*read.as_ref().unwrap_or(&0));
        self.is_last_block = read? < BLOCK_LEN;
        Ok(())
    }
}

/// The checksum and the payload's length.
fn header(bytes: &[u8]) -> Option<(u32, usize)> {
    let &[a, b, c, d, low, high, _] = bytes.first_chunk::<HEADER_LEN>()?;
    Some((u32::from_le_bytes([a, b, c, d]), usize::from(u16::from_le_bytes([low, high]))))
}

/// The intact fragment at the start of `bytes`.
fn parse(bytes: &[u8]) -> Option<(FragmentType, &[u8])> {
    let (stored, length) = header(bytes)?;
    let kind = match bytes[TYPE_AT] {
        1 => FragmentType::Whole,
        2 => FragmentType::First,
        3 => FragmentType::Middle,
        4 => FragmentType::Last,
        _ => return None,
    };
    let checked = bytes.get(TYPE_AT..HEADER_LEN + length)?;
    (checksum::masked(checked) == stored).then(|| (kind, &checked[1..]))
}

/// Whether an intact fragment that begins a record starts anywhere in `bytes`.
pub(crate) fn holds_fragment(bytes: &[u8]) -> bool {
    (0..bytes.len()).any(|start| {
        matches!(parse(&bytes[start..]), Some((FragmentType::Whole | FragmentType::First, _)))
    })
}

fn is_zero(bytes: &[u8]) -> bool {
    bytes.iter().all(|&byte| byte == 0)
}

/// Explains why there is no intact fragment at `start`.
fn diagnose(block: &[u8], start: usize) -> (FlawKind, Error) {
    let flaw = |kind, message: &str| (kind, Error::corruption(message));
    let bytes = &block[start..];
    if is_zero(bytes) {
        return flaw(FlawKind::Zeros, "zeros stand in place of a record");
    }
    let Some((stored, length)) = header(bytes) else {
        return flaw(FlawKind::Torn, "the file ends inside a record's header");
    };
    if is_zero(&bytes[LENGTH_AT..HEADER_LEN]) {
        return flaw(FlawKind::Torn, "a record's header was never written");
    }
    let end = start + HEADER_LEN + length;
    let has_length = |length: usize| {
        bytes.get(TYPE_AT..HEADER_LEN + length).is_some_and(|b| checksum::masked(b) == stored)
    };
    if end > BLOCK_LEN || (0..16).any(|bit| has_length(length ^ (1 << bit))) {
        return flaw(FlawKind::Damaged, "a record's length is wrong");
    }
    let Some(checked) = block.get(start + TYPE_AT..end) else {
        return flaw(FlawKind::Torn, "the file ends inside a record");
    };
    let Err(mismatch) = checksum::verify(checked, stored) else {
        return flaw(FlawKind::Damaged, &format!("a record has the unknown type {}", checked[0]));
    };
    let zero_from =
        |at: usize| is_zero(&block[at..(at + 1).next_multiple_of(SECTOR_LEN).min(block.len())]);
    let mut sector_ends = ((start + 1).next_multiple_of(SECTOR_LEN)..end).step_by(SECTOR_LEN);
    let has_lost_sector =
        zero_from(end - 1) || sector_ends.any(|at| zero_from((at - LOST_RUN).max(start)));
    // Data can end in zeros of its own. One flipped bit elsewhere is the better explanation.
    let checksum_flip = checksum::masked(checked) ^ stored;
    let flipped_at = if checksum_flip.is_power_of_two() {
        Some(start + checksum_flip.ilog2() as usize / 8)
    } else {
        checksum::find_flipped_bit(checked, stored).map(|at| start + TYPE_AT + at)
    };
    if has_lost_sector && flipped_at.is_none_or(zero_from) {
        return flaw(FlawKind::Torn, "part of a record never reached the disk");
    }
    (FlawKind::Damaged, mismatch)
}
