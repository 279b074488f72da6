//! Making bytes and names survive a power cut.

use std::fs::File;
use std::io;
use std::path::Path;

/// `fdatasync` on Linux, `F_FULLFSYNC` on macOS and `FlushFileBuffers` on Windows.
pub(super) fn data(file: &File) -> io::Result<()> {
    file.sync_data().or_else(|cause| fall_back(file, cause))
}

pub(super) fn directory(path: &Path) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, Unsupported};
    // Windows has no such call: NTFS journals names in order.
    if cfg!(not(unix)) {
        return Ok(());
    }
    let directory = File::open(path)?;
    match directory.sync_all().or_else(|cause| fall_back(&directory, cause)) {
        // Some network and shared-folder file systems have none either.
        Err(cause) if matches!(cause.kind(), InvalidInput | Unsupported) => Ok(()),
        synced => synced,
    }
}

/// A volume that lacks `F_FULLFSYNC`, such as an SMB share, gets `fsync`. Any other failure stands,
/// since a second sync could succeed without the pages that the first one lost.
#[cfg(target_vendor = "apple")]
#[allow(unsafe_code)]
fn fall_back(file: &File, cause: io::Error) -> io::Result<()> {
    use std::os::fd::AsRawFd;
    if !matches!(cause.raw_os_error(), Some(libc::ENOTSUP | libc::ENOTTY | libc::EINVAL)) {
        return Err(cause);
    }
    // SAFETY: the call takes an open descriptor and no pointers.
    match unsafe { libc::fsync(file.as_raw_fd()) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

#[cfg(not(target_vendor = "apple"))]
fn fall_back(_: &File, cause: io::Error) -> io::Result<()> {
    Err(cause)
}
