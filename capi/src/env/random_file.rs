//! The files that a program opens to read at random. LevelDB lets it have any number of them, whatever
//! its limit on descriptors.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use stepwell::{FileSystem, OsFileSystem, ReadFile};

use crate::system;

static HELD: AtomicUsize = AtomicUsize::new(0);

pub(super) enum RandomFile {
    Held(Box<dyn ReadFile>),
    /// Half of the process's descriptors were held, so it is opened for each read.
    Reopened(PathBuf),
}

impl RandomFile {
    pub(super) fn open(path: &Path) -> io::Result<Self> {
        let (file, most) = (OsFileSystem::new().open(path)?, system::most_descriptors() / 2);
        match HELD.fetch_update(Relaxed, Relaxed, |held| (held < most).then_some(held + 1)) {
            Ok(_) => Ok(Self::Held(file)),
            Err(_) => std::path::absolute(path).map(Self::Reopened),
        }
    }

    fn with<T>(&self, work: impl FnOnce(&dyn ReadFile) -> io::Result<T>) -> io::Result<T> {
        match self {
            Self::Held(file) => work(&**file),
            Self::Reopened(path) => work(&*OsFileSystem::new().open(path)?),
        }
    }
}

impl ReadFile for RandomFile {
    fn size(&self) -> io::Result<u64> {
        self.with(|file| file.size())
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.with(|file| file.read_at(buffer, offset))
    }
}

impl Drop for RandomFile {
    fn drop(&mut self) {
        if matches!(self, Self::Held(_)) {
            HELD.fetch_sub(1, Relaxed);
        }
    }
}
