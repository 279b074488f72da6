//! Creating files and directories that others cannot write to, whatever the umask. A daemon often sets
//! that to zero, and LevelDB's files are then still its own. The group is left to the umask.

use std::fs::{DirBuilder, File, OpenOptions};
use std::io;
use std::path::Path;

/// For reading and writing.
pub(super) fn file_options() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.read(true).write(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o664);
    options
}

pub(super) fn create_file(path: &Path) -> io::Result<File> {
    file_options().create_new(true).open(path)
}

pub(super) fn create_dir(path: &Path) -> io::Result<()> {
    let builder = &mut DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(builder, 0o775);
    builder.create(path)
}
