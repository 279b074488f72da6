//! Finding the blocks of a table without its index.
//!
//! A block is a stretch of bytes that is followed by its checksum. Trying every start with every end
//! would take quadratic time. But a CRC is linear. With `S(i)` for the register after the first `i`
//! bytes of the file, the bytes from `s` to `e` take it from `I` to `T` exactly if
//!
//! ```text
//! (S(s) + I) / x^8s  =  (S(e) + T) / x^8e
//! ```
//!
//! Each side depends on one offset only. So one pass notes the left side of each possible start in a
//! hash table, and looks up the right side of each possible end.

use std::mem;

use rustc_hash::FxHashMap;

use super::map::{BlockMap, outer_keys, read_index, unless_damaged};
use crate::error::Result;
use crate::format::checksum::polynomial::{over_x, times_x};
use crate::format::checksum::unmask;
use crate::format::codec::Compression;
use crate::format::varint;
use crate::table::block::Block;
use crate::table::layout::{BlockFile, BlockHandle, TRAILER_LEN};
use crate::table::properties;

/// A block with no entries: one restart point, and their number.
const MIN_BLOCK_LEN: u64 = 8;
/// How many bytes of would-be blocks may be checked for each byte of the file. Chance matches take
/// a small part of this, and a crafted file cannot take more.
const EFFORT: u64 = 256;

/// Sorts the blocks that a scan finds into data and the rest. `metaindex` is what the footer says.
pub(super) fn map(file: &BlockFile, mut metaindex: Option<BlockHandle>) -> Result<BlockMap> {
    let mut found = Scan::new(file).run()?;
    let mut indexed = None;
    if let Some((last, others)) = found.split_last()
        && let Ok(data) = unless_damaged(read_index(file, last.handle))?
        && is_index_of(&data, others)
    {
        indexed = Some(data);
        found.pop();
    }
    let mut data_end = None;
    for candidate in metaindex.take().into_iter().chain(found.last().map(|last| last.handle)) {
        if let Some(start) = start_of_meta_blocks(file, candidate)? {
            (metaindex, data_end) = (Some(candidate), Some(start));
            break;
        }
    }
    if let Some(data) = indexed {
        return Ok(BlockMap::indexed(data, metaindex));
    }
    // Without a metaindex, blocks with no entries at the very end are the filter and its like.
    while data_end.is_none() && found.last().is_some_and(|last| !last.has_entries) {
        let last = found.pop().filter(|_| found.last().is_none_or(|block| block.has_entries));
        data_end = last.map(|block| block.handle.offset);
    }
    let handles = found.into_iter().map(|block| block.handle);
    let data = handles.filter(|handle| data_end.is_none_or(|end| handle.end() <= end)).collect();
    Ok(BlockMap { data, data_end, metaindex })
}

/// Whether `listed` are blocks that fill the file from its start, and agree with those `found`.
fn is_index_of(listed: &[BlockHandle], found: &[Found]) -> bool {
    let end = listed.iter().try_fold(0, |end, handle| {
        (handle.offset == end && handle.len >= MIN_BLOCK_LEN).then(|| handle.end())
    });
    let is_listed = |handle: BlockHandle| {
        listed.binary_search_by_key(&handle.end(), |listed| listed.end()).is_ok()
    };
    end.is_some_and(|end| {
        let mut within = found.iter().filter(|block| block.handle.offset < end);
        end > 0 && within.all(|block| is_listed(block.handle))
    })
}

/// If `metaindex` is one, the offset of the first block that it names, or else its own.
fn start_of_meta_blocks(file: &BlockFile, metaindex: BlockHandle) -> Result<Option<u64>> {
    let mut start = Some(metaindex.offset);
    let read = unless_damaged(file.for_each_handle(metaindex, |name, handle| {
        let is_known = name.starts_with(b"filter.") || properties::is_block_name(name);
        let fits = is_known && handle.end() <= metaindex.offset;
        start = start.filter(|_| fits).map(|start| start.min(handle.offset));
        Ok(())
    }))?;
    Ok(read.ok().and(start))
}

struct Found {
    handle: BlockHandle,
    /// False for a block in another layout, such as a filter.
    has_entries: bool,
}

struct Scan<'a> {
    file: &'a BlockFile,
    /// In order, and none within another: a value can hold a whole table.
    found: Vec<Found>,
    /// Possible starts, most likely first: after a block that was found, after what looks like a
    /// trailer, and anywhere. The rarer a kind, the further back its memory reaches.
    starts: [Starts; 3],
    /// The start after the last block found. It is never forgotten, so a block of any size is
    /// found if the one before it is.
    anchor: (u32, u64),
    effort_spent: u64,
    block: Block,
}

impl<'a> Scan<'a> {
    fn new(file: &'a BlockFile) -> Self {
        let (mut starts, block): ([Starts; 3], _) = Default::default();
        let key = Register::START.key(u32::MAX);
        starts[0].insert(key, 0);
        Self { file, found: Vec::new(), starts, anchor: (key, 0), effort_spent: 0, block }
    }

