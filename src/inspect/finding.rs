//! What inspection notices on its way.

use std::fmt;
use std::path::{Path, PathBuf};

use super::{FileInfo, Inspector, Standing};
use crate::error::{Error, Result, ShownPath};
use crate::wal::{Flaw, FlawKind};

/// A fault in a file, or something that was skipped or not checked.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// Whether data is damaged or missing. False for what a healthy database can hold, such as a
    /// write that a crash cut short.
    pub is_damage: bool,
    /// The file or directory.
    pub path: PathBuf,
    /// The offset of the block or record.
    pub offset: Option<u64>,
    /// What was found.
    pub message: String,
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", ShownPath(&self.path))?;
        if let Some(offset) = self.offset {
            write!(f, " at offset {offset}")?;
        }
        write!(f, ": {}", self.message)
    }
}

impl Inspector {
    pub(super) fn report(&self, error: &Error, is_damage: bool) {
        let path = error.path().unwrap_or(&self.path).to_owned();
        let (offset, message) = (error.offset(), error.message().to_owned());
        (self.options.findings)(Finding { is_damage, path, offset, message });
    }

    pub(super) fn note(&self, path: &Path, message: impl Into<String>) {
        self.report(&Error::corruption(message).in_file(path), false);
    }

    pub(super) fn report_flaw(&self, flaw: &Flaw, standing: Standing) {
        if flaw.kind != FlawKind::Zeros {
            let is_damage = flaw.kind == FlawKind::Damaged && standing == Standing::Current;
            self.report(&flaw.error, is_damage);
        }
    }

    /// Reports an error in `file` and goes on, if this is a salvage or nothing depends on the file.
    pub(super) fn skip(&self, file: &FileInfo, error: Error) -> Result<()> {
        let is_needed = file.standing == Standing::Current;
        if is_needed && !self.options.salvage {
            return Err(error);
        }
        self.report(&error.in_file(&file.path), is_needed);
        Ok(())
    }
}
