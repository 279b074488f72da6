//! Putting finished blocks into a table's file.

use super::layout::{BlockHandle, Footer, TRAILER_LEN};
use crate::error::Result;
use crate::format::codec::{Compression, Compressor};
use crate::format::{checksum, try_reserve};
use crate::fs::Output;

/// Blocks are gathered into writes of this size.
const WRITE_LEN: usize = 256 << 10;

pub(crate) struct BlockWriter {
    file: Output,
    pub(crate) compressor: Compressor,
    buffer: Vec<u8>,
    size: u64,
}

impl BlockWriter {
    pub(crate) fn new(file: Output, codec: Compression) -> Self {
        let buffer = Vec::with_capacity(WRITE_LEN + WRITE_LEN / 8);
        Self { file, compressor: Compressor::new(codec), buffer, size: 0 }
    }

    /// The bytes of the blocks so far, written or not.
    #[inline]
    pub(crate) fn size(&self) -> u64 {
        self.size
    }

    pub(crate) fn compress(&mut self, block: &[u8]) -> Result<BlockHandle> {
        let (codec, stored) = self.compressor.compress(block);
        let start = self.buffer.len();
        try_reserve(&mut self.buffer, stored.len() + TRAILER_LEN)?;
        self.buffer.extend_from_slice(stored);
        self.add_trailer(start, codec)
    }

    pub(crate) fn store(&mut self, block: &[u8]) -> Result<BlockHandle> {
        let start = self.buffer.len();
        self.buffer.extend_from_slice(block);
        self.add_trailer(start, Compression::None)
    }

    /// The block begins at `start` in the buffer.
    fn add_trailer(&mut self, start: usize, codec: Compression) -> Result<BlockHandle> {
        let handle = BlockHandle { offset: self.size, len: (self.buffer.len() - start) as u64 };
        self.buffer.push(codec.id());
        let checksum = checksum::masked(&self.buffer[start..]);
        self.buffer.extend_from_slice(&checksum.to_le_bytes());
        self.size = handle.end();
        if self.buffer.len() >= WRITE_LEN {
            self.flush()?;
        }
        Ok(handle)
    }

    /// Writes the blocks that have been gathered.
    pub(crate) fn flush(&mut self) -> Result<()> {
        if !self.buffer.is_empty() {
            self.file.append(&self.buffer)?;
            self.buffer.clear();
        }
        Ok(())
    }

    /// Ends the file, and returns its size. It is not yet synced.
    pub(crate) fn finish(&mut self, footer: Footer) -> Result<u64> {
        let footer = footer.to_bytes();
        self.buffer.extend_from_slice(&footer);
        self.flush()?;
        self.file.trim()?;
        Ok(self.size + footer.len() as u64)
    }

    pub(crate) fn into_file(self) -> Output {
        self.file
    }
}
