//! A database's directory on a [`FileSystem`], with errors that name their file.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::anchor::Anchor;
use super::file::{Input, Output, named};
use super::interface::FileSystem;
use crate::error::{Error, ErrorKind, Result};
use crate::format::file_name::{FileName, FileNumber, TableSuffix, is_of_changes};
use crate::process::Process;

#[derive(Clone)]
pub(crate) struct Directory {
    fs: Arc<dyn FileSystem>,
    /// As the caller gave it.
    path: PathBuf,
    anchor: Arc<Anchor>,
    has_plain_logs: bool,
    /// The file whose owner and mode new files get.
    model: Option<PathBuf>,
}

impl Directory {
    /// A relative path is taken from the working directory of this moment.
    pub(crate) fn new(fs: Arc<dyn FileSystem>, path: impl Into<PathBuf>) -> Self {
        Process::watch_forks();
        let path: PathBuf = path.into();
        let anchor =
            if path.is_absolute() { Anchor::default() } else { Anchor::at_working_directory(&*fs) };
        Self { fs, path, anchor: Arc::new(anchor), has_plain_logs: false, model: None }
    }

    /// Like [`new`](Self::new), for a path that the caller gave.
    pub(crate) fn at(fs: Arc<dyn FileSystem>, path: &Path) -> Result<Self> {
        if path.as_os_str().is_empty() {
            return Err(Error::new(ErrorKind::InvalidArgument, "the path is empty"));
        }
        Ok(Self::new(fs, path))
    }

    /// The same directory, which stays the same if a symbolic link to it is changed.
    pub(crate) fn with_links_resolved(&self) -> Self {
        Self { anchor: Arc::new(Anchor::at(&*self.fs, &self.path)), ..self.clone() }
    }

    /// The same directory, whose logs are created as ordinary files.
    pub(crate) fn with_plain_logs(self) -> Self {
        Self { has_plain_logs: true, ..self }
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
        self.related(self.path_of(name))
    }

