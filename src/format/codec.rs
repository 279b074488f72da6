//! Block compression.

use std::fmt;
use std::io::{Read, Write};

use super::{snappy, try_prefix, try_reserve, varint};
use crate::error::{Error, ErrorKind, Result, catch_panic};

const ZSTD_MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];
/// The format's offsets within a block have 32 bits.
const MAX_BLOCK_LEN: u64 = u32::MAX as u64;
/// Three bytes copy 64.
pub(crate) const GREATEST_SNAPPY_RATIO: usize = 22;

/// How the blocks of new tables are compressed. Every kind is read, whichever is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Compression {
    /// No compression, which every build of LevelDB reads.
    None,
    /// Snappy, LevelDB's default. Minecraft and Bitcoin Core are built without it.
    Snappy,
    /// Zstandard, which C++ LevelDB reads only in versions after 1.23.
    Zstd,
    /// zlib, as in early Minecraft Bedrock worlds. C++ LevelDB cannot read it.
    Zlib,
    /// Raw deflate, as in current Minecraft Bedrock worlds. C++ LevelDB cannot read it.
    Deflate,
}

impl Compression {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Snappy => "snappy",
            Self::Zstd => "zstd",
            Self::Zlib => "zlib",
            Self::Deflate => "deflate",
        }
    }

    pub(crate) fn from_name(name: &[u8]) -> Option<Self> {
        let all = [Self::None, Self::Snappy, Self::Zstd, Self::Zlib, Self::Deflate];
        all.into_iter().find(|codec| codec.name().as_bytes() == name)
    }

    /// The byte that follows a block.
    pub(crate) fn id(self) -> u8 {
        match self {
            Self::None => 0,
            Self::Snappy => 1,
            Self::Zstd | Self::Zlib => 2,
            Self::Deflate => 4,
        }
    }

    /// The codec of a stored block. Two forks of LevelDB each took the id 2.
    #[inline]
    pub(crate) fn detect(id: u8, stored: &[u8]) -> Result<Self> {
        match id {
            0 => Ok(Self::None),
            1 => Ok(Self::Snappy),
            2 if stored.starts_with(&ZSTD_MAGIC) => Ok(Self::Zstd),
            2 if stored.first().is_some_and(|method| method & 0x8f == 8) => Ok(Self::Zlib),
            4 => Ok(Self::Deflate),
            _ => {
                let message = format!("a block is compressed with an unknown codec (id {id})");
                Err(Error::new(ErrorKind::UnknownCodec, message))
            }
        }
    }

    /// Decodes `stored` into the front of `out`, and returns how many bytes that gave. Whatever
    /// `out` holds after them is left over from its earlier uses.
    #[inline]
    pub(crate) fn decompress(self, stored: &[u8], out: &mut Vec<u8>) -> Result<usize> {
        match self {
            Self::None => {
                out.clear();
                try_reserve(out, stored.len())?;
                out.extend_from_slice(stored);
                Ok(stored.len())
            }
            Self::Snappy => start_snappy(stored, out)?.finish(),
            Self::Zstd => self.decompress_zstd(stored, out),
            Self::Zlib => self.drain(flate2::bufread::ZlibDecoder::new(stored), stored, out),
            Self::Deflate => self.drain(flate2::bufread::DeflateDecoder::new(stored), stored, out),
        }
    }

    fn decompress_zstd(self, stored: &[u8], out: &mut Vec<u8>) -> Result<usize> {
        let decoder =
            ruzstd::decoding::StreamingDecoder::new(stored).map_err(|e| self.malformed(e))?;
        // Zero stands for a frame that does not state its size.
        let stated = decoder.decoder.content_size();
        self.check_len(stated, stored)?;
        out.clear();
        // With room for the read that finds the end, which would otherwise double the buffer.
        try_reserve(out, (stated as usize).saturating_add(read_step(stated as usize)))?;
        let limit = if stated == 0 { u64::MAX } else { stated + 1 };
        match self.drain(decoder.take(limit), stored, out)? {
            len if stated == 0 || len as u64 == stated => Ok(len),
            _ => Err(self.malformed(format_args!("it is not the stated {stated} bytes long"))),
        }
    }

    /// Grows `out` only as real output arrives, for codecs that do not announce its length.
    fn drain(self, mut decoder: impl Read, stored: &[u8], out: &mut Vec<u8>) -> Result<usize> {
        let mut len = 0;
        loop {
            let room = &mut try_prefix(out, len + read_step(len))?[len..];
            match decoder.read(room).map_err(|e| self.malformed(e))? {
                0 => return Ok(len),
                read => len += read,
            }
            self.check_len(len as u64, stored)?;
        }
    }

    /// Refuses a length that the codec cannot reach from so few bytes.
    #[inline]
    fn check_len(self, len: u64, stored: &[u8]) -> Result<()> {
        let greatest_ratio = match self {
            Self::None => 1,
            Self::Snappy => GREATEST_SNAPPY_RATIO as u64,
            // Two bits copy 258 bytes.
            Self::Zlib | Self::Deflate => 1032,
            // Four bytes repeat one byte 128 Ki times.
            Self::Zstd => 32768,
        };
        if len <= (stored.len() as u64).saturating_mul(greatest_ratio).min(MAX_BLOCK_LEN) {
            return Ok(());
        }
        Err(self.malformed(format_args!("{} bytes cannot hold {len}", stored.len())))
    }

    #[cold]
    fn malformed(self, reason: impl fmt::Display) -> Error {
        Error::corruption(format!("a {self} block does not decode: {reason}"))
    }
}

