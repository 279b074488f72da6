//! Room on disk for what does not fit in memory.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};

use crate::error::{Error, Result};

/// A file with no name in the system's temporary directory. It is gone when the process is.
pub(crate) struct Scratch(File);

fn named<T>(result: io::Result<T>) -> Result<T> {
    result.map_err(|cause| {
        Error::io("use a temporary file (TMPDIR chooses where)", cause)
            .in_file(std::env::temp_dir())
    })
}

impl Scratch {
    pub(crate) fn new() -> Result<Self> {
        named(tempfile::tempfile()).map(Self)
    }

    pub(crate) fn append<'a>(&mut self, mut pieces: impl Iterator<Item = &'a [u8]>) -> Result<()> {
        named(self.0.seek(SeekFrom::End(0)))?;
        let mut writer = BufWriter::with_capacity(256 << 10, &self.0);
        named(pieces.try_for_each(|piece| writer.write_all(piece)).and_then(|()| writer.flush()))
    }

    pub(crate) fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        let mut file = &self.0;
        named(file.seek(SeekFrom::Start(offset)).and_then(|_| file.read_exact(buffer)))
    }
}
