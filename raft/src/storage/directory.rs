//! A directory on a [`FileSystem`], whose errors name their path.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use stepwell::{FileSystem, Options, ReadFile, WriteFile};

#[derive(Clone)]
pub(crate) struct Directory {
    file_system: Arc<dyn FileSystem>,
    path: PathBuf,
}

impl Directory {
    /// Creates it if need be, and keeps to it even if the process changes its working directory.
    pub(crate) fn create(file_system: Arc<dyn FileSystem>, path: &Path) -> io::Result<Self> {
        let dir = Self { file_system, path: path.to_owned() };
        dir.create_all()?;
        let path = dir.file_system.canonicalize(path).unwrap_or(dir.path);
        Ok(Self { path, ..dir })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn child(&self, name: impl AsRef<Path>) -> Self {
        Self { file_system: self.file_system.clone(), path: self.path.join(name) }
    }

    pub(super) fn is_child_of(&self, parent: &Self) -> bool {
        Arc::ptr_eq(&self.file_system, &parent.file_system)
            && self.path.parent() == Some(&parent.path)
    }

    /// Whether `path` leads to this directory, or to something in it.
    pub(super) fn contains(&self, path: &Path) -> bool {
        let real = |path: &Path| self.file_system.canonicalize(path).unwrap_or(path.to_owned());
        real(path).starts_with(real(&self.path))
    }

    /// The options for a database on the same file system.
    pub(crate) fn options(&self) -> Options {
        Options::new().file_system(self.file_system.clone())
    }

    /// Creates it and its missing parents, so that they survive a power cut.
    pub(super) fn create_all(&self) -> io::Result<()> {
        if self.file_system.list(&self.path).is_ok() {
            return Ok(());
        }
        let parent = self.path.parent().filter(|it| *it != Path::new("")).unwrap_or(Path::new("."));
        let parent = Self { file_system: self.file_system.clone(), path: parent.to_owned() };
        if parent.path != self.path {
            parent.create_all()?;
        }
        self.file_system.create_dir(&self.path).map_err(at(&self.path))?;
        parent.sync()
    }

    /// The names in it that are text, which all of ours are. A missing directory has none.
    pub(crate) fn names(&self) -> io::Result<Vec<String>> {
        let names = unless_absent(self.file_system.list(&self.path)).map_err(at(&self.path))?;
        Ok(names.into_iter().filter_map(|name| name.into_string().ok()).collect())
    }

    pub(super) fn sync(&self) -> io::Result<()> {
        self.file_system.sync_dir(&self.path).map_err(at(&self.path))
    }

    pub(super) fn lock(&self) -> io::Result<Box<dyn Send + Sync>> {
        self.file_system.lock(&self.path.join("LOCK")).map_err(|error| match error.kind() {
            ErrorKind::WouldBlock => {
                io::Error::new(error.kind(), format!("{} is in use", self.path.display()))
            }
            _ => at(&self.path)(error),
        })
    }

    pub(super) fn open_file(&self, name: &str) -> io::Result<Box<dyn ReadFile>> {
        let path = self.path.join(name);
        self.file_system.open(&path).map_err(at(&path))
    }

    pub(super) fn create_file(&self, name: &str) -> io::Result<Box<dyn WriteFile>> {
        let path = self.path.join(name);
        self.file_system.create(&path).map_err(at(&path))
    }

    pub(super) fn remove_file(&self, name: &str) -> io::Result<()> {
        let path = self.path.join(name);
        unless_absent(self.file_system.remove_file(&path)).map_err(at(&path))
    }

    /// Removes all that is in it. It follows no symbolic link.
    pub(super) fn clear(&self) -> io::Result<()> {
        let mut names = self.names()?;
        // Without CURRENT, what is left opens as a database for nobody.
        names.sort_by_key(|name| name != "CURRENT");
        for name in names {
            if let Err(error) = self.remove_file(&name) {
                let child = self.child(name);
                // Systems differ in how they refuse to unlink a directory.
                match error.kind() {
                    ErrorKind::IsADirectory | ErrorKind::PermissionDenied
                        if child.names().is_ok() =>
                    {
                        child.remove()?;
                    }
                    _ => return Err(error),
                }
            }
        }
        Ok(())
    }

    pub(super) fn remove(&self) -> io::Result<()> {
        self.clear()?;
        unless_absent(self.file_system.remove_dir(&self.path)).map_err(at(&self.path))
    }
}

/// Adds `path` to an error.
pub(super) fn at(path: &Path) -> impl Fn(io::Error) -> io::Error {
    move |error| io::Error::new(error.kind(), format!("{}: {error}", path.display()))
}

fn unless_absent<T: Default>(result: io::Result<T>) -> io::Result<T> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(T::default()),
        result => result,
    }
}
