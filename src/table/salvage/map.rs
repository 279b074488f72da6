//! Where the blocks of a table lie, and whether some bytes are an index or a data block.

use crate::error::{Error, Result};
use crate::table::block::Block;
use crate::table::layout::{BlockFile, BlockHandle};

pub(super) struct BlockMap {
    /// The data blocks in order, or those that a scan has found.
    pub(super) data: Vec<BlockHandle>,
    /// The offset after the last data block, if anything shows it.
    pub(super) data_end: Option<u64>,
    pub(super) metaindex: Option<BlockHandle>,
}

impl BlockMap {
    pub(super) fn indexed(data: Vec<BlockHandle>, metaindex: Option<BlockHandle>) -> Self {
        Self { data_end: Some(data.last().map_or(0, |last| last.end())), data, metaindex }
    }
}

/// Separates damage, the inner error, from a failure that must stop the work.
pub(crate) fn unless_damaged<T>(result: Result<T>) -> Result<Result<T>> {
    match result {
        Err(error) if !error.is_corruption() => Err(error),
        result => Ok(result),
    }
}

pub(super) fn read_index(file: &BlockFile, index: BlockHandle) -> Result<Vec<BlockHandle>> {
    let mut data: Vec<BlockHandle> = Vec::new();
    file.for_each_handle(index, |_, handle| {
        // Blocks that overlap would be read again and again.
        if data.last().is_some_and(|last| handle.offset < last.end()) || handle.end() > index.offset
        {
            return Err(Error::corruption("the index puts a block where none can be"));
        }
        data.push(handle);
        Ok(())
    })?;
    Ok(data)
}

/// Checks every entry and restart point, and returns the first and the last key if there are any.
pub(super) fn outer_keys(block: &Block) -> Result<Option<[Vec<u8>; 2]>> {
    let (mut offset, mut restarts, mut first, mut key) = (0, 0, None, Vec::new());
    while offset < block.entries_len() {
        let is_restart = restarts < block.restart_count() && block.restart(restarts) == offset;
        restarts += usize::from(is_restart);
        let entry = block.entry(offset, if is_restart { 0 } else { key.len() })?;
        key.truncate(entry.shared);
        key.extend_from_slice(block.slice(entry.suffix));
        first.get_or_insert_with(|| key.clone());
        offset = entry.value.end;
    }
    if first.is_some() && restarts < block.restart_count() {
        return Err(Error::corruption("a restart point of a block is not at an entry"));
    }
    Ok(first.map(|first| [first, key]))
}