/// A decoder that will write `stored` into the front of `out`.
#[inline]
pub(crate) fn start_snappy<'a>(
    stored: &'a [u8],
    out: &'a mut Vec<u8>,
) -> Result<snappy::Decoder<'a>> {
    let mut elements = stored;
    let len =
        varint::take_len(&mut elements).ok_or_else(|| snappy::malformed("it states no length"))?;
    Compression::Snappy.check_len(len as u64, stored)?;
    Ok(snappy::Decoder::new(elements, try_prefix(out, len.saturating_add(snappy::SLACK))?))
}

/// How much to ask of a decoder that has given `len` bytes so far.
fn read_step(len: usize) -> usize {
    (len / 2).clamp(4 << 10, 1 << 20)
}

impl fmt::Display for Compression {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Compresses block after block, reusing its memory.
pub(crate) struct Compressor {
    codec: Compression,
    snappy: Box<snap::raw::Encoder>,
    encoded: Vec<u8>,
    decoded: Vec<u8>,
}

impl Compressor {
    pub(crate) fn new(codec: Compression) -> Self {
        let snappy = Box::new(snap::raw::Encoder::new());
        Self { codec, snappy, encoded: Vec::new(), decoded: Vec::new() }
    }

    /// The bytes to store for `block`, and their codec: none, unless it saves an eighth.
    pub(crate) fn compress<'a>(&'a mut self, block: &'a [u8]) -> (Compression, &'a [u8]) {
        let len = match self.codec {
            Compression::None => None,
            Compression::Snappy => self.encode_snappy(block),
            Compression::Zstd => self.encode_checked(block, encode_zstd),
            Compression::Zlib => self.encode_checked(block, encode_zlib),
            Compression::Deflate => self.encode_checked(block, encode_deflate),
        };
        match len {
            Some(len) if saves_an_eighth(len, block) => (self.codec, &self.encoded[..len]),
            _ => (Compression::None, block),
        }
    }

    /// The one encoder that is trusted. Its format has no entropy tables to get out of step, it is
    /// tested against the C++ original, and a check would slow every default write.
    fn encode_snappy(&mut self, block: &[u8]) -> Option<usize> {
        let room = try_prefix(&mut self.encoded, snap::raw::max_compress_len(block.len())).ok()?;
        self.snappy.compress(block, room).ok()
    }

    /// Accepts what `encode` writes only if a reader would get `block` back from it. The block's
    /// checksum cannot tell, since it covers the encoded bytes, and `ruzstd` does write frames that
    /// refer to a Huffman table that they lack.
    fn encode_checked(&mut self, block: &[u8], encode: Encode) -> Option<usize> {
        let Self { codec, encoded, decoded, .. } = self;
        encoded.clear();
        let checked = catch_panic(|| {
            if encode(block, encoded).is_none() || !saves_an_eighth(encoded.len(), block) {
                return Ok(None);
            }
            let len = Compression::detect(codec.id(), encoded)?.decompress(encoded, decoded)?;
            if decoded[..len] != *block {
                return Err(Error::corruption("it decodes to other bytes"));
            }
            Ok(Some(encoded.len()))
        });
        checked.unwrap_or_else(|error| {
            let error = error.without_advice();
            log::warn!("storing a block uncompressed, as its {codec} form failed a check: {error}");
            None
        })
    }
}

