//! Looking at a database's files without opening it.
//!
//! An [`Inspector`] takes no lock, writes nothing in the directory, maps no file and needs no
//! comparator. It works beside a running writer, on damaged files, and on one file alone.
//! `ldbdump` and `sstdump` are built on it.
//!
//! ```
//! use std::ops::ControlFlow;
//! use stepwell::inspect::{Inspector, State};
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path();
//!
//! let db = stepwell::Db::open(path)?;
//! db.put("draft", "Dear Ada")?;
//! db.delete("draft")?;
//!
//! let mut deleted = Vec::new();
//! Inspector::open(path)?.history(.., |record, state| {
//!     if state == State::Deleted {
//!         deleted.push(record.value.unwrap_or_default().to_vec());
//!     }
//!     ControlFlow::Continue(())
//! })?;
//! assert_eq!(deleted, [b"Dear Ada"]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod edits;
mod finding;
mod history;
mod layout;
mod log;
mod merge;
mod options;
mod pinned;
mod sort;
mod table;
#[cfg(test)]
mod tests;
mod verify;
mod verify_table;
mod view;

use std::collections::HashMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use edits::Edit;
pub use finding::Finding;
pub use history::{Record, State};
pub use layout::{BlockInfo, BlockRole, TableStats};
pub use log::{LogItem, LogPart};
pub use options::Options;
pub use verify::Verified;
pub use view::{FileInfo, FileKind, Standing};

use crate::error::{Error, ErrorKind, Result};
use crate::fs::Input;
use crate::version::ManifestState;
use pinned::Pinned;
use view::View;

/// A database's directory, or one table, log or MANIFEST, as it was when it was opened.
///
/// It holds the files open, so a writer that compacts them away does not disturb it.
///
/// # Errors
///
/// A call fails if it cannot give a true answer: with [`ErrorKind::Corruption`],
/// [`ErrorKind::MissingFile`], [`ErrorKind::UnknownCodec`] or [`ErrorKind::Io`] for a file that it
/// needs, and with [`ErrorKind::InvalidArgument`] if the path is not the kind that it reads. What it can
/// work around, it reports to [`Options::on_finding`].
pub struct Inspector {
    path: PathBuf,
    options: Options,
    fs: Arc<Pinned>,
    files: Vec<FileInfo>,
    /// Where in `files` the table of each number is.
    table_positions: HashMap<u64, usize>,
    /// `None` for a lone table or log.
    catalog: Option<Result<ManifestState>>,
}

impl Inspector {
    /// Opens `path` with the default [`Options`], and fails as [`Options::open`] does.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(path)
    }

    fn new(options: Options, path: &Path) -> Result<Self> {
        let View { pinned, files, catalog } = View::take(&options, path)?;
        // In reverse, so that `.ldb` wins over `.sst`.
        let tables =
            files.iter().enumerate().rev().filter(|(_, file)| file.kind == FileKind::Table);
        let table_positions = tables.filter_map(|(at, file)| Some((file.number?, at))).collect();
        let (path, fs) = (path.to_owned(), pinned.into());
        Ok(Self { path, options, fs, files, table_positions, catalog })
    }

    /// The path that was opened.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// What the path is, unless it is a directory.
    pub fn lone_file(&self) -> Option<FileKind> {
        self.files.first().filter(|file| file.path == self.path).map(|file| file.kind)
    }

    /// The tables, logs and MANIFESTs that are there, those in `lost/` too.
    pub fn files(&self) -> &[FileInfo] {
        &self.files
    }

    fn input(&self, file: &FileInfo) -> Result<Input> {
        match file.kind {
            FileKind::Table => self.fs.open_table(&file.path),
            _ => Input::open(&*self.fs, file.path.clone()),
        }
    }

    fn files_of(&self, kind: FileKind) -> impl Iterator<Item = &FileInfo> {
        self.files.iter().filter(move |file| file.kind == kind)
    }

    /// The error for a call that does not apply to this path.
    fn is_not(&self, wanted: &str) -> Error {
        let found = self.lone_file().map_or("directory", FileKind::name);
        let message = format!("this is a {found}, not {wanted}");
        Error::new(ErrorKind::InvalidArgument, message).in_file(&self.path)
    }
}

impl fmt::Debug for Inspector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inspector").field("path", &self.path).finish_non_exhaustive()
    }
}
