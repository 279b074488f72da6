//! The write-ahead log of one memtable.

use crate::error::Result;
use crate::format::batch::{BatchRecord, WriteBatch};
use crate::format::file_name::{FileName, FileNumber};
use crate::format::key::SequenceNumber;
use crate::fs::{Directory, Output};
use crate::wal;

pub(super) struct Log {
    number: FileNumber,
    writer: wal::Writer,
    has_unsynced_writes: bool,
    has_synced_name: bool,
}

impl Log {
    /// An empty log in `file`. It must be [started](Self::start) before it takes a write.
    pub(super) fn new(number: FileNumber, file: Output) -> Self {
        let writer = wal::Writer::new(file);
        Self { number, writer, has_unsynced_writes: false, has_synced_name: false }
    }

    pub(super) fn create(dir: &Directory, number: FileNumber) -> Result<Self> {
        let file = dir.create_log(number).inspect_err(|_| dir.discard(FileName::Log(number)))?;
        Ok(Self::new(number, file))
    }

    /// A log opens with an empty batch that carries the next sequence number. From that, a reader
    /// can tell whether it has missed anything before this log. So switching logs needs no sync.
    pub(super) fn start(&mut self, next_sequence: SequenceNumber) -> Result<()> {
        self.append(WriteBatch::new().as_record(next_sequence))
    }

    pub(super) fn number(&self) -> FileNumber {
        self.number
    }

    pub(super) fn appends_in_memory(&mut self) -> bool {
        self.writer.file().appends_in_memory()
    }

    #[inline]
    pub(super) fn append(&mut self, batch: BatchRecord<'_>) -> Result<()> {
        self.has_unsynced_writes = true;
        self.writer.append(&batch.header(), batch.writes)
    }

    /// A handle through which another thread can [sync it](Self::sync_for_other_handle).
    pub(super) fn sync_handle(&mut self) -> Self {
        Self::new(self.number, self.writer.file().sync_handle())
    }

    pub(super) fn sync_for_other_handle(&mut self, dir: &Directory) -> Result<()> {
        self.has_unsynced_writes = true;
        self.sync(dir)
    }

    pub(super) fn sync(&mut self, dir: &Directory) -> Result<()> {
        if self.has_unsynced_writes {
            self.writer.file().sync()?;
            if !self.has_synced_name {
                dir.sync()?;
            }
            (self.has_unsynced_writes, self.has_synced_name) = (false, true);
        }
        Ok(())
    }

    /// Gives up the reserved space. With `reuse_logs`, C++ LevelDB would append after it.
    pub(super) fn trim(&mut self) -> Result<()> {
        self.writer.file().trim()
    }
}
