//! A tree's directory and its open files. Every error of theirs names the file and the action.

use std::fmt::Display;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use stepwell::{Error, ErrorKind, ReadFile, Result, WriteFile};

use super::interface::{PageFile, PageFileSystem};
use super::name::{FileName, Segment};
use crate::error;

/// Makes one call of the file system. `action` completes the sentence "cannot ...".
///
/// A panic becomes an error, so that it leaves no other thread waiting. Syncs do not come through
/// here, since the closure would hide their line from the file system: see [`sync!`].
fn call<T>(action: &str, path: &Path, call: impl FnOnce() -> io::Result<T>) -> Result<T> {
    let Ok(result) = catch_unwind(AssertUnwindSafe(call)) else {
        let message = format!("cannot {action}: the file system panicked");
        return Err(error::in_file(ErrorKind::Panicked, message, path));
    };
    named(action, path, result)
}

fn named<T>(action: &str, path: &Path, result: io::Result<T>) -> Result<T> {
    result.map_err(|cause| {
        let message = format!("cannot {action}: {cause}");
        Error::from_parts(ErrorKind::Io, message, Some(path), None, Some(cause))
    })
}

/// Syncs a file or a directory, and turns a panic into an error. The file system sees the line on
/// which this stands as its caller, by which tests leave out one sync at a time.
macro_rules! sync {
    ($target:expr) => {{
        let sync = std::panic::AssertUnwindSafe(|| $target.sync_unguarded());
        std::panic::catch_unwind(sync).unwrap_or_else(|_| Err($crate::error::sync_panicked()))
    }};
}
pub(crate) use sync;

fn cause(error: &Error) -> Option<io::ErrorKind> {
    error.io_error().map(io::Error::kind)
}

fn unless_missing<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if cause(&error) == Some(io::ErrorKind::NotFound) => Ok(None),
        result => result.map(Some),
    }
}

#[derive(Clone)]
pub(crate) struct Directory {
    fs: Arc<dyn PageFileSystem>,
    /// As it was given, for errors.
    path: PathBuf,
    /// For calls.
    location: PathBuf,
}

/// The names in a directory.
#[derive(Default)]
pub(crate) struct Listing {
    /// In order.
    pub(crate) files: Vec<FileName>,
    pub(crate) strangers: Vec<String>,
}

impl Listing {
    pub(crate) fn segments(&self) -> impl Iterator<Item = Segment> {
        self.files.iter().filter_map(|name| name.segment())
    }
}

impl Directory {
    pub(crate) fn new(fs: Arc<dyn PageFileSystem>, path: &Path) -> Self {
        Self { fs, path: path.into(), location: path.into() }
    }

    /// The same directory whatever becomes of the working directory, or of a link on the way.
    pub(crate) fn anchored(mut self) -> Self {
        if let Ok(location) = call("resolve", &self.path, || self.fs.canonicalize(&self.location)) {
            self.location = location;
        }
        self
    }

    pub(crate) fn subdirectory(&self, name: &str) -> Self {
        Self { fs: self.fs.clone(), path: self.path.join(name), location: self.location.join(name) }
    }

