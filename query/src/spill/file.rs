//! Records in a temporary file. It has no name, so not even a crash leaves it behind.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;

use super::budget::Budget;
use crate::error::{Error, Result};

const BUFFER_SIZE: usize = 16 << 10;

pub(crate) struct SpillWriter {
    file: BufWriter<File>,
    directory: PathBuf,
    pub(crate) size: Size,
}

pub(crate) struct SpillReader {
    file: BufReader<File>,
    directory: PathBuf,
    pub(crate) size: Size,
    /// Where the next record starts.
    offset: u64,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Size {
    pub(crate) records: u64,
    pub(crate) bytes: u64,
}

/// A spilled or buffered record was written by this query, so only a failing disk can cause this.
pub(crate) fn damaged_record() -> Error {
    Error::damaged("a buffered row")
}

impl SpillWriter {
    pub(crate) fn new(budget: &Budget) -> Result<Self> {
        let directory = budget.directory.as_deref().cloned().unwrap_or_else(std::env::temp_dir);
        let file =
            tempfile::tempfile_in(&directory).map_err(|error| Error::spill(&directory, &error))?;
        Ok(Self {
            file: BufWriter::with_capacity(BUFFER_SIZE, file),
            directory,
            size: Size::default(),
        })
    }

    pub(crate) fn write(&mut self, record: &[u8]) -> Result<()> {
        let len = (record.len() as u64).to_le_bytes();
        self.size.records += 1;
        self.size.bytes += (len.len() + record.len()) as u64;
        let written = self.file.write_all(&len).and_then(|()| self.file.write_all(record));
        written.map_err(|error| Error::spill(&self.directory, &error))
    }

    pub(crate) fn finish(self) -> Result<SpillReader> {
        self.finish_with_buffer(BUFFER_SIZE)
    }

    /// For a reader that reads `buffer` bytes at a time.
    pub(crate) fn finish_with_buffer(self, buffer: usize) -> Result<SpillReader> {
        let Self { file, directory, size } = self;
        let file = file.into_inner().map_err(|error| Error::spill(&directory, error.error()))?;
        let file = BufReader::with_capacity(buffer, file);
        let mut reader = SpillReader { file, directory, size, offset: 0 };
        reader.seek(0).map(|()| reader)
    }
}

impl SpillReader {
    /// Moves to the record at `offset`.
    pub(crate) fn seek(&mut self, offset: u64) -> Result<()> {
        let moved = self.file.seek(SeekFrom::Start(offset));
        self.offset = moved.map_err(|error| Error::spill(&self.directory, &error))?;
        Ok(())
    }

    /// Returns false at the end.
    pub(crate) fn read(&mut self, record: &mut Vec<u8>) -> Result<bool> {
        if self.offset >= self.size.bytes {
            return Ok(false);
        }
        self.read_next(record).map(|()| true).map_err(|error| Error::spill(&self.directory, &error))
    }

    fn read_next(&mut self, record: &mut Vec<u8>) -> io::Result<()> {
        let mut len = [0; 8];
        self.file.read_exact(&mut len)?;
        let len = Some(u64::from_le_bytes(len)).filter(|&len| len <= self.size.bytes);
        record.resize(len.ok_or(io::ErrorKind::InvalidData)? as usize, 0);
        self.offset += (size_of::<u64>() + record.len()) as u64;
        self.file.read_exact(record)
    }
}
