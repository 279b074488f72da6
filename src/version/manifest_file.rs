//! Writing a MANIFEST, and the CURRENT that names it.

use super::edit::VersionEdit;
use crate::error::Result;
use crate::format::file_name::{FileName, FileNumber};
use crate::fs::Directory;
use crate::wal;

/// A MANIFEST is replaced at this size, or at `GROWTH` times its first record if that is more.
const ROLL_SIZE: u64 = 4 << 20;
const GROWTH: u64 = 4;

/// The current MANIFEST, open for more edits. After an error it must not be used again.
pub(crate) struct ManifestFile {
    pub(super) name: FileName,
    writer: wal::Writer,
    roll_size: u64,
}

impl ManifestFile {
    /// Writes a MANIFEST whose one edit is the whole state, and points CURRENT at it. The files
    /// that the edit names must be synced. If the MANIFEST is still there after an error, it may be
    /// the current one.
    pub(crate) fn create(dir: &Directory, number: FileNumber, state: &VersionEdit) -> Result<Self> {
        let (name, temporary) = (FileName::Manifest(number), FileName::Temporary(number));
        let prepare = || {
            let mut manifest =
                Self { name, writer: wal::Writer::new(dir.create(name)?), roll_size: 0 };
            manifest.append(state)?;
            manifest.roll_size = ROLL_SIZE.max(GROWTH * manifest.writer.len());
            let mut current = dir.create(temporary)?;
            current.append(format!("{name}\n").as_bytes())?;
            current.sync()?;
            // Otherwise a power cut could keep the rename and lose the MANIFEST's name.
            dir.sync()?;
            Ok(manifest)
        };
        let manifest = prepare().inspect_err(|_| {
            dir.discard(name);
            dir.discard(temporary);
        })?;
        dir.rename(temporary, FileName::Current).inspect_err(|_| dir.discard(temporary))?;
        dir.sync()?;
        Ok(manifest)
    }

    pub(super) fn is_full(&self) -> bool {
        self.writer.len() >= self.roll_size
    }

    pub(super) fn append(&mut self, edit: &VersionEdit) -> Result<()> {
        self.writer.append(&[], &edit.to_bytes())?;
        self.writer.file().sync()
    }
}
