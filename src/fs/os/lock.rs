//! The lock on a database's `LOCK` file.
//!
//! goleveldb takes it with `flock` and C++ LevelDB with `fcntl`. Linux keeps the two apart, so there
//! we take both. On the BSDs and macOS one excludes the other, and `flock` is enough.

use std::fs::File;
use std::io;
use std::path::Path;

use super::process::Process;

pub(super) struct Lock {
    file: File,
    owner: Process,
}

impl Lock {
    pub(super) fn acquire(path: &Path) -> io::Result<Self> {
        #[cfg(target_os = "linux")]
        let file = match record::unpark(path) {
            Some(parked) => record::lock(parked)?,
            None => record::lock(open(path)?)?,
        };
        #[cfg(not(target_os = "linux"))]
        let file = open(path)?;
        let lock = Self { file, owner: Process::current() };
        lock.file.try_lock()?;
        Ok(lock)
    }
}

impl Drop for Lock {
    /// Closing the file would not do: a child process may hold a copy of the descriptor. For the
    /// same reason a child must not unlock.
    fn drop(&mut self) {
        if self.owner.is_current() {
            let _ = self.file.unlock();
            #[cfg(target_os = "linux")]
            record::unlock(&self.file);
        }
    }
}

fn open(path: &Path) -> io::Result<File> {
    const ERROR_SHARING_VIOLATION: i32 = 32;
    match File::options().read(true).write(true).create(true).truncate(false).open(path) {
        // On Windows, C++ LevelDB holds the file open and lets nobody else write to it.
        Err(cause) if cfg!(windows) && cause.raw_os_error() == Some(ERROR_SHARING_VIOLATION) => {
            Err(io::ErrorKind::WouldBlock.into())
        }
        opened => opened,
    }
}

/// The `fcntl` lock, in the form that belongs to an open file and not to the process, so that it
/// also excludes a second handle in this process.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
mod record {
    use std::fs::File;
    use std::io;
    use std::os::fd::AsRawFd;
    use std::os::unix::fs::MetadataExt;
    use std::path::Path;

    use crate::sync::Mutex;

    /// Descriptors of files that C++ LevelDB has locked in this very process. Closing one would
    /// drop that lock, so it waits here for the next attempt on the same file.
    static PARKED: Mutex<Vec<File>> = Mutex::new(Vec::new());

    pub(super) fn lock(file: File) -> io::Result<File> {
        match control(&file, libc::F_OFD_SETLK, libc::F_WRLCK) {
            Ok(_) => Ok(file),
            Err(cause) if matches!(cause.raw_os_error(), Some(libc::EAGAIN | libc::EACCES)) => {
                let holder = control(&file, libc::F_OFD_GETLK, libc::F_WRLCK);
                if holder.is_ok_and(|holder| holder.l_pid as u32 == std::process::id()) {
                    PARKED.lock().push(file);
                }
                Err(io::ErrorKind::WouldBlock.into())
            }
            Err(cause) => Err(cause),
        }
    }

    pub(super) fn unlock(file: &File) {
        let _ = control(file, libc::F_OFD_SETLK, libc::F_UNLCK);
    }

    pub(super) fn unpark(path: &Path) -> Option<File> {
        let mut parked = PARKED.lock();
        if parked.is_empty() {
            return None;
        }
        let identity = |metadata: std::fs::Metadata| (metadata.dev(), metadata.ino());
        let wanted = Some(identity(path.metadata().ok()?));
        let index = parked.iter().position(|file| file.metadata().ok().map(identity) == wanted)?;
        Some(parked.swap_remove(index))
    }

    fn control(file: &File, command: libc::c_int, kind: libc::c_int) -> io::Result<libc::flock> {
        // SAFETY: `flock` holds only integers. Zeros in them mean the whole file.
        let mut lock: libc::flock = unsafe { std::mem::zeroed() };
        lock.l_type = kind as libc::c_short;
        // SAFETY: the descriptor is open, and these commands take a pointer to one `flock`.
        match unsafe { libc::fcntl(file.as_raw_fd(), command, &raw mut lock) } {
            -1 => Err(io::Error::last_os_error()),
            _ => Ok(lock),
        }
    }
}
