//! Records in a temporary file. It has no name, so not even a crash leaves it behind.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::path::PathBuf;

use super::Context;
use crate::error::{Error, Result};

const BUFFER_SIZE: usize = 16 << 10;

pub(super) struct SpillWriter {
    file: BufWriter<File>,
    folder: PathBuf,
    size: Size,
}

pub(super) struct SpillReader {
    file: BufReader<File>,
    folder: PathBuf,
    pub(super) size: Size,
    unread: u64,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Size {
    pub(super) records: u64,
    pub(super) bytes: u64,
}

/// A spilled or buffered record was written by this query, so only a failing disk can cause this.
pub(super) fn damaged_record() -> Error {
    Error::damaged("a buffered row")
}

impl SpillWriter {
    pub(super) fn new(context: &Context<'_>) -> Result<Self> {
        let folder = context.spill_folder.as_deref().cloned().unwrap_or_else(std::env::temp_dir);
        let file = tempfile::tempfile_in(&folder).map_err(|error| Error::spill(&folder, &error))?;
        Ok(Self {
            file: BufWriter::with_capacity(BUFFER_SIZE, file),
            folder,
            size: Size::default(),
        })
    }

    pub(super) fn write(&mut self, record: &[u8]) -> Result<()> {
        let len = (record.len() as u64).to_le_bytes();
        self.size.records += 1;
        self.size.bytes += (len.len() + record.len()) as u64;
        let written = self.file.write_all(&len).and_then(|()| self.file.write_all(record));
        written.map_err(|error| Error::spill(&self.folder, &error))
    }

    pub(super) fn finish(self) -> Result<SpillReader> {
        let Self { file, folder, size } = self;
        let file = file.into_inner().map_err(|error| Error::spill(&folder, error.error()))?;
        let file = BufReader::with_capacity(BUFFER_SIZE, file);
        let mut reader = SpillReader { file, folder, size, unread: 0 };
        reader.rewind().map(|()| reader)
    }
}

impl SpillReader {
    pub(super) fn rewind(&mut self) -> Result<()> {
        self.unread = self.size.records;
        self.file.rewind().map_err(|error| Error::spill(&self.folder, &error))
    }

    /// Returns false at the end.
    pub(super) fn read(&mut self, record: &mut Vec<u8>) -> Result<bool> {
        let Some(unread) = self.unread.checked_sub(1) else { return Ok(false) };
        self.unread = unread;
        self.read_next(record).map(|()| true).map_err(|error| Error::spill(&self.folder, &error))
    }

    fn read_next(&mut self, record: &mut Vec<u8>) -> io::Result<()> {
        let mut len = [0; 8];
        self.file.read_exact(&mut len)?;
        let len = Some(u64::from_le_bytes(len)).filter(|&len| len <= self.size.bytes);
        record.resize(len.ok_or(io::ErrorKind::InvalidData)? as usize, 0);
        self.file.read_exact(record)
    }
}
