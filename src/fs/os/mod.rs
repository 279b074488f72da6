//! The operating system's file system. All code for one system is in this directory.

mod lock;
#[cfg(target_os = "linux")]
mod mapped_log;
mod mapped_table;
mod modes;
pub(super) mod pages;
mod sync;
#[cfg(windows)]
mod windows;

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::interface::{FileSystem, ReadFile, WriteFile};
use crate::error::ShownPath;
#[cfg(not(windows))]
use std::fs::{read_dir, rename};
#[cfg(windows)]
use windows::{read_dir, rename};

/// The operating system's [`FileSystem`], and the default.
///
/// On Linux with ext4, XFS or tmpfs, a log is written through a mapping of space that was reserved
/// first. Everywhere else, and when no space can be reserved, it takes plain writes. Mappings of logs
/// and tables take at most a quarter of the process's mappings and of its free address space.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct OsFileSystem;

impl OsFileSystem {
    /// The file system.
    pub fn new() -> Self {
        Self
    }
}

impl FileSystem for OsFileSystem {
    fn open(&self, path: &Path) -> io::Result<Box<dyn ReadFile>> {
        Ok(Box::new(PlainFile(explain_link(File::open(path), path)?)))
    }

    fn open_mapped(&self, path: &Path) -> io::Result<Box<dyn ReadFile>> {
        let file = PlainFile(explain_link(File::open(path), path)?);
        match mapped_table::MappedTable::new(&file.0, file.identity()) {
            Some(mapped) => Ok(Box::new(mapped)),
            None => Ok(Box::new(file)),
        }
    }

    fn create(&self, path: &Path) -> io::Result<Box<dyn WriteFile>> {
        Ok(Box::new(PlainOutput(Arc::new(modes::create_file(path)?))))
    }

    #[cfg(target_os = "linux")]
    fn create_log(&self, path: &Path) -> io::Result<Box<dyn WriteFile>> {
        let file = modes::create_file(path)?;
        if mapped_log::is_safe_on(&file) {
            Ok(Box::new(mapped_log::MappedLog::new(file)))
        } else {
            Ok(Box::new(PlainOutput(Arc::new(file))))
        }
    }

    fn file_size(&self, path: &Path) -> io::Result<u64> {
        Ok(explain_link(fs::metadata(path), path)?.len())
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        rename(from, to)
    }

    fn hard_link(&self, from: &Path, to: &Path) -> io::Result<()> {
        // A second name for the link would lead nowhere, or to a file that is not the copy's own.
        if from.is_symlink() {
            return fs::hard_link(fs::canonicalize(from)?, to);
        }
        fs::hard_link(from, to)
    }

    #[cfg(unix)]
    fn copy_permissions(&self, from: &Path, to: &Path) -> io::Result<()> {
        use io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
        use std::os::unix::fs::{MetadataExt, PermissionsExt, lchown};
        let (model, own) = (fs::metadata(from)?, fs::symlink_metadata(to)?);
        if own.is_symlink() {
            return Ok(());
        }
        // Only root gives a file away, and some file systems have neither owners nor modes.
        let if_allowed = |result: io::Result<()>| match result {
            Err(cause) if matches!(cause.kind(), PermissionDenied | Unsupported | InvalidInput) => {
                Ok(())
            }
            result => result,
        };
        let mode =
            if own.is_dir() { model.mode() & 0o3777 | 0o700 } else { model.mode() & 0o777 | 0o600 };
        if_allowed(fs::set_permissions(to, fs::Permissions::from_mode(mode)))?;
        if_allowed(lchown(to, None, Some(model.gid())))?;
        if_allowed(lchown(to, Some(model.uid()), None))
    }

    fn remove_file(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        match modes::create_dir(path) {
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists && path.is_symlink() => {
                explain_link(fs::metadata(path), path).and(Err(cause))
            }
            created => created,
        }
    }

    fn list(&self, path: &Path) -> io::Result<Vec<OsString>> {
        read_dir(path)?.map(|entry| Ok(entry?.file_name())).collect()
    }

    fn sync_dir(&self, path: &Path) -> io::Result<()> {
        sync::directory(path)
    }

    fn remove_dir(&self, path: &Path) -> io::Result<()> {
        // Windows would remove the link.
        if path.is_symlink() {
            return Err(io::ErrorKind::NotADirectory.into());
        }
        fs::remove_dir(path)
    }

    fn canonicalize(&self, path: &Path) -> io::Result<PathBuf> {
        // Some of Windows' volumes have no canonical paths.
        let canonical = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        // A process may work in a directory whose ancestors are closed to it.
        fs::metadata(&canonical).map(|_| canonical)
    }

    fn lock(&self, path: &Path) -> io::Result<Box<dyn Send + Sync>> {
        Ok(Box::new(lock::Lock::acquire(path)?))
    }
}

/// Whether an open failed because the process or the system has no descriptor left.
pub(crate) fn is_out_of_descriptors(cause: &io::Error) -> bool {
    #[cfg(unix)]
    let codes = [libc::EMFILE, libc::ENFILE];
    #[cfg(windows)]
    let codes = [windows::ERROR_TOO_MANY_OPEN_FILES, windows::ERROR_NO_SYSTEM_RESOURCES];
    cause.raw_os_error().is_some_and(|code| codes.contains(&code))
}

/// A link that leads nowhere is no missing file, and no case for repair: its disk may be unmounted.
fn explain_link<T>(result: io::Result<T>, path: &Path) -> io::Result<T> {
    result.map_err(|cause| {
        let target = (cause.kind() == io::ErrorKind::NotFound).then(|| path.read_link().ok());
        match target.flatten() {
            Some(target) => {
                let target = ShownPath(&target);
                io::Error::other(format!("it is a symbolic link to {target}, which is missing"))
            }
            None => cause,
        }
    })
}

struct PlainFile(File);

impl ReadFile for PlainFile {
    fn size(&self) -> io::Result<u64> {
        Ok(self.0.metadata()?.len())
    }

    #[cfg(unix)]
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        std::os::unix::fs::FileExt::read_at(&self.0, buffer, offset)
    }

    #[cfg(unix)]
    fn identity(&self) -> Option<u128> {
        use std::os::unix::fs::MetadataExt;
        use std::time::UNIX_EPOCH;
        let metadata = self.0.metadata().ok()?;
        let number = u128::from(metadata.dev()) << 64 | u128::from(metadata.ino());
        // The time tells it from a removed file whose number it has been given.
        let created = metadata.created().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        Some(number ^ created.unwrap_or_default().as_nanos() << 64)
    }

    #[cfg(windows)]
    fn identity(&self) -> Option<u128> {
        windows::identity(&self.0)
    }

    fn prefetch(&self, range: Range<u64>) {
        pages::fetch_from(&self.0, range);
    }

    fn is_resident(&self, offset: u64) -> bool {
        pages::is_resident_in(&self.0, offset)
    }

    fn holds_descriptor(&self) -> bool {
        true
    }

    #[cfg(windows)]
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        std::os::windows::fs::FileExt::seek_read(&self.0, buffer, offset)
    }
}

struct PlainOutput(Arc<File>);

impl WriteFile for PlainOutput {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.write_all(bytes)
    }

    fn sync(&mut self) -> io::Result<()> {
        sync::data(&self.0)
    }

    fn sync_handle(&self) -> Option<Box<dyn WriteFile>> {
        Some(Box::new(Self(self.0.clone())))
    }
}
