//! What the engine asks of a file system.

use std::ffi::OsString;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::os::pages;

/// Where a database keeps its files.
///
/// [`OsFileSystem`](crate::OsFileSystem) is the default, and
/// [`MemoryFileSystem`](crate::MemoryFileSystem) serves tests. Implement this to count,
/// encrypt or fail I/O. The engine assumes only what POSIX promises: a file's bytes survive a power
/// cut after [`WriteFile::sync`], and a new, renamed or removed name after
/// [`sync_dir`](Self::sync_dir).
///
/// Every method reports a missing path as [`io::ErrorKind::NotFound`]. In the two syncs,
/// [`Location::caller`](std::panic::Location::caller) tells which line of the engine asked.
pub trait FileSystem: Send + Sync + 'static {
    /// Opens a file for reading. It stays readable after its name is removed.
    fn open(&self, path: &Path) -> io::Result<Box<dyn ReadFile>>;

    /// Opens a file that will never change again, and may map it: see [`ReadFile::mapping`].
    fn open_mapped(&self, path: &Path) -> io::Result<Box<dyn ReadFile>> {
        self.open(path)
    }

    /// Creates a file, or fails with [`io::ErrorKind::AlreadyExists`].
    fn create(&self, path: &Path) -> io::Result<Box<dyn WriteFile>>;

    /// Creates a file that takes many small appends. Until it is [trimmed](WriteFile::trim), it may
    /// have zeros after them.
    ///
    /// If the process dies during an append, the file must hold a prefix of the appended bytes, or
    /// else zeros in place of the first eight.
    fn create_log(&self, path: &Path) -> io::Result<Box<dyn WriteFile>> {
        self.create(path)
    }

    /// The length of a file.
    fn file_size(&self, path: &Path) -> io::Result<u64>;

    /// Renames a file in one step, replacing any file at `to`.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;

    /// Gives a file a second name, or the file that a symbolic link leads to. Where this fails, the engine copies the file.
    fn hard_link(&self, from: &Path, to: &Path) -> io::Result<()> {
        let _ = (from, to);
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Gives `to` the owner and the mode of `from`, as far as the process may, so that a repair by
    /// an administrator does not lock the owner out. The owner can write to it in any case.
    fn copy_permissions(&self, from: &Path, to: &Path) -> io::Result<()> {
        let _ = (from, to);
        Ok(())
    }

    /// Removes a file's name.
    fn remove_file(&self, path: &Path) -> io::Result<()>;

    /// Creates a directory in an existing one, or fails with [`io::ErrorKind::AlreadyExists`].
    fn create_dir(&self, path: &Path) -> io::Result<()>;

    /// The names in a directory, in any order. For a file, fails with
    /// [`io::ErrorKind::NotADirectory`].
    fn list(&self, path: &Path) -> io::Result<Vec<OsString>>;

    /// Makes the names in a directory survive a power cut.
    #[track_caller]
    fn sync_dir(&self, path: &Path) -> io::Result<()>;

    /// Removes an empty directory.
    fn remove_dir(&self, path: &Path) -> io::Result<()>;

    /// A path to the same file or directory that keeps its meaning when the working directory
    /// changes, or a symbolic link on the way. Where this fails, the engine uses paths as they were
    /// given. A file system that wraps [`OsFileSystem`](crate::OsFileSystem) should pass it on.
    fn canonicalize(&self, path: &Path) -> io::Result<PathBuf> {
        let _ = path;
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Locks a file, creating it if need be, until the returned value is dropped. If anyone holds
    /// the lock, this process included, fails at once with [`io::ErrorKind::WouldBlock`].
    fn lock(&self, path: &Path) -> io::Result<Box<dyn Send + Sync>>;
}

/// A file opened by a [`FileSystem`] for reading.
pub trait ReadFile: Send + Sync {
    /// The file's length.
    fn size(&self) -> io::Result<u64>;

    /// Reads at `offset`, and returns how many bytes that gave. Only zero means the end of the file.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;

    /// The whole file, if it can be read in place.
    fn mapping(&self) -> Option<&[u8]> {
        None
    }

    /// Starts to fetch `range` from storage, since it will be read soon, and does not wait for it.
    /// By default only a [mapping](Self::mapping) is fetched.
    fn prefetch(&self, range: Range<u64>) {
        self.mapping().inspect(|file| pages::fetch(part_of(file, range)));
    }

    /// Whether the byte at `offset` can be read without waiting for storage, as far as that is
    /// known. While many cannot, the engine [prefetches](Self::prefetch) what it is going to read.
    fn is_resident(&self, offset: u64) -> bool {
        self.mapping().is_none_or(|file| pages::is_resident(part_of(file, offset..u64::MAX)))
    }

    /// Says that a long scan has passed `range`, which need not stay in the process's memory. It
    /// must stay readable, also for a thread that is reading it now.
    fn release(&self, range: Range<u64>) {
        let _ = range;
    }

    /// A number that no other open file of this file system has, such as a device and an inode.
    /// By it [`Db::catch_up`](crate::Db::catch_up) notices that a file was replaced with one that
    /// looks the same.
    fn identity(&self) -> Option<u128> {
        None
    }

    /// Whether this takes one of the process's descriptors. The engine keeps only so many such
    /// tables open, and opens the others for each read.
    fn holds_descriptor(&self) -> bool {
        false
    }
}

/// A file created by a [`FileSystem`], which is written from front to back.
///
/// After a failed call the engine writes no more to the file.
pub trait WriteFile: Send {
    /// Adds all of `bytes`, in a way that survives a crash of the process.
    fn append(&mut self, bytes: &[u8]) -> io::Result<()>;

    /// Makes everything appended survive a power cut.
    #[track_caller]
    fn sync(&mut self) -> io::Result<()>;

    /// Gives up any space reserved after the appended bytes. No append follows. It is called on a
    /// log at its end, and on a new table before that is read.
    fn trim(&mut self) -> io::Result<()> {
        Ok(())
    }

    /// Whether an append is a copy in memory, and so not worth sharing between writers.
    fn appends_in_memory(&self) -> bool {
        false
    }

    /// A second handle, with which another thread can [`sync`](Self::sync) the file while this one
    /// appends. Nothing else is called on it. Without one, writes wait for the syncs that
    /// [`keep_changes`](crate::Options::keep_changes) makes.
    fn sync_handle(&self) -> Option<Box<dyn WriteFile>> {
        None
    }
}

impl<F: FileSystem + ?Sized> FileSystem for Arc<F> {
    fn open(&self, path: &Path) -> io::Result<Box<dyn ReadFile>> {
        (**self).open(path)
    }
    fn open_mapped(&self, path: &Path) -> io::Result<Box<dyn ReadFile>> {
        (**self).open_mapped(path)
    }
    fn create(&self, path: &Path) -> io::Result<Box<dyn WriteFile>> {
        (**self).create(path)
    }
    fn create_log(&self, path: &Path) -> io::Result<Box<dyn WriteFile>> {
        (**self).create_log(path)
    }
    fn file_size(&self, path: &Path) -> io::Result<u64> {
        (**self).file_size(path)
    }
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        (**self).rename(from, to)
    }
    fn hard_link(&self, from: &Path, to: &Path) -> io::Result<()> {
        (**self).hard_link(from, to)
    }
    fn copy_permissions(&self, from: &Path, to: &Path) -> io::Result<()> {
        (**self).copy_permissions(from, to)
    }
    fn remove_file(&self, path: &Path) -> io::Result<()> {
        (**self).remove_file(path)
    }
    fn create_dir(&self, path: &Path) -> io::Result<()> {
        (**self).create_dir(path)
    }
    fn list(&self, path: &Path) -> io::Result<Vec<OsString>> {
        (**self).list(path)
    }
    fn sync_dir(&self, path: &Path) -> io::Result<()> {
        (**self).sync_dir(path)
    }
    fn remove_dir(&self, path: &Path) -> io::Result<()> {
        (**self).remove_dir(path)
    }
    fn canonicalize(&self, path: &Path) -> io::Result<PathBuf> {
        (**self).canonicalize(path)
    }
    fn lock(&self, path: &Path) -> io::Result<Box<dyn Send + Sync>> {
        (**self).lock(path)
    }
}

/// What a file that is in memory has of `range`.
pub(super) fn part_of(file: &[u8], range: Range<u64>) -> &[u8] {
    let within = |offset: u64| offset.min(file.len() as u64) as usize;
    file.get(within(range.start)..within(range.end)).unwrap_or_default()
}

/// [`ReadFile::read_at`] for a file that is in memory.
pub(super) fn read_from_slice(file: &[u8], buffer: &mut [u8], offset: u64) -> usize {
    let rest = part_of(file, offset..u64::MAX);
    let len = rest.len().min(buffer.len());
    buffer[..len].copy_from_slice(&rest[..len]);
    len
}
