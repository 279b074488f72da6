//! The log that backs one memtable.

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
    /// The log opens with an empty batch that carries `next_sequence`. From that, recovery can tell
    /// whether the log before lost its end, so switching logs needs no sync.
    pub(super) fn create(
        dir: &Directory,
        number: FileNumber,
        next_sequence: SequenceNumber,
    ) -> Result<Self> {
        let created =
            dir.create_log(number).and_then(|file| Self::start(file, number, next_sequence));
        created.inspect_err(|_| dir.discard(FileName::Log(number)))
    }

    /// A log that is written in one go, and so reserves no space.
    pub(super) fn create_plain(
        dir: &Directory,
        number: FileNumber,
        next_sequence: SequenceNumber,
    ) -> Result<Self> {
        Self::start(dir.create(FileName::Log(number))?, number, next_sequence)
    }

    fn start(file: Output, number: FileNumber, next_sequence: SequenceNumber) -> Result<Self> {
        let mut writer = wal::Writer::new(file);
        writer.append(&WriteBatch::new().as_record(next_sequence).header(), &[])?;
        Ok(Self { number, writer, has_unsynced_writes: false, has_synced_name: false })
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

    /// Gives up the reserved space. With `reuse_logs`, C++ LevelDB would append behind it.
    pub(super) fn finish(mut self) -> Result<()> {
        self.writer.file().trim()
    }
}
