//! How an [`Inspector`] reads.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::{Finding, Inspector, view};
use crate::error::Result;
use crate::fs::{Directory, FileSystem, OsFileSystem};

pub(super) type Sink<T> = Arc<dyn Fn(T) + Send + Sync>;

/// How to open an [`Inspector`].
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path();
/// # stepwell::Db::open(path)?.put("key", "value")?;
/// let options = stepwell::inspect::Options::new().on_finding(|finding| eprintln!("{finding}"));
/// assert_eq!(options.open(path)?.verify()?.faults, 0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Options {
    pub(super) fs: Arc<dyn FileSystem>,
    pub(super) salvage: bool,
    pub(super) plain_keys: bool,
    pub(super) findings: Sink<Finding>,
    pub(super) progress: Sink<u64>,
    /// How many bytes of records are sorted in memory at a time.
    pub(super) sort_memory: usize,
}

impl Options {
    /// The defaults: the operating system's files, and no salvage.
    pub fn new() -> Self {
        Self {
            fs: Arc::new(OsFileSystem::new()),
            salvage: false,
            plain_keys: false,
            findings: Arc::new(|finding| ::log::warn!("{finding}")),
            progress: Arc::new(|_| {}),
            sort_memory: 32 << 20,
        }
    }

    /// Opens a database's directory, or one table, log or MANIFEST.
    ///
    /// Damage does not make this fail. It shows in the calls that need the damaged file.
    ///
    /// # Errors
    ///
    /// [`NotFound`](crate::ErrorKind::NotFound), [`NotADatabase`](crate::ErrorKind::NotADatabase) and
    /// [`OtherEngine`](crate::ErrorKind::OtherEngine) for a path that holds none of those, and
    /// [`Io`](crate::ErrorKind::Io).
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Inspector> {
        Inspector::new(self.clone(), path.as_ref())
    }

    /// Whether `path` is a directory with a database's files in it, healthy or not.
    pub fn is_database(&self, path: impl AsRef<Path>) -> bool {
        let listing = Directory::new(self.fs.clone(), path.as_ref()).list();
        listing.is_ok_and(|listing| listing.as_ref().is_some_and(view::holds_database))
    }

    /// Reads around damage, a missing MANIFEST or a table's lost index, and reports what was
    /// skipped. Where a newer record is lost, an older or deleted value takes its place.
    pub fn salvage(mut self, salvage: bool) -> Self {
        self.salvage = salvage;
        self
    }

    /// Takes the keys of a lone table as they are stored, even if each seems to end in a sequence
    /// number. Without this, a table that is not part of a database is detected by its keys.
    pub fn plain_keys(mut self, plain: bool) -> Self {
        self.plain_keys = plain;
        self
    }

    /// Where the files are.
    pub fn file_system(mut self, file_system: impl FileSystem) -> Self {
        self.fs = Arc::new(file_system);
        self
    }

    /// Receives each [`Finding`]. By default they go to the `log` crate.
    pub fn on_finding(mut self, sink: impl Fn(Finding) + Send + Sync + 'static) -> Self {
        self.findings = Arc::new(sink);
        self
    }

    /// Receives the length of each read from a file. Some files are read more than once.
    pub fn on_progress(mut self, sink: impl Fn(u64) + Send + Sync + 'static) -> Self {
        self.progress = Arc::new(sink);
        self
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options")
            .field("salvage", &self.salvage)
            .field("plain_keys", &self.plain_keys)
            .finish_non_exhaustive()
    }
}
