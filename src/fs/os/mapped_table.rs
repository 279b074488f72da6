//! A finished file, read through a mapping. It holds no descriptor.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;

use memmap2::{Mmap, MmapOptions};

use super::pages;
use crate::fs::interface::{ReadFile, part_of, read_from_slice};
use crate::process::budget::Mapping;

pub(super) struct MappedTable {
    map: Mmap,
    identity: Option<u128>,
    /// Whether the system tells this process which of the pages are in memory.
    shows_residency: bool,
    _budget: Mapping,
}

impl MappedTable {
    /// `None` where the file cannot be mapped, or the process cannot spare the mapping.
    pub(super) fn new(file: &File, identity: Option<u128>) -> Option<Self> {
        if cfg!(not(target_pointer_width = "64")) {
            return None;
        }
        let metadata = file.metadata().ok()?;
        let len = usize::try_from(metadata.len()).ok()?;
        let _budget = Mapping::for_table(len)?;
        // SAFETY: only finished tables are mapped, and no engine of this format writes to or cuts
        // one again. A program that does is outside what a mapping can guard against, which is why
        // `Options::mapped_reads` can turn this off.
        let map = unsafe { MmapOptions::new().len(len).map(file) }.ok()?;
        // The kernel would read hundreds of kilobytes around each fault, for a block of two. Whoever
        // reads more than a block has a `ReadAhead`.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::Random);
        Some(Self { map, identity, shows_residency: pages::shows_residency(&metadata), _budget })
    }
}

impl ReadFile for MappedTable {
    fn size(&self) -> io::Result<u64> {
        Ok(self.map.len() as u64)
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        Ok(read_from_slice(&self.map, buffer, offset))
    }

    fn mapping(&self) -> Option<&[u8]> {
        Some(&self.map)
    }

    /// A needless prefetch costs far less than a missing one.
    fn is_resident(&self, offset: u64) -> bool {
        self.shows_residency && pages::is_resident(part_of(&self.map, offset..u64::MAX))
    }

    /// The pages stay in the page cache, where the kernel can drop them without unmapping any.
    #[cfg(target_os = "linux")]
    fn release(&self, range: std::ops::Range<u64>) {
        let len = part_of(&self.map, range.clone()).len();
        if len > 0 {
            let advice = memmap2::UncheckedAdvice::DontNeed;
            // SAFETY: the mapping is of a file and is never written to, so the next access finds the
            // same bytes.
            let _ = unsafe { self.map.unchecked_advise_range(advice, range.start as usize, len) };
        }
    }

    fn identity(&self) -> Option<u128> {
        self.identity
    }
}