    fn parent(&self) -> Option<Self> {
        let parent = self.location.parent()?;
        let parent = if parent.as_os_str().is_empty() { Path::new(".") } else { parent };
        (parent != self.location).then(|| Self::new(self.fs.clone(), parent))
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn path_of(&self, name: impl Display) -> PathBuf {
        self.path.join(name.to_string())
    }

    fn on_file<T>(
        &self,
        action: &str,
        name: impl Display,
        work: impl FnOnce(&Path) -> io::Result<T>,
    ) -> Result<T> {
        call(action, &self.path_of(&name), || work(&self.location.join(name.to_string())))
    }

    /// A directory that is missing has no names.
    pub(crate) fn list(&self) -> Result<Listing> {
        let names = match call("list the directory", &self.path, || self.fs.list(&self.location)) {
            Err(error) if cause(&error) == Some(io::ErrorKind::NotADirectory) => {
                let message = "this is a file, and a database is a directory";
                return Err(error::in_file(ErrorKind::NotADatabase, message, &self.path));
            }
            names => unless_missing(names)?.unwrap_or_default(),
        };
        let mut listing = Listing::default();
        for name in names {
            let name = name.to_string_lossy();
            match FileName::parse(&name) {
                Some(name) => listing.files.push(name),
                None => listing.strangers.push(name.into_owned()),
            }
        }
        listing.files.sort();
        Ok(listing)
    }

    /// Creates the directory and its ancestors, where they are missing.
    pub(crate) fn create(&self) -> Result<()> {
        let create =
            || call("create the directory", &self.path, || self.fs.create_dir(&self.location));
        let mut created = create();
        if let (Err(error), Some(parent)) = (&created, self.parent())
            && cause(error) == Some(io::ErrorKind::NotFound)
        {
            parent.create()?;
            created = create();
        }
        match created {
            Err(error) if cause(&error) == Some(io::ErrorKind::AlreadyExists) => Ok(()),
            created => created,
        }
    }

    /// Makes the directory's own name durable, and those of its ancestors.
    pub(crate) fn sync_ancestors(&self) -> Result<()> {
        use io::ErrorKind::{PermissionDenied, ReadOnlyFilesystem};
        for ancestor in std::iter::successors(self.parent(), Self::parent) {
            match sync!(ancestor) {
                // A service is often given a directory whose ancestors are not its own.
                Err(error)
                    if matches!(cause(&error), Some(PermissionDenied | ReadOnlyFilesystem)) => {}
                synced => synced?,
            }
        }
        Ok(())
    }

    #[track_caller]
    pub(crate) fn sync_unguarded(&self) -> Result<()> {
        named("sync the directory", &self.path, self.fs.sync_dir(&self.location))
    }

    /// A link, a mount point or a directory with other files in it stays.
    pub(crate) fn remove_if_empty(&self) {
        let _ = call("remove the directory", &self.path, || self.fs.remove_dir(&self.location));
    }

    pub(crate) fn lock(&self) -> Result<Box<dyn Send + Sync>> {
        self.on_file("lock", FileName::Lock, |path| self.fs.lock(path)).map_err(|error| {
            if cause(&error) != Some(io::ErrorKind::WouldBlock) {
                return error;
            }
            let message = "the database is in use by another handle or process";
            error::in_file(ErrorKind::Locked, message, &self.path)
        })
    }

    pub(crate) fn size_of(&self, name: FileName) -> Result<u64> {
        let size = self.on_file("find the size", name, |path| self.fs.file_size(path));
        Ok(unless_missing(size)?.unwrap_or(0))
    }

    pub(crate) fn missing(&self, name: FileName) -> Error {
        error::in_file(ErrorKind::MissingFile, "the file is missing", &self.path_of(name))
    }

    pub(crate) fn open_if_present(&self, name: FileName) -> Result<Option<InputFile>> {
        let file = unless_missing(self.on_file("open", name, |path| self.fs.open(path)))?;
        Ok(file.map(|file| InputFile { file, path: self.path_of(name) }))
    }

    pub(crate) fn open(&self, name: FileName) -> Result<InputFile> {
        self.open_if_present(name)?.ok_or_else(|| self.missing(name))
    }

    pub(crate) fn open_in_place(&self, name: FileName) -> Result<InPlaceFile> {
        let file = unless_missing(self.on_file("open", name, |path| self.fs.open_in_place(path)))?;
        let file = file.ok_or_else(|| self.missing(name))?;
        Ok(InPlaceFile { file, path: self.path_of(name) })
    }

    /// Creates an empty file, in place of any that has the name.
    pub(crate) fn create_file(&self, name: impl Display) -> Result<OutputFile> {
        self.remove(&name)?;
        let file = self.on_file("create", &name, |path| self.fs.create(path))?;
        Ok(OutputFile { file, path: self.path_of(name) })
    }

    pub(crate) fn create_segment(&self, segment: Segment) -> Result<OutputFile> {
        let name = FileName::Redo(segment);
        let file = self.on_file("create", name, |path| self.fs.create_log(path))?;
        Ok(OutputFile { file, path: self.path_of(name) })
    }

    pub(crate) fn rename(&self, from: FileName, to: FileName) -> Result<()> {
        let to = self.location.join(to.to_string());
        self.on_file("rename", from, |from| self.fs.rename(from, &to))
    }

    /// It is no error if the file is missing.
    pub(crate) fn remove(&self, name: impl Display) -> Result<()> {
        unless_missing(self.on_file("remove", name, |path| self.fs.remove_file(path))).map(drop)
    }
}

/// Fills `buffer`, unless the file ends first. Returns how many bytes that gave.
fn read_fully(file: &dyn ReadFile, path: &Path, buffer: &mut [u8], offset: u64) -> Result<usize> {
    call("read", path, || {
        let mut filled = 0;
        while filled < buffer.len() {
            match file.read_at(&mut buffer[filled..], offset + filled as u64) {
                Ok(0) => break,
                Ok(len) => filled += len,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return Err(cause),
            }
        }
        Ok(filled)
    })
}

pub(crate) struct InputFile {
    file: Box<dyn ReadFile>,
    pub(crate) path: PathBuf,
}

impl InputFile {
    pub(crate) fn size(&self) -> Result<u64> {
        call("find the size", &self.path, || self.file.size())
    }

    pub(crate) fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<usize> {
        read_fully(&*self.file, &self.path, buffer, offset)
    }

    pub(crate) fn read_all(&self) -> Result<Vec<u8>> {
        let mut bytes = call("read", &self.path, || {
            let size = usize::try_from(self.file.size()?).unwrap_or(usize::MAX);
            let mut bytes = Vec::new();
            bytes.try_reserve_exact(size)?;
            bytes.resize(size, 0);
            Ok(bytes)
        })?;
        let len = self.read_at(&mut bytes, 0)?;
        bytes.truncate(len);
        Ok(bytes)
    }
}

pub(crate) struct InPlaceFile {
    file: Box<dyn PageFile>,
    pub(crate) path: PathBuf,
}

impl InPlaceFile {
    pub(crate) fn size(&self) -> Result<u64> {
        call("find the size", &self.path, || self.file.size())
    }

    pub(crate) fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<usize> {
        read_fully(&*self.file, &self.path, buffer, offset)
    }

    pub(crate) fn write_at(&self, bytes: &[u8], offset: u64) -> Result<()> {
        call("write", &self.path, || self.file.write_at(bytes, offset))
    }

    #[track_caller]
    pub(crate) fn sync_unguarded(&self) -> Result<()> {
        named("sync", &self.path, self.file.sync())
    }
}

pub(crate) struct OutputFile {
    file: Box<dyn WriteFile>,
    path: PathBuf,
}

impl OutputFile {
    pub(crate) fn append(&mut self, bytes: &[u8]) -> Result<()> {
        call("write", &self.path, || self.file.append(bytes))
    }

    #[track_caller]
    pub(crate) fn sync_unguarded(&mut self) -> Result<()> {
        named("sync", &self.path, self.file.sync())
    }

    /// See [`WriteFile::sync_handle`].
    pub(crate) fn sync_handle(&self) -> Option<Self> {
        let file = call("open", &self.path, || Ok(self.file.sync_handle())).ok()??;
        Some(Self { file, path: self.path.clone() })
    }
}
