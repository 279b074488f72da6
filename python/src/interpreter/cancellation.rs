//! Stopping a long call of the engine, which has no such notion, by failing its next file operation.
//!
//! The engine undoes or completes each operation whatever I/O fails, so this needs no care of its own.

use std::cell::OnceCell;
use std::ffi::OsString;
use std::io;
use std::panic::resume_unwind;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use stepwell::{FileSystem, OsFileSystem, ReadFile, WriteFile};

/// The words of the error with which a cancelled call fails.
const CANCELLED: &str = "the call was interrupted";

thread_local! {
    static OF_THIS_THREAD: OnceCell<Cancellation> = const { OnceCell::new() };
}

#[derive(Clone, Default)]
pub(crate) struct Cancellation(Arc<AtomicBool>);

impl Cancellation {
    /// A request then stops the current thread, and no other. Background work and other callers go on.
    pub(crate) fn bind_to_this_thread(self) {
        OF_THIS_THREAD.with(|slot| _ = slot.set(self));
    }

    pub(crate) fn request(&self) {
        self.0.store(true, Relaxed);
    }
}

fn check() -> io::Result<()> {
    let is_requested =
        |slot: &OnceCell<Cancellation>| slot.get().is_some_and(|it| it.0.load(Relaxed));
    match OF_THIS_THREAD.try_with(is_requested) {
        // Not `ErrorKind::Interrupted`, which asks for another try.
        Ok(true) => Err(io::Error::other(CANCELLED)),
        _ => Ok(()),
    }
}

pub(crate) fn is_cancellation(error: &stepwell::Error) -> bool {
    error.io_error().is_some_and(|cause| cause.to_string() == CANCELLED)
}

/// For an inspector, which opens all its files first and changes nothing.
pub(crate) fn unwind_if_requested() {
    if check().is_err() {
        resume_unwind(Box::new(CANCELLED));
    }
}

/// The operating system's files, of which a cancelled thread can open and create no more. It can
/// still remove them, to clear up.
#[derive(Default)]
pub(crate) struct CancellableFiles(OsFileSystem);

impl FileSystem for CancellableFiles {
    fn open(&self, path: &Path) -> io::Result<Box<dyn ReadFile>> {
        check()?;
        self.0.open(path)
    }
    fn open_mapped(&self, path: &Path) -> io::Result<Box<dyn ReadFile>> {
        check()?;
        self.0.open_mapped(path)
    }
    fn create(&self, path: &Path) -> io::Result<Box<dyn WriteFile>> {
        check()?;
        self.0.create(path)
    }
    fn create_log(&self, path: &Path) -> io::Result<Box<dyn WriteFile>> {
        check()?;
        self.0.create_log(path)
    }
    fn file_size(&self, path: &Path) -> io::Result<u64> {
        self.0.file_size(path)
    }
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.0.rename(from, to)
    }
    fn hard_link(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.0.hard_link(from, to)
    }
    fn copy_permissions(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.0.copy_permissions(from, to)
    }
    fn remove_file(&self, path: &Path) -> io::Result<()> {
        self.0.remove_file(path)
    }
    fn create_dir(&self, path: &Path) -> io::Result<()> {
        self.0.create_dir(path)
    }
    fn list(&self, path: &Path) -> io::Result<Vec<OsString>> {
        self.0.list(path)
    }
    fn sync_dir(&self, path: &Path) -> io::Result<()> {
        self.0.sync_dir(path)
    }
    fn remove_dir(&self, path: &Path) -> io::Result<()> {
        self.0.remove_dir(path)
    }
    fn canonicalize(&self, path: &Path) -> io::Result<PathBuf> {
        self.0.canonicalize(path)
    }
    fn lock(&self, path: &Path) -> io::Result<Box<dyn Send + Sync>> {
        self.0.lock(path)
    }
}
