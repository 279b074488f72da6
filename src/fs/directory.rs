//! A database's directory on a [`FileSystem`], with errors that name their file.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::interface::{FileSystem, ReadFile, WriteFile};
use crate::error::{Error, ErrorKind, Result};
use crate::format::file_name::{FileName, FileNumber};

#[derive(Clone)]
pub(crate) struct Directory {
    fs: Arc<dyn FileSystem>,
    path: PathBuf,
    /// The file whose owner and mode new files get.
    model: Option<PathBuf>,
}

fn named<T>(result: io::Result<T>, action: &str, path: &Path) -> Result<T> {
    result.map_err(|cause| Error::io(action, cause).in_file(path))
}

impl Directory {
    pub(crate) fn new(fs: Arc<dyn FileSystem>, path: impl Into<PathBuf>) -> Self {
        Self { fs, path: path.into(), model: None }
    }

    /// The same directory, in which [`create`](Self::create) copies the permissions of `model`.
    pub(crate) fn with_permissions_of(&self, model: PathBuf) -> Self {
        Self { model: Some(model), ..self.clone() }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn path_of(&self, name: impl Display) -> PathBuf {
        let name = name.to_string();
        let mut path = PathBuf::with_capacity(self.path.as_os_str().len() + 1 + name.len());
        path.extend([self.path.as_path(), name.as_ref()]);
        path
    }

    /// Where files go that recovery could not use and must not destroy.
    pub(crate) fn lost(&self) -> Self {
        self.child("lost")
    }

    pub(crate) fn child(&self, name: impl Display) -> Self {
        Self::new(self.fs.clone(), self.path_of(name))
    }

    /// Another directory on the same file system, at a path that the caller gave.
    pub(crate) fn elsewhere(&self, path: &Path) -> Result<Self> {
        if path.as_os_str().is_empty() {
            return Err(Error::new(ErrorKind::InvalidArgument, "the path is empty"));
        }
        Ok(Self::new(self.fs.clone(), path))
    }

    pub(crate) fn link_from(&self, source: &Self, name: FileName) -> Result<()> {
        let path = self.path_of(name);
        named(self.fs.hard_link(&source.path_of(name), &path), "link", &path)
    }

    fn parent(&self) -> Option<Self> {
        let parent = self.path.parent()?;
        let parent = if parent.as_os_str().is_empty() { Path::new(".") } else { parent };
        (parent != self.path).then(|| Self::new(self.fs.clone(), parent))
    }

    /// `None` if the directory does not exist.
    pub(crate) fn list(&self) -> Result<Option<Listing>> {
        match self.fs.list(&self.path) {
            Ok(names) => Ok(Some(Listing::new(names))),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(cause) if cause.kind() == io::ErrorKind::NotADirectory => {
                let message = "this is a file, and a database is a directory";
                Err(Error::new(ErrorKind::NotADatabase, message).in_file(&self.path))
            }
            Err(cause) => named(Err(cause), "list the directory", &self.path),
        }
    }

    /// Creates the directory and its missing ancestors, so that they survive a power cut.
    pub(crate) fn create_all(&self) -> Result<()> {
        use io::ErrorKind::{PermissionDenied, ReadOnlyFilesystem};
        self.create_unsynced()?;
        // An ancestor that is there already may be as new: made by the caller, or by an attempt
        // that was killed.
        for ancestor in std::iter::successors(self.parent(), Self::parent) {
            match ancestor.sync() {
                // A service is often given a directory whose ancestors are not its own.
                Err(error) if error.is_io(PermissionDenied) || error.is_io(ReadOnlyFilesystem) => {}
                synced => synced?,
            }
        }
        Ok(())
    }

    fn create_unsynced(&self) -> Result<()> {
        let mut created = self.fs.create_dir(&self.path);
        if let (Err(cause), Some(parent)) = (&created, self.parent())
            && cause.kind() == io::ErrorKind::NotFound
        {
            parent.create_unsynced()?;
            created = self.fs.create_dir(&self.path);
        }
        match created {
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => Ok(()),
            created => named(created, "create the directory", &self.path),
        }
    }

    #[track_caller]
    pub(crate) fn sync(&self) -> Result<()> {
        named(self.fs.sync_dir(&self.path), "sync the directory", &self.path)
    }

    pub(crate) fn remove_if_empty(&self) -> Result<()> {
        match self.list()? {
            Some(listing) if listing.files.is_empty() && listing.strangers.is_empty() => {
                named(self.fs.remove_dir(&self.path), "remove the directory", &self.path)
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn lock(&self) -> Result<Box<dyn Send + Sync>> {
        let path = self.path_of(FileName::Lock);
        match self.fs.lock(&path) {
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => {
                let message = "the database is in use by another handle or process";
                Err(Error::new(ErrorKind::Locked, message).in_file(path))
            }
            locked => named(locked, "lock", &path),
        }
    }

    pub(crate) fn open(&self, name: impl Display) -> Result<Input> {
        Input::open(&*self.fs, self.path_of(name))
    }

    pub(crate) fn open_mapped(&self, name: FileName) -> Result<Input> {
        let path = self.path_of(name);
        Input::new(self.fs.open_mapped(&path), path)
    }

    pub(crate) fn size_of(&self, name: impl Display) -> Result<u64> {
        let path = self.path_of(name);
        named(self.fs.file_size(&path), "read the size", &path)
    }

    pub(crate) fn create(&self, name: impl Display) -> Result<Output> {
        let path = self.path_of(name);
        let output = Output::new(self.fs.create(&path), path)?;
        if let Some(model) = &self.model {
            self.copy_permissions(model, &output.path)?;
        }
        Ok(output)
    }

    pub(crate) fn create_log(&self, number: FileNumber) -> Result<Output> {
        let path = self.path_of(FileName::Log(number));
        Output::new(self.fs.create_log(&path), path)
    }

    pub(crate) fn rename(&self, from: impl Display, to: impl Display) -> Result<()> {
        let from = self.path_of(from);
        named(self.fs.rename(&from, &self.path_of(&to)), &format!("rename it to {to}"), &from)
    }

    pub(crate) fn copy_permissions(&self, from: &Path, to: &Path) -> Result<()> {
        named(self.fs.copy_permissions(from, to), "set the owner and mode", to)
    }

    /// Succeeds if the file is gone already.
    pub(crate) fn remove(&self, name: impl Display) -> Result<()> {
        let path = self.path_of(name);
        match self.fs.remove_file(&path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(()),
            removed => named(removed, "remove", &path),
        }
    }

    /// Removes a file that nothing needs. If that fails, the next open tries again.
    pub(crate) fn discard(&self, name: impl Display) {
        if let Err(error) = self.remove(name) {
            log::warn!("{error}");
        }
    }

    /// Gives a file a second, durable name in `lost/`, and returns it. Nothing there is replaced.
    pub(crate) fn keep_in_lost(&self, name: FileName) -> Result<PathBuf> {
        let lost = self.lost();
        lost.create_all()?;
        let source = self.path_of(name);
        let mut target = lost.path_of(name);
        for attempt in 2.. {
            match self.link_or_copy(&source, &target) {
                Err(error) if error.is_io(io::ErrorKind::AlreadyExists) => {
                    target = lost.path.join(format!("{attempt}-{name}"));
                }
                kept => {
                    kept?;
                    break;
                }
            }
        }
        lost.sync()?;
        Ok(target)
    }

    fn link_or_copy(&self, source: &Path, target: &Path) -> Result<()> {
        if self.fs.hard_link(source, target).is_ok() {
            return Ok(());
        }
        let input = Input::open(&*self.fs, source.to_owned())?;
        input.copy_to(Output::new(self.fs.create(target), target.to_owned())?, |_| ())
    }
}

/// What a directory held when it was listed.
#[derive(Default)]
pub(crate) struct Listing {
    pub(crate) files: BTreeSet<FileName>,
    pub(crate) strangers: Vec<OsString>,
}

impl Listing {
    fn new(names: Vec<OsString>) -> Self {
        let (mut files, mut strangers) = (Vec::with_capacity(names.len()), Vec::new());
        for name in names {
            match FileName::parse(&name) {
                Some(file) => files.push(file),
                None => strangers.push(name),
            }
        }
        files.sort_unstable();
        strangers.sort();
        Self { files: files.into_iter().collect(), strangers }
    }

    /// In rising order.
    pub(crate) fn logs(&self) -> impl Iterator<Item = FileNumber> {
        self.files.iter().filter_map(|name| match name {
            FileName::Log(number) => Some(*number),
            _ => None,
        })
    }

    /// The table of that number, under whichever suffix it has.
    pub(crate) fn table(&self, number: FileNumber) -> Option<FileName> {
        let names = [FileName::Table(number), FileName::OldTable(number)];
        names.into_iter().find(|name| self.files.contains(name))
    }

    /// Whether anything is here but a database's files and what systems put in empty directories.
    pub(crate) fn has_other_files(&self) -> bool {
        let harmless = ["lost", "lost+found", ".DS_Store", ".gitkeep", "Thumbs.db", "desktop.ini"];
        self.strangers.iter().any(|name| !harmless.iter().any(|known| name == known))
    }

    pub(crate) fn highest_number(&self) -> FileNumber {
        self.files.iter().filter_map(|name| name.number()).max().unwrap_or_default()
    }
}

/// A file being read. Clones share it.
#[derive(Clone)]
pub(crate) struct Input {
    file: Arc<dyn ReadFile>,
    path: PathBuf,
}

impl Input {
    pub(crate) fn open(fs: &dyn FileSystem, path: PathBuf) -> Result<Self> {
        Self::new(fs.open(&path), path)
    }

    pub(crate) fn new(opened: io::Result<Box<dyn ReadFile>>, path: PathBuf) -> Result<Self> {
        match opened {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Err(Error::missing(path)),
            opened => Ok(Self { file: named(opened, "open", &path)?.into(), path }),
        }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn file(&self) -> &Arc<dyn ReadFile> {
        &self.file
    }

    pub(crate) fn identity(&self) -> Option<u128> {
        self.file.identity()
    }

    /// False if the two were opened by different names, or the file system tells them apart.
    pub(crate) fn may_be_same_file(&self, other: &Self) -> bool {
        self.path == other.path && self.identity() == other.identity()
    }

    pub(crate) fn size(&self) -> Result<u64> {
        named(self.file.size(), "read the size", &self.path)
    }

    #[inline]
    pub(crate) fn mapping(&self) -> Option<&[u8]> {
        self.file.mapping()
    }

    pub(crate) fn for_each_chunk(&self, mut visit: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let (mut buffer, mut offset) = (vec![0; 256 << 10], 0);
        loop {
            match self.read_at(&mut buffer, offset)? {
                0 => return Ok(()),
                len => {
                    visit(&buffer[..len])?;
                    offset += len as u64;
                }
            }
        }
    }

    /// Makes a synced copy, and shows `observe` the bytes on the way.
    pub(crate) fn copy_to(&self, mut output: Output, mut observe: impl FnMut(&[u8])) -> Result<()> {
        self.for_each_chunk(|chunk| {
            observe(chunk);
            output.append(chunk)
        })?;
        output.sync()
    }

    /// Fills `buffer`, except at the end of the file.
    pub(crate) fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<usize> {
        let mut filled = 0;
        while filled < buffer.len() {
            let at = offset + filled as u64;
            match self.file.read_at(&mut buffer[filled..], at) {
                Ok(0) => break,
                Ok(len) => filled += len,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return Err(Error::io("read", cause).at(&self.path, at)),
            }
        }
        Ok(filled)
    }
}

/// A file being written.
pub(crate) struct Output {
    file: Box<dyn WriteFile>,
    path: PathBuf,
}

impl Output {
    fn new(created: io::Result<Box<dyn WriteFile>>, path: PathBuf) -> Result<Self> {
        Ok(Self { file: named(created, "create", &path)?, path })
    }

    #[inline]
    pub(crate) fn append(&mut self, bytes: &[u8]) -> Result<()> {
        named(self.file.append(bytes), "write", &self.path)
    }

    #[track_caller]
    pub(crate) fn sync(&mut self) -> Result<()> {
        named(self.file.sync(), "sync", &self.path)
    }

    pub(crate) fn trim(&mut self) -> Result<()> {
        named(self.file.trim(), "trim", &self.path)
    }

    pub(crate) fn appends_in_memory(&self) -> bool {
        self.file.appends_in_memory()
    }
}
