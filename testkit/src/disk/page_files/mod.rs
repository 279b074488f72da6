//! The simulated disk's side of the B+ tree's traits.

use std::io::{ErrorKind, Result};
use std::path::Path;

use stepwell_btree::{PageFile, PageFileSystem};

use super::call::CallKind;
use super::file::Write;
use super::file_system::Handle;
use super::state::Disk;

/// No file grows past this, so that a write at a wild offset fails and allocates nothing.
const LARGEST_FILE: u64 = 1 << 30;

impl PageFileSystem for Disk {
    fn open_in_place(&self, path: &Path) -> Result<Box<dyn PageFile>> {
        let mut state = self.serve(CallKind::Open, path)?;
        let inode = state.tree.find_file(path)?;
        state.tree.file_mut(inode).open_in_place();
        Ok(self.handle(&mut state, inode, path))
    }
}

impl PageFile for Handle {
    fn write_at(&self, bytes: &[u8], offset: u64) -> Result<()> {
        if offset.saturating_add(bytes.len() as u64) > LARGEST_FILE {
            return Err(ErrorKind::FileTooLarge.into());
        }
        self.write(Write { bytes, offset: Some(offset as usize) })
    }

    fn sync(&self) -> Result<()> {
        self.sync_file()
    }
}

#[cfg(test)]
mod tests;
