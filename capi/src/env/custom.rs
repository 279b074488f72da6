//! The engine's file system, over an env of the caller's.
//!
//! Such an env was written for LevelDB, and is trusted with no more than LevelDB needs of it. It may
//! have no directories, report a missing file as an I/O error, and count a header of its own in a
//! file's size. And it may be out of reach for a while, when it can only deny that anything exists.

use std::collections::HashSet;
use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use stepwell::{FileSystem, ReadFile, WriteFile};

use super::custom_file::{Output, StreamInput, TableInput};
use super::directory_sync::sync_dir_if_reachable;
use super::mode::Mode;
use super::session::Session;

pub(super) struct CustomFiles {
    session: Arc<Session>,
    /// An env cannot say that a path is a file: it may fail to list it, or list nothing.
    known_file: Option<PathBuf>,
    /// The directories in which a lock has been taken, and which therefore exist.
    known_dirs: Mutex<HashSet<PathBuf>>,
}

fn has_suffix(path: &Path, suffixes: &[&str]) -> bool {
    path.extension().is_some_and(|suffix| suffixes.iter().any(|known| suffix == *known))
}

fn is_table(path: &Path) -> bool {
    has_suffix(path, &["ldb", "sst"])
}

fn parent_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The engine acts on `NotFound`: it calls the database damaged, or starts a new one.
fn as_missing_if(is_missing: bool, cause: io::Error) -> io::Error {
    let kind = if is_missing { ErrorKind::NotFound } else { ErrorKind::Other };
    match cause.into_inner() {
        Some(inner) => io::Error::new(kind, inner),
        None => kind.into(),
    }
}

impl CustomFiles {
    pub(super) fn new(session: Arc<Session>) -> Self {
        Self { session, known_file: None, known_dirs: Mutex::default() }
    }

    pub(super) fn knowing_file(self, path: &Path) -> Self {
        Self { known_file: Some(path.to_owned()), ..self }
    }

    fn known_dirs(&self) -> MutexGuard<'_, HashSet<PathBuf>> {
        self.known_dirs.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A failure is that of a missing file if the env says so, or lists its directory without it.
    fn classify<T>(&self, outcome: io::Result<T>, path: &Path) -> io::Result<T> {
        let Err(cause) = outcome else { return outcome };
        let is_unlisted = || match self.session.list(parent_of(path)) {
            Ok(names) => !names.iter().any(|name| Some(&**name) == path.file_name()),
            Err(cause) => cause.kind() == ErrorKind::NotFound,
        };
        let is_missing =
            !self.session.exists(path)? && (cause.kind() == ErrorKind::NotFound || is_unlisted());
        Err(as_missing_if(is_missing, cause))
    }

    fn open_table(&self, path: &Path) -> io::Result<TableInput> {
        let stated_size = self.classify(self.session.file_size(path), path)?;
        let file = self.classify(self.session.open(path, Mode::Random), path)?;
        TableInput::new(file, stated_size).map_err(|cause| as_missing_if(false, cause))
    }
}

impl FileSystem for CustomFiles {
    fn open(&self, path: &Path) -> io::Result<Box<dyn ReadFile>> {
        if is_table(path) {
            return Ok(Box::new(self.open_table(path)?));
        }
        let file = self.classify(self.session.open(path, Mode::Sequential), path)?;
        Ok(Box::new(StreamInput::new(self.session.clone(), path, file)))
    }

    fn create(&self, path: &Path) -> io::Result<Box<dyn WriteFile>> {
        if self.session.exists(path)? {
            return Err(ErrorKind::AlreadyExists.into());
        }
        let file = self.session.open(path, Mode::Truncate)?;
        let is_written_once = is_table(path) || has_suffix(path, &["dbtmp"]);
        Ok(Box::new(Output::new(file, is_written_once)))
    }

    fn file_size(&self, path: &Path) -> io::Result<u64> {
        if is_table(path) {
            return self.open_table(path)?.size();
        }
        self.classify(self.session.file_size(path), path)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.classify(self.session.rename(from, to), from)
    }

    fn remove_file(&self, path: &Path) -> io::Result<()> {
        self.classify(self.session.remove_file(path), path)
    }

    /// LevelDB ignores a failure, so an env may have no directories. One that matters shows again
    /// at the first file.
    fn create_dir(&self, path: &Path) -> io::Result<()> {
        match self.session.create_dir(path) {
            Err(_) if self.session.exists(path)? => Err(ErrorKind::AlreadyExists.into()),
            Err(cause) if cause.kind() == ErrorKind::NotFound && path.file_name().is_some() => {
                let _ = self.create_dir(parent_of(path));
                let _ = self.session.create_dir(path);
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn list(&self, path: &Path) -> io::Result<Vec<OsString>> {
        if self.known_file.as_deref() == Some(path) {
            return Err(ErrorKind::NotADirectory.into());
        }
        let mut names = match self.session.list(path) {
            Ok(names) if names.iter().any(|name| name == "CURRENT") => names,
            Ok(_) if self.session.exists(&path.join("CURRENT"))? => {
                return Err(io::Error::other("the env has a CURRENT there, and does not list it"));
            }
            Ok(names) => names,
            Err(cause) => {
                // To take a directory for missing would start a new database over the old. The engine
                // lists it again under the lock, and from there on only the env's own word counts.
                let may_be_missing =
                    cause.kind() == ErrorKind::NotFound || !self.known_dirs().contains(path);
                let is_missing = may_be_missing
                    && !self.session.exists(path)?
                    && !self.session.exists(&path.join("CURRENT"))?;
                return Err(as_missing_if(is_missing, cause));
            }
        };
        names.retain(|name| name != "." && name != "..");
        Ok(names)
    }

    /// An env has no call for this. Most keep their files where the path says.
    fn sync_dir(&self, path: &Path) -> io::Result<()> {
        sync_dir_if_reachable(path)
    }

    fn remove_dir(&self, path: &Path) -> io::Result<()> {
        // As in `create_dir`.
        let _ = self.session.remove_dir(path);
        Ok(())
    }

    fn lock(&self, path: &Path) -> io::Result<Box<dyn Send + Sync>> {
        match self.session.open(path, Mode::Lock) {
            Ok(lock) => {
                self.known_dirs().insert(parent_of(path).to_owned());
                Ok(Box::new(lock))
            }
            // How LevelDB's envs, and ours, say that it is held.
            Err(cause) if cause.to_string().starts_with("lock ") => {
                Err(ErrorKind::WouldBlock.into())
            }
            Err(cause) => Err(cause),
        }
    }
}