fn saves_an_eighth(encoded_len: usize, block: &[u8]) -> bool {
    encoded_len < block.len() - block.len() / 8
}

/// Writes the encoded block to an empty buffer.
type Encode = fn(block: &[u8], out: &mut Vec<u8>) -> Option<()>;

fn encode_zlib(block: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let mut encoder = flate2::write::ZlibEncoder::new(out, flate2::Compression::default());
    encoder.write_all(block).ok()?;
    encoder.finish().ok().map(drop)
}

fn encode_deflate(block: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let mut encoder = flate2::write::DeflateEncoder::new(out, flate2::Compression::default());
    encoder.write_all(block).ok()?;
    encoder.finish().ok().map(drop)
}

fn encode_zstd(block: &[u8], out: &mut Vec<u8>) -> Option<()> {
    ruzstd::encoding::compress(block, &mut *out, ruzstd::encoding::CompressionLevel::Fastest);
    state_content_size(out, u32::try_from(block.len()).ok()?)
}

/// Adds the content size to a zstd frame's header: `ruzstd` leaves it out, and LevelDB needs it.
fn state_content_size(frame: &mut Vec<u8>, size: u32) -> Option<()> {
    const HAS_SIZE: u8 = 0b1110_0000;
    const FOUR_BYTE_SIZE: u8 = 0b1000_0000;
    // The magic number, the descriptor and the window size come first. There is no dictionary id.
    const SIZE_AT: usize = 6;
    let descriptor = frame.get_mut(..SIZE_AT)?.get_mut(ZSTD_MAGIC.len())?;
    if *descriptor & HAS_SIZE == 0 {
        *descriptor |= FOUR_BYTE_SIZE;
        frame.splice(SIZE_AT..SIZE_AT, size.to_le_bytes());
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use Compression::{Deflate, Snappy, Zlib, Zstd};

    fn text() -> Vec<u8> {
        (0..40_000).flat_map(|n| format!("line {n}\n").into_bytes()).collect()
    }

    #[test]
    fn every_codec_is_recognised_and_round_trips() {
        let mut out = vec![7; 100];
        for block in [text(), vec![0; 3 << 20]] {
            for codec in [Snappy, Zstd, Zlib, Deflate] {
                let mut compressor = Compressor::new(codec);
                let (used, stored) = compressor.compress(&block);
                assert_eq!(Compression::detect(used.id(), stored).unwrap(), codec);
                let len = codec.decompress(stored, &mut out).unwrap();
                assert!(out[..len] == block, "{codec}");
            }
        }
    }

    #[test]
    fn an_encoder_that_garbles_or_panics_is_caught_and_the_next_block_is_compressed() {
        let faulty: [Encode; 4] = [
            |block, out| encode_zlib(&block[1..], out),
            |block, out| encode_zlib(&block.to_ascii_uppercase(), out),
            |block, out| encode_zlib(block, out).map(|()| out.truncate(out.len() / 2)),
            |_, _| panic!("a bug in the encoder"),
        ];
        let (block, mut compressor) = (text(), Compressor::new(Zlib));
        for encode in faulty {
            assert_eq!(compressor.encode_checked(&block, encode), None);
            assert_eq!(compressor.compress(&block).0, Zlib);
        }
    }

    #[test]
    fn a_cut_stream_is_an_error_and_not_a_shorter_block() {
        for codec in [Snappy, Zstd, Zlib, Deflate] {
            let (block, mut compressor) = (text(), Compressor::new(codec));
            let stored = compressor.compress(&block).1;
            let error = codec.decompress(&stored[..stored.len() / 2], &mut Vec::new()).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Corruption, "{codec}");
        }
    }

    #[test]
    fn an_impossible_length_is_refused_before_it_is_allocated() {
        let mut out = Vec::new();
        assert!(Snappy.decompress(b"\xff\xff\xff\xff\x0f\x00a", &mut out).is_err());
        assert_eq!(out.capacity(), 0);
    }
}