    fn run(mut self) -> Result<Vec<Found>> {
        let mut buffer = vec![0; 64 << 10];
        let (mut offset, mut register) = (0, Register::START);
        // The last eight bytes, and the register as it was after each of the last four.
        let (mut recent, mut earlier) = (0_u64, [Register::START; 4]);
        loop {
            let len = self.file.input().read_at(&mut buffer, offset)?;
            if len == 0 {
                return Ok(self.found);
            }
            for &byte in &buffer[..len] {
                offset += 1;
                register = register.after(byte);
                recent = recent >> 8 | u64::from(byte) << 56;
                let before_checksum = mem::replace(&mut earlier[offset as usize % 4], register);
                let (codec_id, checksum) = ((recent >> 24) as u8, (recent >> 32) as u32);
                let key = register.key(u32::MAX);
                if matches!(codec_id, 0 | 1 | 2 | 4) {
                    if self.ends_block(offset, codec_id, before_checksum.key(!unmask(checksum)))? {
                        self.anchor = (key, offset);
                        self.starts[0].insert(key, offset);
                    }
                    self.starts[1].insert(key, offset);
                }
                self.starts[2].insert(key, offset);
            }
        }
    }

    /// Notes the block whose trailer ends at `end`, if there is one.
    fn ends_block(&mut self, end: u64, codec_id: u8, key: u32) -> Result<bool> {
        let anchored = (self.anchor.0 == key).then_some(self.anchor.1);
        let remembered = self.starts.each_ref().map(|starts| starts.get(key));
        for offset in [anchored].into_iter().chain(remembered).flatten() {
            let handle =
                BlockHandle { offset, len: (end - offset).saturating_sub(TRAILER_LEN as u64) };
            let is_anchored = Some(offset) == anchored;
            if handle.len < MIN_BLOCK_LEN
                || !(is_anchored || self.is_worth_reading(handle, codec_id)?)
            {
                continue;
            }
            let has_entries = unless_damaged(self.file.read_into(handle, &mut self.block))?
                .is_ok_and(|()| outer_keys(&self.block).is_ok());
            // Among so many starts, a checksum alone fits by chance.
            if has_entries || is_anchored {
                while self.found.pop_if(|inner| inner.handle.end() > offset).is_some() {}
                self.found.push(Found { handle, has_entries });
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Turns most chance matches down by their first bytes: a block's first key shares nothing.
    fn is_worth_reading(&mut self, handle: BlockHandle, codec_id: u8) -> Result<bool> {
        let mut head = [0; 16];
        self.file.input().read_at(&mut head, handle.offset)?;
        let is_plausible = match Compression::detect(codec_id, &head) {
            Ok(Compression::None) => head[0] == 0,
            Ok(Compression::Snappy) => {
                // The decoded length, then a literal whose tag may have up to four more bytes.
                let mut rest = &head[..];
                varint::take_len(&mut rest).is_some()
                    && rest[0] & 3 == 0
                    && rest[1 + usize::from(rest[0] >> 2).saturating_sub(59)] == 0
            }
            codec => codec.is_ok(),
        };
        let is_affordable = self.effort_spent + handle.len <= handle.end().saturating_mul(EFFORT);
        if is_plausible && is_affordable {
            self.effort_spent += handle.len;
        }
        Ok(is_plausible && is_affordable)
    }
}

/// The latest offsets at which a block may start, by their side of the equation.
#[derive(Default)]
struct Starts {
    newer: FxHashMap<u32, u64>,
    older: FxHashMap<u32, u64>,
}

impl Starts {
    /// At least this many are remembered, and at most twice as many.
    const GENERATION: usize = 200_000;

    fn insert(&mut self, key: u32, offset: u64) {
        if self.newer.len() == Self::GENERATION {
            mem::swap(&mut self.newer, &mut self.older);
            self.newer.clear();
        }
        self.newer.insert(key, offset);
    }

    fn get(&self, key: u32) -> Option<u64> {
        self.newer.get(&key).or_else(|| self.older.get(&key)).copied()
    }
}

/// `S(i)` and `1 / x^8i`: polynomials modulo the CRC's, with the constant term in the top bit.
#[derive(Clone, Copy)]
struct Register {
    state: u32,
    scale: u32,
}

impl Register {
    const START: Self = Self { state: 0, scale: 1 << 31 };

    fn after(self, byte: u8) -> Self {
        Self {
            state: (0..8).fold(self.state ^ u32::from(byte), |value, _| times_x(value)),
            scale: (0..8).fold(self.scale, |value, _| over_x(value)),
        }
    }

    /// One side of the equation, where a block's own register holds `wanted` here.
    fn key(self, wanted: u32) -> u32 {
        let sum = self.state ^ wanted;
        (0..32).fold(0, |product, bit| times_x(product) ^ ((sum >> bit & 1) * self.scale))
    }
}