    /// A directory whose path was derived from this one's.
    pub(crate) fn related(&self, path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), model: None, ..self.clone() }
    }

    /// What to give the file system, for a path that was derived from this directory's.
    pub(crate) fn locate<'a>(&'a self, path: &'a Path) -> Cow<'a, Path> {
        self.anchor.locate(path)
    }

    /// Another directory on the same file system, at a path that the caller gave.
    pub(crate) fn elsewhere(&self, path: &Path) -> Result<Self> {
        Self::at(self.fs.clone(), path)
    }

    pub(crate) fn link_from(&self, source: &Self, name: FileName) -> Result<()> {
        let (from, to) = (source.path_of(name), self.path_of(name));
        named(self.fs.hard_link(&source.locate(&from), &self.locate(&to)), "link", &to)
    }

    fn parent(&self) -> Option<Self> {
        let parent = self.path.parent()?;
        let parent = if parent.as_os_str().is_empty() { Path::new(".") } else { parent };
        (parent != self.path).then(|| self.related(parent))
    }

    /// `None` if the directory does not exist.
    pub(crate) fn list(&self) -> Result<Option<Listing>> {
        match self.fs.list(&self.locate(&self.path)) {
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
        let mut created = self.fs.create_dir(&self.locate(&self.path));
        if let (Err(cause), Some(parent)) = (&created, self.parent())
            && cause.kind() == io::ErrorKind::NotFound
        {
            parent.create_unsynced()?;
            created = self.fs.create_dir(&self.locate(&self.path));
        }
        match created {
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => Ok(()),
            created => named(created, "create the directory", &self.path),
        }
    }

    #[track_caller]
    pub(crate) fn sync(&self) -> Result<()> {
        named(self.fs.sync_dir(&self.locate(&self.path)), "sync the directory", &self.path)
    }

    pub(crate) fn remove_if_empty(&self) -> Result<()> {
        use io::ErrorKind::{InvalidInput, NotADirectory, ResourceBusy};
        match self.list()? {
            Some(listing) if listing.is_empty() => {
                match self.fs.remove_dir(&self.locate(&self.path)) {
                    // A symbolic link, a mount point or `.` stays, and so can be used again.
                    Err(cause)
                        if matches!(cause.kind(), NotADirectory | ResourceBusy | InvalidInput) =>
                    {
                        Ok(())
                    }
                    removed => named(removed, "remove the directory", &self.path),
                }
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn lock(&self) -> Result<Box<dyn Send + Sync>> {
        let path = self.path_of(FileName::Lock);
        match self.fs.lock(&self.locate(&path)) {
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => {
                let message = "the database is in use by another handle or process";
                Err(Error::new(ErrorKind::Locked, message).in_file(path))
            }
            locked => named(locked, "lock", &path),
        }
    }

    pub(crate) fn open(&self, name: impl Display) -> Result<Input> {
        self.open_path(self.path_of(name))
    }

    fn open_path(&self, path: PathBuf) -> Result<Input> {
        Input::new(self.fs.open(&self.locate(&path)), path)
    }

    pub(crate) fn open_mapped(&self, name: FileName) -> Result<Input> {
        let path = self.path_of(name);
        Input::new(self.fs.open_mapped(&self.locate(&path)), path)
    }

    pub(crate) fn size_of(&self, name: impl Display) -> Result<u64> {
        let path = self.path_of(name);
        named(self.fs.file_size(&self.locate(&path)), "read the size", &path)
    }

    pub(crate) fn create(&self, name: impl Display) -> Result<Output> {
        let path = self.path_of(name);
        let output = Output::new(self.fs.create(&self.locate(&path)), path)?;
        if let Some(model) = &self.model {
            self.copy_permissions(model, &output.path)?;
        }
        Ok(output)
    }

    pub(crate) fn create_log(&self, number: FileNumber) -> Result<Output> {
        if self.has_plain_logs {
            return self.create(FileName::Log(number));
        }
        let path = self.path_of(FileName::Log(number));
        Output::new(self.fs.create_log(&self.locate(&path)), path)
    }

    pub(crate) fn rename(&self, from: impl Display, to: impl Display) -> Result<()> {
        let (old, new) = (self.path_of(from), self.path_of(&to));
        let renamed = self.fs.rename(&self.locate(&old), &self.locate(&new));
        named(renamed, &format!("rename it to {to}"), &old)
    }

    pub(crate) fn copy_permissions(&self, from: &Path, to: &Path) -> Result<()> {
        let copied = self.fs.copy_permissions(&self.locate(from), &self.locate(to));
        named(copied, "set the owner and mode", to)
    }

    /// Succeeds if the file is gone already.
    pub(crate) fn remove(&self, name: impl Display) -> Result<()> {
        let path = self.path_of(name);
        match self.fs.remove_file(&self.locate(&path)) {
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
    pub(crate) fn keep_in_lost(&self, name: impl Display) -> Result<PathBuf> {
        let lost = self.lost();
        lost.create_all()?;
        let source = self.path_of(&name);
        let mut target = lost.path_of(&name);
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

    /// Gives a synced file a second name, or else makes a synced copy.
    pub(crate) fn add_name(&self, file: FileName, name: impl Display) -> Result<()> {
        self.link_or_copy(&self.path_of(file), &self.path_of(name))
    }

    fn link_or_copy(&self, source: &Path, target: &Path) -> Result<()> {
        if self.fs.hard_link(&self.locate(source), &self.locate(target)).is_ok() {
            return Ok(());
        }
        let input = self.open_path(source.to_owned())?;
        input.copy_to(Output::new(self.fs.create(&self.locate(target)), target.to_owned())?, |_| ())
    }
}

/// What a directory held when it was listed.
#[derive(Default)]
pub(crate) struct Listing {
    pub(crate) files: BTreeSet<FileName>,
    /// The files with kept changes, which other engines take for strangers.
    pub(crate) changes: Vec<String>,
    pub(crate) strangers: Vec<OsString>,
}

impl Listing {
    fn new(names: Vec<OsString>) -> Self {
        let (mut files, mut strangers) = (Vec::with_capacity(names.len()), Vec::new());
        let mut changes = Vec::new();
        for name in names {
            match (FileName::parse(&name), name.to_str()) {
                (Some(file), _) => files.push(file),
                (None, Some(name)) if is_of_changes(name) => changes.push(name.to_owned()),
                (None, _) => strangers.push(name),
            }
        }
        files.sort_unstable();
        let mut files: BTreeSet<_> = files.into_iter().collect();
        // Other programs and people use the names of goleveldb's leftovers too.
        let has_metadata =
            files.iter().any(|name| matches!(name, FileName::Current | FileName::Manifest(_)));
        let is_lookalike = |name: &&FileName| match **name {
            FileName::PendingCurrent(number) => !files.contains(&FileName::Manifest(number)),
            FileName::PartialTable(_) => !has_metadata,
            _ => false,
        };
        for name in files.iter().filter(is_lookalike).copied().collect::<Vec<_>>() {
            files.remove(&name);
            strangers.push(name.to_string().into());
        }
        strangers.sort();
        Self { files, changes, strangers }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.files.is_empty() && self.changes.is_empty() && self.strangers.is_empty()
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

    /// The suffix of the table with the highest number.
    pub(crate) fn newest_table_suffix(&self) -> Option<TableSuffix> {
        let newest = |suffix: TableSuffix| {
            self.files.range(suffix.name(FileNumber(0))..=suffix.name(FileNumber::MAX)).next_back()
        };
        let tables = [TableSuffix::Sst, TableSuffix::Ldb].into_iter().filter_map(newest);
        tables.max_by_key(|name| name.number())?.table_suffix()
    }

    /// The name by which to report or look for a table that is not in this listing.
    pub(crate) fn likely_table(&self, number: FileNumber) -> FileName {
        self.newest_table_suffix().unwrap_or_default().name(number)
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
