//! Sixteen by sixteen by sixteen blocks, as the kinds of block and how often each occurs.

use super::nbt;
use crate::decode::error::Result;
use crate::decode::input::Input;
use crate::decode::value::Writer;

const BLOCKS: usize = 16 * 16 * 16;

/// The other versions, from before 2018, hold numeric ids and no NBT.
pub(super) fn has_palettes(value: &[u8]) -> bool {
    !matches!(value.first(), Some(0 | 2..=7))
}

pub(super) fn write(input: &mut Input<'_>, out: &mut Writer) -> Result<()> {
    let version = input.byte()?;
    let layers = match version {
        1 => 1,
        8 => input.byte()?,
        // The second byte repeats the key's index.
        9 => input.array::<2>()?[0],
        _ => return Err(format!("version {version} of a subchunk is unknown")),
    };
    out.object(|out| {
        out.field("version")?.literal(version)?;
        out.field("layers")?.list(0..layers, |out, _| layer(input, out))
    })
}

/// Indexes into a palette, packed into words that none of them straddles, and then the palette.
fn layer(input: &mut Input<'_>, out: &mut Writer) -> Result<()> {
    let bits = usize::from(input.byte()? >> 1);
    let counts = match bits {
        0 => vec![BLOCKS],
        1..=16 => {
            let per_word = 32 / bits;
            let words = input.take(4 * BLOCKS.div_ceil(per_word) as u64)?.as_chunks().0;
            let mut counts = vec![0; 1 << bits];
            for block in 0..BLOCKS {
                let word = u32::from_le_bytes(words[block / per_word]) as usize;
                counts[word >> (block % per_word * bits) & ((1 << bits) - 1)] += 1;
            }
            counts
        }
        _ => return Err(input.error(format_args!("a block has {bits} bits"))),
    };
    let len = if bits == 0 { 1 } else { u32::from_le_bytes(input.array()?) as usize };
    if counts.iter().skip(len).any(|&count| count > 0) {
        return Err(input.error("a block is not in the palette"));
    }
    out.list(0..len, |out, index| {
        out.object(|out| {
            out.field("count")?.literal(counts.get(index).unwrap_or(&0))?;
            nbt::write(input, out.field("block")?)
        })
    })
}
