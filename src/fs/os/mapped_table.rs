//! A finished file, read through a mapping. It holds no descriptor.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;

use memmap2::Mmap;

use crate::fs::interface::{ReadFile, read_from_slice};

pub(super) struct MappedTable(Mmap);

impl MappedTable {
    /// `None` where the file cannot be mapped, or address space is too scarce to try.
    pub(super) fn new(file: &File) -> Option<Self> {
        if cfg!(not(target_pointer_width = "64")) {
            return None;
        }
        // SAFETY: only finished tables are mapped, and no engine of this format writes to or cuts
        // one again. A program that does is outside what a mapping can guard against, which is why
        // `Options::mapped_reads` can turn this off.
        unsafe { Mmap::map(file) }.ok().map(Self)
    }
}

impl ReadFile for MappedTable {
    fn size(&self) -> io::Result<u64> {
        Ok(self.0.len() as u64)
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        Ok(read_from_slice(&self.0, buffer, offset))
    }

    fn mapping(&self) -> Option<&[u8]> {
        Some(&self.0)
    }
}
