//! Where data blocks end.
//!
//! A lookup's cost is mostly that of checking and decoding one block, so it wants them small. Data
//! whose entries resemble each other compresses much worse in small blocks, and other data hardly
//! so. Unless the caller has chosen, the data decides.

use super::block::EntryLayout;
use crate::format::codec::{Compression, Compressor};

/// LevelDB's default.
const FULL: usize = 4 << 10;
/// Small blocks would undo the gain of zlib and deflate, which Minecraft relies on.
const FOR_DEFLATE: usize = 160 << 10;
/// Blocks are halved while that takes no more than one more byte for this many.
const BYTES_FOR_ONE_MORE: usize = 28;
/// One block in this many has the full size, and shows what halving it would have cost.
const SAMPLE: usize = 128;
/// A block's trailer, its restart count and its index entry. It also spells its first key out, which
/// compresses to about half.
const BYTES_FOR_A_BLOCK: usize = 5 + 4 + 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum BlockSize {
    Fixed(usize),
    FullOrHalf,
}

impl BlockSize {
    /// `fallback` counts under all codecs but those that need large blocks.
    pub(crate) fn for_codec(codec: Compression, fallback: Option<usize>) -> Self {
        match (codec, fallback) {
            (Compression::Zlib | Compression::Deflate, _) => Self::Fixed(FOR_DEFLATE),
            (_, Some(size)) => Self::Fixed(size),
            (Compression::None | Compression::Snappy, None) => Self::FullOrHalf,
            (Compression::Zstd, None) => Self::Fixed(FULL),
        }
    }

    /// The size of a block that is not halved.
    pub(crate) fn full(self) -> usize {
        if let Self::Fixed(size) = self { size } else { FULL }
    }
}

/// Follows the blocks of one table.
pub(super) struct BlockSizer {
    size: BlockSize,
    /// The length at which the open block ends.
    pub(super) limit: usize,
    blocks: usize,
    /// What the sampled blocks took, and what their halves would have. Older ones count less.
    whole: usize,
    halved: usize,
}

impl BlockSizer {
    pub(super) fn new(size: BlockSize) -> Self {
        Self { size, limit: size.full(), blocks: 0, whole: 0, halved: 0 }
    }

    /// Call with each block, the length that it is stored in, and that of its last key.
    pub(super) fn note(
        &mut self,
        block: &[u8],
        stored: usize,
        key_len: usize,
        compressor: &mut Compressor,
    ) {
        if self.size != BlockSize::FullOrHalf {
            return;
        }
        // A much longer block ends in one large value, wherever the limit is.
        if self.blocks.is_multiple_of(SAMPLE) && block.len() < 2 * FULL {
            let halves = <[_; 2]>::from(block.split_at(middle_entry(block)));
            let halved: usize = halves.map(|half| compressor.compress(half).1.len()).iter().sum();
            self.whole = self.whole - self.whole / 4 + stored;
            self.halved = self.halved - self.halved / 4 + halved + BYTES_FOR_A_BLOCK + key_len / 2;
        }
        self.blocks += 1;
        let is_cheap = self.halved < self.whole + self.whole / BYTES_FOR_ONE_MORE;
        self.limit = if is_cheap && !self.blocks.is_multiple_of(SAMPLE) { FULL / 2 } else { FULL };
    }
}

/// The offset at which a half-size block would have ended.
fn middle_entry(block: &[u8]) -> usize {
    let mut offset = 0;
    while offset < FULL / 2
        && let Some(entry) = EntryLayout::at(block, offset, usize::MAX)
    {
        offset = entry.value.end;
    }
    offset
}
