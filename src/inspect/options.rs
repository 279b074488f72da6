//! How an inspector reads.

use std::fmt;
use std::sync::Arc;

use super::finding::{Finding, FindingSink};
use crate::comparator::{Comparator, KeyOrder};
use crate::fs::{FileSystem, OsFileSystem};

pub(super) type ProgressSink = Arc<dyn Fn(u64) + Send + Sync>;

/// How to open an [`Inspector`](super::Inspector).
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path();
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
    pub(super) order: KeyOrder,
    pub(super) findings: FindingSink,
    pub(super) progress: ProgressSink,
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
            order: KeyOrder::Bytewise,
            findings: Arc::new(|finding| ::log::warn!("{finding}")),
            progress: Arc::new(|_| {}),
            sort_memory: 32 << 20,
        }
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

    /// Gives pairs and history in this order where the MANIFEST names it, and takes keys that it
    /// calls equal for one key. Ranges still go by the keys' bytes. `verify` checks the tables
    /// against it.
    pub fn comparator(mut self, comparator: impl Comparator) -> Self {
        self.order = KeyOrder::Custom(Arc::new(comparator));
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
