//! Encoding a block.

use crate::error::Result;
use crate::format::{try_reserve, varint};

pub(crate) struct BlockBuilder {
    bytes: Vec<u8>,
    restarts: Vec<u32>,
    restart_interval: usize,
    /// How many more entries may share a prefix before the next restart point.
    until_restart: usize,
}

impl BlockBuilder {
    pub(crate) fn new(restart_interval: usize) -> Self {
        Self { bytes: Vec::new(), restarts: Vec::new(), restart_interval, until_restart: 0 }
    }

    pub(crate) fn set_restart_interval(&mut self, keys: usize) {
        if !self.is_empty() {
            let since_restart = self.restart_interval - self.until_restart;
            self.until_restart = keys.saturating_sub(since_restart);
        }
        self.restart_interval = keys;
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    /// The length that the block would have if it were finished now.
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.bytes.len() + 4 * self.restarts.len() + 4
    }

    /// Makes room to add an entry with `len` bytes of key and value, and then to finish.
    #[cold]
    pub(crate) fn reserve(&mut self, len: usize) -> Result<()> {
        const LENGTHS: usize = 3 * 5;
        try_reserve(&mut self.bytes, LENGTHS + len + 4 * (self.restarts.len() + 2))
    }

    /// The entry's key is `key` and then `tag`. Its first `shared` bytes are those of the last key.
    #[inline(always)]
    pub(crate) fn add<const TAG: usize>(
        &mut self,
        mut shared: usize,
        key: &[u8],
        tag: &[u8; TAG],
        value: &[u8],
    ) {
        if self.until_restart == 0 {
            self.restarts.push(self.bytes.len() as u32);
            (self.until_restart, shared) = (self.restart_interval, 0);
        }
        self.until_restart -= 1;
        let lens = [shared, key.len() + TAG - shared, value.len()];
        if lens[0] | lens[1] | lens[2] < 0x80 {
            self.bytes.extend_from_slice(&lens.map(|len| len as u8));
        } else {
            lens.iter().for_each(|&len| varint::put(&mut self.bytes, len as u64));
        }
        self.bytes.extend_from_slice(&key[shared..]);
        self.bytes.extend_from_slice(tag);
        self.bytes.extend_from_slice(value);
    }

    /// Hands the finished block to `write`, and starts the next.
    pub(crate) fn finish<R>(&mut self, write: impl FnOnce(&[u8]) -> R) -> R {
        if self.restarts.is_empty() {
            self.restarts.push(0);
        }
        self.restarts.push(self.restarts.len() as u32);
        self.bytes.extend(self.restarts.drain(..).flat_map(u32::to_le_bytes));
        let written = write(&self.bytes);
        self.bytes.clear();
        self.until_restart = 0;
        written
    }
}
