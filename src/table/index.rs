//! A table's index, as an open table keeps it in memory.

use super::layout::{BlockFile, BlockHandle, TRAILER_LEN};
use crate::comparator::KeyOrder;
use crate::error::{Error, ErrorKind, Result};
use crate::format::key::{InternalKey, Target};
use crate::format::key_index::KeyIndex;
use crate::process::heap;

pub(super) struct TableIndex {
    /// For each block, a key at or after its last one and before the next block's first.
    keys: KeyIndex,
    handles: Handles,
}

enum Handles {
    /// The blocks follow each other, as every writer lays them out: where each starts, and then
    /// where the last one ends.
    Adjacent(Box<[u32]>),
    Any(Box<[BlockHandle]>),
}

impl TableIndex {
    pub(super) fn read(file: &BlockFile, index: BlockHandle, order: &KeyOrder) -> Result<Self> {
        let (mut users, mut entries, mut handles) = (Vec::new(), Vec::new(), Vec::new());
        file.for_each_handle(index, |key, handle| {
            let InternalKey { user, tag } = InternalKey::decode(key)?;
            entries.push((users.len()..users.len() + user.len(), tag));
            users.extend_from_slice(user);
            // A block that runs past the end of the file fails when it is read, and not before. Until
            // then nobody must act on its length.
            let within = |number: u64| number.min(file.size());
            handles.push(BlockHandle { offset: within(handle.offset), len: within(handle.len) });
            Ok(())
        })?;
        let keys: Vec<_> = entries
            .into_iter()
            .map(|(user, tag)| InternalKey { user: &users[user], tag })
            .collect();
        let too_large = || Error::new(ErrorKind::TooLarge, "an index has over 4 GiB of keys");
        let keys =
            KeyIndex::new(&keys, order).ok_or_else(|| file.locate(index.offset, too_large()))?;
        Ok(Self { keys, handles: Handles::of(&handles) })
    }

    /// The number of blocks.
    #[inline]
    pub(super) fn len(&self) -> usize {
        match &self.handles {
            Handles::Adjacent(offsets) => offsets.len() - 1,
            Handles::Any(handles) => handles.len(),
        }
    }

    #[inline]
    pub(super) fn handle(&self, block: usize) -> BlockHandle {
        match &self.handles {
            Handles::Adjacent(offsets) => {
                let (offset, end) = (u64::from(offsets[block]), u64::from(offsets[block + 1]));
                BlockHandle { offset, len: end - offset - TRAILER_LEN as u64 }
            }
            Handles::Any(handles) => handles[block],
        }
    }

    pub(super) fn largest_block(&self) -> u64 {
        (0..self.len()).map(|block| self.handle(block).len).max().unwrap_or(0)
    }

    /// Where the last block ends.
    #[inline]
    pub(super) fn data_len(&self) -> u64 {
        self.len().checked_sub(1).map_or(0, |last| self.handle(last).end())
    }

    /// The first block that may hold an entry at or after `target`, or their number.
    #[inline]
    pub(super) fn find(&self, target: Target<'_>) -> usize {
        let offsets = match &self.handles {
            Handles::Adjacent(offsets) => &offsets[..],
            Handles::Any(_) => &[],
        };
        self.keys.find_for(target, offsets)
    }

    /// Whether every entry of `block` lies before `target`.
    #[inline]
    pub(super) fn ends_before(&self, block: usize, target: Target<'_>) -> bool {
        self.keys.is_before(block, target)
    }

    pub(super) fn memory(&self) -> usize {
        self.keys.memory()
            + match &self.handles {
                Handles::Adjacent(offsets) => size_of_val(&**offsets),
                Handles::Any(handles) => size_of_val(&**handles),
            }
    }

    pub(super) fn give_back(self) {
        self.keys.give_back();
        match self.handles {
            Handles::Adjacent(offsets) => heap::give_back(offsets),
            Handles::Any(handles) => heap::give_back(handles),
        }
    }
}

impl Handles {
    fn of(handles: &[BlockHandle]) -> Self {
        let end = handles.last().map_or(0, |last| last.end());
        if end > u32::MAX.into() || handles.windows(2).any(|pair| pair[0].end() != pair[1].offset) {
            return Self::Any(handles.into());
        }
        let offsets = handles.iter().map(|handle| handle.offset).chain([end]);
        Self::Adjacent(offsets.map(|offset| offset as u32).collect())
    }
}
