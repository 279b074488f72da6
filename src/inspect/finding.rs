//! What inspection notices on its way.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::file::{FileInfo, Standing};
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

pub(super) type FindingSink = Arc<dyn Fn(Finding) + Send + Sync>;

/// Passes findings on, and decides which errors end a call.
pub(super) struct Reporter {
    pub(super) sink: FindingSink,
    /// For errors that name no file.
    pub(super) path: PathBuf,
    pub(super) is_salvage: bool,
}

impl Reporter {
    fn report(&self, error: &Error, is_damage: bool) {
        let path = error.path().unwrap_or(&self.path).to_owned();
        let (offset, message) = (error.offset(), error.message().to_owned());
        (self.sink)(Finding { is_damage, path, offset, message });
    }

    pub(super) fn damage(&self, error: &Error) {
        self.report(error, true);
    }

    pub(super) fn note(&self, path: &Path, message: impl Into<String>) {
        self.report(&Error::corruption(message).in_file(path), false);
    }

    pub(super) fn flaw(&self, flaw: &Flaw, standing: Standing) {
        if flaw.kind != FlawKind::Zeros {
            let is_damage = flaw.kind == FlawKind::Damaged && standing == Standing::Current;
            self.report(&flaw.error, is_damage);
        }
    }

    /// Reports the flaw at which recovery would stop.
    pub(super) fn end_of_replay(&self, flaw: &Flaw) {
        let error = flaw.error.reworded(|why| format!("{why}; no write from here on is live"));
        self.report(&error, flaw.kind == FlawKind::Damaged);
    }

    /// Whether this is a salvage, or nothing depends on the file.
    pub(super) fn can_skip(&self, file: &FileInfo) -> bool {
        self.is_salvage || file.standing != Standing::Current
    }

    /// Reports an error in `file`, or fails with it if it cannot be skipped.
    pub(super) fn skip(&self, file: &FileInfo, error: Error) -> Result<()> {
        if !self.can_skip(file) {
            return Err(error);
        }
        self.report(&error.in_file(&file.path), file.standing == Standing::Current);
        Ok(())
    }
}
