//! Where blocks lie in a table, and reading them from there.

use std::ops::Range;

use super::block::Block;
use super::block_search::{Probe, search_stored};
use crate::error::{Error, ErrorKind, Result};
use crate::format::codec::Compression;
use crate::format::key::InternalKey;
use crate::format::{checksum, prefetch, try_prefix, u32_at, varint};
use crate::fs::{Input, PAGE, ReadFile};

/// How much of a block is asked for ahead of its decoder. The processor's prefetcher does the rest.
const LEAD: usize = 1 << 10;
/// A codec's id and a checksum follow each block.
pub(crate) const TRAILER_LEN: usize = 5;
pub(crate) const FOOTER_LEN: usize = 48;
const MAGIC: [u8; 8] = 0xdb47_7524_8b80_fb57_u64.to_le_bytes();
const ROCKSDB_MAGIC: [u8; 8] = 0x88e2_41b7_85f4_cff7_u64.to_le_bytes();
const PEBBLE_MAGIC: [u8; 8] = [0xf0, 0x9f, 0xaa, 0xb3, 0xf0, 0x9f, 0xaa, 0xb3];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct BlockHandle {
    pub(crate) offset: u64,
    /// As stored, without the trailer.
    pub(crate) len: u64,
}

impl BlockHandle {
    pub(crate) fn take(input: &mut &[u8]) -> Result<Self> {
        let handle = varint::take(input).zip(varint::take(input));
        let (offset, len) =
            handle.ok_or_else(|| Error::corruption("the location of a block is malformed"))?;
        Ok(Self { offset, len })
    }

    pub(crate) fn to_bytes(self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(20);
        varint::put(&mut bytes, self.offset);
        varint::put(&mut bytes, self.len);
        bytes
    }

    /// The offset after the trailer.
    pub(crate) fn end(self) -> u64 {
        self.offset.saturating_add(self.len).saturating_add(TRAILER_LEN as u64)
    }

