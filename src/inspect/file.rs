//! What a file is, and what it means to its database.

use std::path::{Path, PathBuf};

use crate::error::{Error, ErrorKind, Result};
use crate::format::batch::BatchRecord;
use crate::format::file_name::FileName;
use crate::fs::Input;
use crate::table::layout::BlockFile;
use crate::table::salvage::unless_damaged;
use crate::version::VersionEdit;
use crate::wal::{self, Item};

/// One file of a database.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FileInfo {
    /// The inspected path, joined with the file's name if that is a directory.
    pub path: PathBuf,
    /// What the file is.
    pub kind: FileKind,
    /// Whether the database still uses it.
    pub standing: Standing,
    /// Its size.
    pub bytes: u64,
    /// The number in its name, if it is in a database's directory.
    pub number: Option<u64>,
}

/// The kinds of file that hold data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum FileKind {
    /// Sorted entries: `*.ldb` or `*.sst`.
    Table,
    /// Batches in the order of writing: `*.log`.
    Log,
    /// Edits to the set of tables: `MANIFEST-*`.
    Manifest,
}

impl FileKind {
    /// `table`, `log` or `MANIFEST`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Table => "table",
            Self::Log => "log",
            Self::Manifest => "MANIFEST",
        }
    }

    pub(super) fn of(name: FileName) -> Option<Self> {
        match name {
            FileName::Table(_) | FileName::OldTable(_) => Some(Self::Table),
            FileName::Log(_) => Some(Self::Log),
            FileName::Manifest(_) => Some(Self::Manifest),
            _ => None,
        }
    }

    /// Also knows the names in `lost/`, which may have a prefix: `2-000007.log`.
    pub(super) fn by_name(path: &Path) -> Option<Self> {
        let name = path.file_name()?.to_str()?;
        let names = [name, name.split_once('-').unwrap_or_default().1];
        names.into_iter().find_map(|name| Self::of(FileName::parse(name.as_ref())?))
    }

    /// Goes by the contents first, since people rename the files that they copy.
    pub(super) fn identify(file: &Input) -> Result<Self> {
        let path = file.path();
        if unless_damaged(BlockFile::new(file.clone())?.footer())?.is_ok() {
            return Ok(Self::Table);
        }
        if let Some(Item::Record { bytes, .. }) = wal::Reader::new(file.clone()).next()? {
            if BatchRecord::decode(bytes).is_ok() {
                return Ok(Self::Log);
            }
            if VersionEdit::decode(bytes).is_ok() {
                return Ok(Self::Manifest);
            }
        }
        if path.extension().is_some_and(|suffix| suffix == "ldb" || suffix == "sst") {
            return Ok(Self::Table);
        }
        let message = "this is not a table, a log or a MANIFEST";
        Self::by_name(path)
            .ok_or_else(|| Error::new(ErrorKind::NotADatabase, message).in_file(path))
    }
}

/// What a file means to its database.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Standing {
    /// The database needs it. Where the MANIFEST cannot tell, every file that it does not rule
    /// out is taken to be needed. So is a lone file.
    Current,
    /// The MANIFEST does not list it: it is obsolete, or still being written.
    Unlisted,
    /// Recovery or repair put it into `lost/`.
    Lost,
}

/// Where a record is. Of the copies of one write, the one that the database uses sorts first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Origin {
    /// That of the file, except in the part of a log that recovery would not replay.
    pub(super) standing: Standing,
    /// An index into the view's files.
    pub(super) file: u32,
    pub(super) offset: u64,
}
