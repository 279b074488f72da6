//! What the tree asks of a file system beyond what the LevelDB engine does: writes in place.

use std::fs::{File, OpenOptions};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use stepwell::{FileSystem, MemoryFileSystem, OsFileSystem, ReadFile};

/// A [`FileSystem`] whose files can also be changed in place.
pub trait PageFileSystem: FileSystem {
    /// Opens an existing file to be read and changed.
    fn open_in_place(&self, path: &Path) -> io::Result<Box<dyn PageFile>>;
}

/// A file opened by a [`PageFileSystem`]. Threads read it while another writes other parts.
pub trait PageFile: ReadFile {
    /// Writes all of `bytes` at `offset`. The file grows if need be, with zeros in any gap.
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()>;

    /// Makes everything written survive a power cut.
    #[track_caller]
    fn sync(&self) -> io::Result<()>;
}

impl<F: PageFileSystem + ?Sized> PageFileSystem for Arc<F> {
    fn open_in_place(&self, path: &Path) -> io::Result<Box<dyn PageFile>> {
        (**self).open_in_place(path)
    }
}

impl PageFileSystem for OsFileSystem {
    fn open_in_place(&self, path: &Path) -> io::Result<Box<dyn PageFile>> {
        let input = self.open(path)?;
        let output = Output::Os(OpenOptions::new().write(true).open(path)?);
        Ok(Box::new(InPlace { input, output }))
    }
}

impl PageFileSystem for MemoryFileSystem {
    fn open_in_place(&self, path: &Path) -> io::Result<Box<dyn PageFile>> {
        let (input, output) = (self.open(path)?, Output::Memory(self.clone(), path.into()));
        Ok(Box::new(InPlace { input, output }))
    }
}

/// A file of one of Stepwell's own file systems, which do its reading.
struct InPlace {
    input: Box<dyn ReadFile>,
    output: Output,
}

enum Output {
    Os(File),
    Memory(MemoryFileSystem, PathBuf),
}

impl ReadFile for InPlace {
    fn size(&self) -> io::Result<u64> {
        self.input.size()
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.input.read_at(buffer, offset)
    }
}

impl PageFile for InPlace {
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        match &self.output {
            Output::Os(file) => write_all_at(file, bytes, offset),
            Output::Memory(files, path) => files.write_at(path, bytes, offset),
        }
    }

    fn sync(&self) -> io::Result<()> {
        match &self.output {
            Output::Os(file) => file.sync_data(),
            Output::Memory(..) => Ok(()),
        }
    }
}

#[cfg(unix)]
fn write_all_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::write_all_at(file, bytes, offset)
}

#[cfg(windows)]
fn write_all_at(file: &File, mut bytes: &[u8], mut offset: u64) -> io::Result<()> {
    while !bytes.is_empty() {
        match std::os::windows::fs::FileExt::seek_write(file, bytes, offset)? {
            0 => return Err(io::ErrorKind::WriteZero.into()),
            len => (bytes, offset) = (&bytes[len..], offset + len as u64),
        }
    }
    Ok(())
}
