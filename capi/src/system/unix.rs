//! On Unix, a path is its bytes.

use std::borrow::Cow;
use std::ffi::{CString, OsStr};
use std::fs::OpenOptions;
use std::io;
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

pub(crate) fn path_from_c(bytes: &[u8]) -> PathBuf {
    OsStr::from_bytes(bytes).into()
}

pub(crate) fn path_to_c(path: &OsStr) -> Cow<'_, [u8]> {
    path.as_bytes().into()
}

/// LevelDB's choice.
pub(crate) fn test_directory() -> PathBuf {
    // SAFETY: `geteuid` has no preconditions.
    format!("/tmp/leveldbtest-{}", unsafe { libc::geteuid() }).into()
}

/// Fails as creating a file in `dir` would, and creates none.
pub(crate) fn check_writable(dir: &Path) -> io::Result<()> {
    let dir = CString::new([dir.as_os_str().as_bytes(), b"/."].concat())?;
    // SAFETY: `dir` is a C string.
    match unsafe { libc::access(dir.as_ptr(), libc::W_OK) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// With LevelDB's mode for a new file.
pub(crate) fn file_options() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.mode(0o644);
    options
}

pub(crate) fn most_descriptors() -> usize {
    let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: 0 };
    // SAFETY: the pointer is valid. Should the call fail, there is no limit that we know of.
    unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) };
    limit.rlim_cur.try_into().unwrap_or(usize::MAX)
}

/// `seconds` count from the start of 1970.
pub(crate) fn local_time(seconds: u64) -> libc::tm {
    let (seconds, mut time) = (seconds as _, MaybeUninit::zeroed());
    // SAFETY: both pointers are valid, and zeros are a valid `tm` should the call fail.
    unsafe {
        libc::localtime_r(&seconds, time.as_mut_ptr());
        time.assume_init()
    }
}
