//! How a tree is opened.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use stepwell::OsFileSystem;

use crate::fs::{Directory, PageFileSystem};
use crate::page::PAGE_SIZE;

/// The settings for opening a [`Tree`](crate::Tree). None of them is stored, so each open may choose anew.
#[derive(Clone)]
#[must_use]
pub struct Options {
    cache_size: usize,
    pub(crate) log_size: u64,
    pub(crate) create_if_missing: Option<bool>,
    pub(crate) error_if_exists: bool,
    pub(crate) read_only: bool,
    pub(crate) paranoid_checks: bool,
    file_system: Arc<dyn PageFileSystem>,
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self {
            cache_size: 64 << 20,
            log_size: 64 << 20,
            create_if_missing: None,
            error_if_exists: false,
            read_only: false,
            paranoid_checks: false,
            file_system: Arc::new(OsFileSystem::new()),
        }
    }

    /// The size of the buffer pool, by default 64 MiB. It is filled as pages are needed. Values outside
    /// 256 KiB to 256 GiB count as the nearer of the two.
    pub fn cache_size(mut self, bytes: usize) -> Self {
        self.cache_size = bytes;
        self
    }

    /// How much redo log starts a checkpoint, by default 64 MiB. Writers wait at twice as much, which
    /// bounds the time and the memory that a recovery takes. Values outside 64 KiB to 64 GiB count as
    /// the nearer of the two.
    pub fn log_size(mut self, bytes: u64) -> Self {
        self.log_size = bytes.clamp(64 << 10, 64 << 30);
        self
    }

    /// Whether a tree is created in a directory that is missing or empty. By default it is.
    /// Saying `true` also allows that beside the files of another program.
    pub fn create_if_missing(mut self, create: bool) -> Self {
        self.create_if_missing = Some(create);
        self
    }

    /// Whether to fail with [`AlreadyExists`](crate::ErrorKind::AlreadyExists) if there is a tree already.
    pub fn error_if_exists(mut self, refuse: bool) -> Self {
        self.error_if_exists = refuse;
        self
    }

    /// Opens the tree as it is now, with no lock and without changing a file, also beside a writer.
    ///
    /// Pages are changed in place. So once that writer has overwritten one that a read needs, the read
    /// fails with [`Stale`](crate::ErrorKind::Stale), and only a new handle can answer it.
    pub fn read_only(mut self, read_only: bool) -> Self {
        self.read_only = read_only;
        self
    }

    /// Whether to refuse a tree whose redo log is damaged. By default it opens with the writes before
    /// the damage where that is possible, and [reports](crate::Tree::recovery_report) the rest.
    pub fn paranoid_checks(mut self, refuse: bool) -> Self {
        self.paranoid_checks = refuse;
        self
    }

    /// Where the files are. By default that is the operating system's file system.
    pub fn file_system(mut self, file_system: impl PageFileSystem) -> Self {
        self.file_system = Arc::new(file_system);
        self
    }

    pub(crate) fn directory(&self, path: &Path) -> Directory {
        Directory::new(self.file_system.clone(), path)
    }

    pub(crate) fn pool_pages(&self) -> usize {
        (self.cache_size / PAGE_SIZE).clamp(16, 1 << 24)
    }

    /// How many pages share the syncs that writing any takes. They come from the pool's old list.
    pub(crate) fn batch_len(&self) -> usize {
        (self.pool_pages() / 4).min(256)
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options")
            .field("cache_size", &self.cache_size)
            .field("log_size", &self.log_size)
            .field("create_if_missing", &self.create_if_missing)
            .field("error_if_exists", &self.error_if_exists)
            .field("read_only", &self.read_only)
            .field("paranoid_checks", &self.paranoid_checks)
            .finish_non_exhaustive()
    }
}
