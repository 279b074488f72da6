//! LevelDB's `Env` has no call that syncs a directory, so we do that on its behalf.

use std::io;
use std::path::Path;

use stepwell::{FileSystem, OsFileSystem};

/// The path may mean nothing to the operating system, or lead where we may not look.
pub(super) fn sync_dir_if_reachable(dir: &Path) -> io::Result<()> {
    use io::ErrorKind::*;
    match OsFileSystem::new().sync_dir(dir) {
        Err(cause) => match cause.kind() {
            NotFound | NotADirectory | PermissionDenied | InvalidFilename | InvalidInput => Ok(()),
            _ => Err(cause),
        },
        synced => synced,
    }
}
