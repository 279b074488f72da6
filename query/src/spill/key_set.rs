//! A set of byte strings that is built once, in ascending order, and then searched.
//!
//! Keys are packed into small blocks, with the first of each as its fence key. The blocks stay in
//! memory up to the budget, and the rest go to a file.

use std::sync::{Mutex, PoisonError};

use super::budget::Budget;
use super::file::{SpillReader, SpillWriter, damaged_record};
use super::records::Records;
use crate::encoding::{put_integer, take_counted};
use crate::error::Result;

/// A search reads half a block on average, and a fence key takes some 30 bytes for each.
const BLOCK_SIZE: usize = 256;
/// Long keys make longer blocks, or they would all be fence keys.
const LEAST_KEYS_IN_BLOCK: usize = 16;

pub(crate) struct KeySet {
    fence_keys: Records,
    in_memory: Records,
    /// Of the later blocks, in the file.
    offsets: Vec<u64>,
    file: Option<Mutex<SpillReader>>,
    pub(crate) spilled_bytes: u64,
}

pub(crate) struct KeySetBuilder<'a> {
    set: KeySet,
    budget: &'a Budget,
    block: Vec<u8>,
    keys_in_block: usize,
    file: Option<SpillWriter>,
}

impl<'a> KeySetBuilder<'a> {
    pub(crate) fn new(budget: &'a Budget) -> Self {
        let (fence_keys, in_memory, offsets) = Default::default();
        let set = KeySet { fence_keys, in_memory, offsets, file: None, spilled_bytes: 0 };
        Self { set, budget, block: Vec::new(), keys_in_block: 0, file: None }
    }

    pub(crate) fn push(&mut self, key: &[u8]) -> Result<()> {
        if self.block.len() >= BLOCK_SIZE && self.keys_in_block >= LEAST_KEYS_IN_BLOCK {
            self.end_block()?;
        }
        if self.block.is_empty() {
            self.set.fence_keys.push(key);
        }
        put_integer(&mut self.block, key.len() as i64);
        self.block.extend_from_slice(key);
        self.keys_in_block += 1;
        Ok(())
    }

    fn end_block(&mut self) -> Result<()> {
        if self.file.is_none()
            && self.set.in_memory.memory() + self.block.len() > self.budget.memory
        {
            self.file = Some(SpillWriter::new(self.budget)?);
        }
        match &mut self.file {
            None => self.set.in_memory.push(&self.block),
            Some(file) => {
                self.set.offsets.push(file.size.bytes);
                file.write(&self.block)?;
            }
        }
        self.block.clear();
        self.keys_in_block = 0;
        Ok(())
    }

    pub(crate) fn finish(mut self) -> Result<KeySet> {
        self.end_block()?;
        if let Some(file) = self.file {
            self.set.spilled_bytes = file.size.bytes;
            self.set.file = Some(Mutex::new(file.finish_with_buffer(2 * BLOCK_SIZE)?));
        }
        Ok(self.set)
    }
}

impl KeySet {
    pub(crate) fn contains(&self, key: &[u8]) -> Result<bool> {
        let Some(at) = self.fence_keys.count_up_to(key).checked_sub(1) else { return Ok(false) };
        if let Some(block) = self.in_memory.get(at) {
            return block_contains(block, key);
        }
        let file = self.file.as_ref().ok_or_else(damaged_record)?;
        let (mut file, mut block) =
            (file.lock().unwrap_or_else(PoisonError::into_inner), Vec::new());
        file.seek(self.offsets[at - self.in_memory.len()])?;
        file.read(&mut block)?;
        block_contains(&block, key)
    }
}

fn block_contains(mut block: &[u8], key: &[u8]) -> Result<bool> {
    while !block.is_empty() {
        let own = take_counted(&mut block).ok_or_else(damaged_record)?;
        // Neighbours differ at their ends, and this spares most of them a call of `memcmp`.
        if own.last() == key.last() && own == key {
            return Ok(true);
        }
    }
    Ok(false)
}
