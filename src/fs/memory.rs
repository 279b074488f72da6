//! A file system in memory.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fmt;
use std::io::{self, ErrorKind};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::interface::{FileSystem, ReadFile, WriteFile, read_from_slice};
use crate::sync::{Mutex, RwLock};

/// A [`FileSystem`] that keeps everything in memory, for tests. Its clones share their files, so a
/// database can be closed and opened again.
///
/// ```
/// use stepwell::{MemoryFileSystem, Options};
///
/// let options = Options::new().file_system(MemoryFileSystem::new());
/// options.open("db")?.put("key", "value")?;
/// assert!(options.open("db")?.contains_key("key")?);
/// # Ok::<(), stepwell::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct MemoryFileSystem(Arc<Mutex<Tree>>);

/// Every path but the root, which always exists.
#[derive(Default)]
struct Tree(BTreeMap<PathBuf, Node>);

enum Node {
    Directory,
    File(Arc<File>),
}

#[derive(Default)]
struct File {
    bytes: RwLock<Vec<u8>>,
    locked: AtomicBool,
}

struct Handle(Arc<File>);

struct Lock(Arc<File>);

impl MemoryFileSystem {
    /// An empty file system. Relative paths start at its root.
    pub fn new() -> Self {
        Self::default()
    }

    /// Opens an existing file to append to it. The engine never does that. Like
    /// [`write_at`](Self::write_at) and [`truncate`](Self::truncate), it is for other code that shares
    /// the files, and for tests that damage them.
    pub fn append_to(&self, path: impl AsRef<Path>) -> io::Result<Box<dyn WriteFile>> {
        Ok(Box::new(Handle(self.0.lock().file(path.as_ref())?)))
    }

    /// Writes into an existing file, which grows with zeros if `offset` is past its end.
    pub fn write_at(&self, path: impl AsRef<Path>, bytes: &[u8], offset: u64) -> io::Result<()> {
        let file = self.0.lock().file(path.as_ref())?;
        let end = usize::try_from(offset.saturating_add(bytes.len() as u64)).unwrap_or(usize::MAX);
        let mut stored = file.bytes.write();
        let len = stored.len();
        stored.try_reserve(end.saturating_sub(len))?;
        stored.resize(len.max(end), 0);
        stored[end - bytes.len()..end].copy_from_slice(bytes);
        Ok(())
    }

    /// Cuts a file to at most `len` bytes, also for those who have it open.
    pub fn truncate(&self, path: impl AsRef<Path>, len: u64) -> io::Result<()> {
        let file = self.0.lock().file(path.as_ref())?;
        file.bytes.write().truncate(usize::try_from(len).unwrap_or(usize::MAX));
        Ok(())
    }
}

impl fmt::Debug for MemoryFileSystem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.0.lock().0.keys()).finish()
    }
}

fn normalize(path: &Path) -> PathBuf {
    let mut normal = PathBuf::new();
    for component in path.components() {
        match component {
            Component::Normal(name) => normal.push(name),
            Component::ParentDir => drop(normal.pop()),
            Component::Prefix(_) | Component::RootDir | Component::CurDir => {}
        }
    }
    normal
}

impl Tree {
    fn file(&self, path: &Path) -> io::Result<Arc<File>> {
        match self.0.get(&normalize(path)) {
            Some(Node::File(file)) => Ok(file.clone()),
            Some(Node::Directory) => Err(ErrorKind::IsADirectory.into()),
            None => Err(ErrorKind::NotFound.into()),
        }
    }

    fn check_directory(&self, normal: &Path) -> io::Result<()> {
        match self.0.get(normal) {
            Some(Node::File(_)) => Err(ErrorKind::NotADirectory.into()),
            None if normal.parent().is_some() => Err(ErrorKind::NotFound.into()),
            _ => Ok(()),
        }
    }

    fn add(&mut self, path: &Path, node: Node) -> io::Result<()> {
        let path = normalize(path);
        self.check_directory(path.parent().ok_or(ErrorKind::AlreadyExists)?)?;
        if self.0.contains_key(&path) {
            return Err(ErrorKind::AlreadyExists.into());
        }
        self.0.insert(path, node);
        Ok(())
    }

    fn add_file(&mut self, path: &Path) -> io::Result<Arc<File>> {
        let file = Arc::<File>::default();
        self.add(path, Node::File(file.clone()))?;
        Ok(file)
    }

    fn list(&self, path: &Path) -> io::Result<Vec<OsString>> {
        let dir = normalize(path);
        self.check_directory(&dir)?;
        let paths = self.0.range(dir.clone()..).map(|(path, _)| path);
        let below = paths.take_while(|path| path.starts_with(&dir));
        let children = below.filter(|path| path.parent() == Some(&dir));
        Ok(children.filter_map(|path| path.file_name()).map(OsString::from).collect())
    }
}

impl FileSystem for MemoryFileSystem {
    fn open(&self, path: &Path) -> io::Result<Box<dyn ReadFile>> {
        Ok(Box::new(Handle(self.0.lock().file(path)?)))
    }

    fn create(&self, path: &Path) -> io::Result<Box<dyn WriteFile>> {
        Ok(Box::new(Handle(self.0.lock().add_file(path)?)))
    }

    fn file_size(&self, path: &Path) -> io::Result<u64> {
        self.open(path)?.size()
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let mut tree = self.0.lock();
        let file = tree.file(from)?;
        if tree.file(to).is_err() {
            tree.add_file(to)?;
        }
        tree.0.remove(&normalize(from));
        tree.0.insert(normalize(to), Node::File(file));
        Ok(())
    }

    fn hard_link(&self, from: &Path, to: &Path) -> io::Result<()> {
        let mut tree = self.0.lock();
        let file = tree.file(from)?;
        tree.add(to, Node::File(file))
    }

    fn remove_file(&self, path: &Path) -> io::Result<()> {
        let mut tree = self.0.lock();
        tree.file(path)?;
        tree.0.remove(&normalize(path));
        Ok(())
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        self.0.lock().add(path, Node::Directory)
    }

    fn list(&self, path: &Path) -> io::Result<Vec<OsString>> {
        self.0.lock().list(path)
    }

    fn sync_dir(&self, path: &Path) -> io::Result<()> {
        self.0.lock().check_directory(&normalize(path))
    }

    fn remove_dir(&self, path: &Path) -> io::Result<()> {
        let mut tree = self.0.lock();
        if !tree.list(path)?.is_empty() {
            return Err(ErrorKind::DirectoryNotEmpty.into());
        }
        tree.0.remove(&normalize(path));
        Ok(())
    }

    fn lock(&self, path: &Path) -> io::Result<Box<dyn Send + Sync>> {
        let mut tree = self.0.lock();
        let file = tree.file(path).or_else(|_| tree.add_file(path))?;
        if file.locked.swap(true, Ordering::Acquire) {
            return Err(ErrorKind::WouldBlock.into());
        }
        Ok(Box::new(Lock(file)))
    }
}

impl ReadFile for Handle {
    fn size(&self) -> io::Result<u64> {
        Ok(self.0.bytes.read().len() as u64)
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        Ok(read_from_slice(&self.0.bytes.read(), buffer, offset))
    }
}

impl WriteFile for Handle {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.bytes.write().extend_from_slice(bytes);
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        self.0.locked.store(false, Ordering::Release);
    }
}
