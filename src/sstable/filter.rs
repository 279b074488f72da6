//! Building a filter block as LevelDB does: one filter for the blocks that begin in each 2 KiB of the
//! file. A standalone table has no limit on its size, and this way few keys are held at a time.

use crate::table::Filtering;

const SHIFT: u8 = 11;

pub(super) struct FilterBuilder {
    filtering: Filtering,
    /// The keys that are in no filter yet, end to end.
    keys: Vec<u8>,
    key_ends: Vec<usize>,
    filters: Vec<u8>,
    offsets: Vec<usize>,
    /// The policy made an empty filter. To us that matches every key, and to LevelDB none.
    is_unusable: bool,
}

impl FilterBuilder {
    pub(super) fn new(filtering: Filtering) -> Self {
        let (keys, filters, offsets) = Default::default();
        Self { filtering, keys, key_ends: vec![0], filters, offsets, is_unusable: false }
    }

    pub(super) fn add(&mut self, key: &[u8]) {
        self.keys.extend_from_slice(key);
        self.key_ends.push(self.keys.len());
    }

    /// The keys from here on are in a block at `offset`.
    pub(super) fn start_block(&mut self, offset: u64) {
        while (self.offsets.len() as u64) < offset >> SHIFT {
            self.end_filter();
        }
    }

    fn has_keys(&self) -> bool {
        self.key_ends.len() > 1
    }

    fn end_filter(&mut self) {
        self.offsets.push(self.filters.len());
        if self.has_keys() {
            let keys: Vec<_> =
                self.key_ends.windows(2).map(|at| &self.keys[at[0]..at[1]]).collect();
            let filter = self.filtering.policy().create(&keys);
            self.is_unusable |= filter.is_empty();
            self.filters.extend(filter);
            self.keys.clear();
            self.key_ends.truncate(1);
        }
    }

    /// The block's name and its bytes, unless the format cannot hold the filters.
    pub(super) fn finish(mut self) -> Option<(String, Vec<u8>)> {
        if self.has_keys() {
            self.end_filter();
        }
        if self.is_unusable {
            return None;
        }
        let mut block = self.filters;
        self.offsets.push(block.len());
        for offset in self.offsets {
            block.extend(u32::try_from(offset).ok()?.to_le_bytes());
        }
        block.push(SHIFT);
        Some((self.filtering.block_name(), block))
    }
}