    /// With the trailer.
    pub(super) fn range(self) -> Range<u64> {
        self.offset..self.end()
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Footer {
    pub(crate) metaindex: BlockHandle,
    pub(crate) index: BlockHandle,
}

impl Footer {
    pub(super) fn to_bytes(self) -> Vec<u8> {
        let mut bytes = [self.metaindex.to_bytes(), self.index.to_bytes()].concat();
        bytes.resize(FOOTER_LEN - MAGIC.len(), 0);
        bytes.extend_from_slice(&MAGIC);
        bytes
    }

    fn decode(bytes: &[u8]) -> Result<Self> {
        match bytes.split_last_chunk() {
            Some((mut handles, &MAGIC)) => {
                let metaindex = BlockHandle::take(&mut handles)?;
                Ok(Self { metaindex, index: BlockHandle::take(&mut handles)? })
            }
            Some((_, &(ROCKSDB_MAGIC | PEBBLE_MAGIC))) => {
                let message = "this is a RocksDB or Pebble table, not a LevelDB one";
                Err(Error::new(ErrorKind::OtherEngine, message))
            }
            _ => Err(Error::corruption("the file does not end in a table's footer")),
        }
    }
}

/// A table's file, read block by block. Every error names the file and the block's offset.
pub(crate) struct BlockFile {
    input: Input,
    size: u64,
}

impl BlockFile {
    pub(crate) fn new(input: Input) -> Result<Self> {
        Ok(Self { size: input.size()?, input })
    }

    pub(crate) fn input(&self) -> &Input {
        &self.input
    }

    #[inline]
    pub(super) fn file(&self) -> &dyn ReadFile {
        &**self.input.file()
    }

    pub(crate) fn size(&self) -> u64 {
        self.size
    }

    pub(crate) fn locate(&self, offset: u64, error: Error) -> Error {
        error.at(self.input.path(), offset)
    }

    #[inline]
    fn with_bytes<R>(
        &self,
        offset: u64,
        end: u64,
        read: impl FnOnce(&[u8]) -> Result<R>,
    ) -> Result<R> {
        let outside = || Error::corruption("a block runs past the end of the file");
        let len = usize::try_from(end - offset).ok().filter(|_| end <= self.size);
        let result = len.ok_or_else(outside).and_then(|len| match self.input.mapping() {
            Some(file) => read(file.get(offset as usize..end as usize).ok_or_else(outside)?),
            None => {
                let mut buffer = Vec::new();
                if self.input.read_at(try_prefix(&mut buffer, len)?, offset)? < len {
                    return Err(outside());
                }
                read(&buffer)
            }
        });
        result.map_err(|error| self.locate(offset, error))
    }

    pub(crate) fn footer(&self) -> Result<Footer> {
        let Some(offset) = self.size.checked_sub(FOOTER_LEN as u64) else {
            return Err(self.locate(0, Error::corruption("the file is too short to be a table")));
        };
        self.with_bytes(offset, self.size, Footer::decode)
    }

    /// Whether the file ends in a footer, right after the index that this locates. It does not if
    /// bytes have been cut from it, at the end or anywhere else.
    pub(super) fn is_whole(&self) -> Result<bool> {
        match self.footer() {
            Ok(footer) => Ok(footer.index.end() == self.size - FOOTER_LEN as u64),
            Err(error) if error.is_corruption() => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Starts the slowest part of a mapped read, which is finding its pages.
    #[inline]
    pub(super) fn prefetch_ends(&self, handle: BlockHandle) {
        if let Some(file) = self.input.mapping() {
            for offset in [handle.offset, handle.end() - 1] {
                prefetch::line(file.as_ptr().wrapping_add(offset as usize));
            }
        }
    }

    /// Asks for as much of a mapped block as its decoder will need before the processor catches on.
    #[inline]
    pub(super) fn prefetch_start(&self, handle: BlockHandle) {
        if let Some(rest) = self.input.mapping().and_then(|file| file.get(handle.offset as usize..))
        {
            prefetch::slice(&rest[..rest.len().min(LEAD)]);
        }
    }

    /// Looks `wanted` up in a block of keys in bytewise order, and lends the value of a put. `None`
    /// if that takes a cursor.
    #[inline]
    pub(super) fn search(
        &self,
        handle: BlockHandle,
        wanted: InternalKey<'_>,
        buffer: &mut Vec<u8>,
        lend: &mut dyn FnMut(&[u8]),
    ) -> Result<Option<Probe>> {
        self.with_bytes(handle.offset, handle.end(), |bytes| {
            let (stored, id) = split_trailer(bytes);
            // The search hides the wait for memory, and the checksum would not. So that comes
            // second, and still decides whether anything that was found is used.
            prefetch::slice(bytes);
            let searched = search_stored(id, stored, wanted, buffer);
            if matches!(searched, Ok(None)) {
                return Ok(None);
            }
            verify(bytes)?;
            Ok(searched?.map(|(answer, block)| answer.lend_from(block, lend)))
        })
    }

    /// Verifies a block's checksum, and lends it as it is stored.
    #[inline]
    pub(crate) fn with_stored<R>(
        &self,
        handle: BlockHandle,
        read: impl FnOnce(Compression, &[u8]) -> Result<R>,
    ) -> Result<R> {
        self.with_bytes(handle.offset, handle.end(), |bytes| {
            let (stored, id) = split_trailer(bytes);
            verify(bytes)?;
            read(Compression::detect(id, stored)?, stored)
        })
    }

    /// Fills `block`, which is empty after an error.
    #[inline]
    pub(crate) fn read_into(&self, handle: BlockHandle, block: &mut Block) -> Result<()> {
        let read = self.with_bytes(handle.offset, handle.end(), |bytes| {
            let (stored, id) = split_trailer(bytes);
            if id != Compression::Snappy.id() {
                prefetch::slice(bytes);
                verify(bytes)?;
                return block.decode(Compression::detect(id, stored)?, stored);
            }
            // Snappy is slow enough to hide the wait for memory, and the checksum is not. So that
            // comes second, and still decides whether anything that was decoded is used.
            prefetch::slice(&bytes[..bytes.len().min(LEAD)]);
            let decoded = block.decode(Compression::Snappy, stored);
            verify(bytes).and(decoded)
        });
        read.inspect_err(|_| block.clear())
    }

    /// The contents of a block that holds no entries, such as a filter block.
    pub(crate) fn read_bytes(&self, handle: BlockHandle) -> Result<Vec<u8>> {
        self.fetch_if_large(handle);
        self.with_stored(handle, |codec, stored| {
            let mut bytes = Vec::new();
            let len = codec.decompress(stored, &mut bytes)?;
            bytes.truncate(len);
            bytes.shrink_to_fit();
            Ok(bytes)
        })
    }

    /// A mapping would fetch an index or a filter page by page.
    fn fetch_if_large(&self, handle: BlockHandle) {
        if handle.len > PAGE && self.input.mapping().is_some() {
            self.file().prefetch(handle.range());
        }
    }

    pub(super) fn verify_checksum(&self, handle: BlockHandle) -> Result<()> {
        self.with_bytes(handle.offset, handle.end(), verify)
    }

    /// Calls `visit` with each entry of an index or a metaindex.
    pub(crate) fn for_each_handle(
        &self,
        index: BlockHandle,
        mut visit: impl FnMut(&[u8], BlockHandle) -> Result<()>,
    ) -> Result<()> {
        let mut block = Block::default();
        self.fetch_if_large(index);
        self.read_into(index, &mut block)?;
        // Writers share no prefixes in an index. One that does could unfold to any size.
        let mut allowance = block.len().saturating_mul(32);
        let visited = block.for_each(|key, mut value| {
            allowance = allowance
                .checked_sub(key.len())
                .ok_or_else(|| Error::corruption("an index unfolds to an absurd size"))?;
            visit(key, BlockHandle::take(&mut value)?)
        });
        visited.map_err(|error| self.locate(index.offset, error))
    }
}

/// A block's stored bytes, and its codec's id.
#[inline]
fn split_trailer(bytes: &[u8]) -> (&[u8], u8) {
    let (stored, trailer) = bytes.split_at(bytes.len() - TRAILER_LEN);
    (stored, trailer[0])
}

/// The checksum covers the codec's id too.
#[inline]
fn verify(bytes: &[u8]) -> Result<()> {
    let (covered, checksum) = bytes.split_at(bytes.len() - size_of::<u32>());
    checksum::verify(covered, u32_at(checksum, 0).unwrap_or_default())
}
