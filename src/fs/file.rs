//! Open files, with errors that name them.

use std::fmt::{self, Display};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::interface::{FileSystem, ReadFile, WriteFile};
use crate::error::{Error, Result};
use crate::sync::Mutex;

pub(super) fn named<T>(result: io::Result<T>, action: &str, path: &Path) -> Result<T> {
    result.map_err(|cause| Error::io(action, cause).in_file(path))
}

/// A file being read. Clones share it.
#[derive(Clone)]
pub(crate) struct Input {
    file: Arc<dyn ReadFile>,
    path: PathBuf,
}

impl Input {
    pub(crate) fn open(fs: &dyn FileSystem, path: PathBuf) -> Result<Self> {
        Self::new(fs.open(&path), path)
    }

    pub(crate) fn new(opened: io::Result<Box<dyn ReadFile>>, path: PathBuf) -> Result<Self> {
        match opened {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Err(Error::missing(path)),
            opened => Ok(Self { file: named(opened, "open", &path)?.into(), path }),
        }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn file(&self) -> &Arc<dyn ReadFile> {
        &self.file
    }

    /// The same file, read by other means.
    pub(crate) fn through(&self, file: impl ReadFile + 'static) -> Self {
        Self { file: Arc::new(file), path: self.path.clone() }
    }

    pub(crate) fn identity(&self) -> Option<u128> {
        self.file.identity()
    }

    /// False if the two were opened by different names, or the file system tells them apart.
    pub(crate) fn may_be_same_file(&self, other: &Self) -> bool {
        self.path == other.path && self.identity() == other.identity()
    }

    pub(crate) fn size(&self) -> Result<u64> {
        named(self.file.size(), "read the size", &self.path)
    }

    #[inline]
    pub(crate) fn mapping(&self) -> Option<&[u8]> {
        self.file.mapping()
    }

    pub(crate) fn for_each_chunk(&self, mut visit: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        const CHUNK: usize = 256 << 10;
        let (mut buffer, mut offset, mut requested) = (vec![0; CHUNK], 0, 0);
        loop {
            // The kernel reads ahead of plain reads, and not of a table's mapping.
            if self.mapping().is_some() {
                let end = offset + 4 * CHUNK as u64;
                self.file.prefetch(std::mem::replace(&mut requested, end)..end);
            }
            match self.read_at(&mut buffer, offset)? {
                0 => {
                    self.file.release(0..offset);
                    return Ok(());
                }
                len => {
                    visit(&buffer[..len])?;
                    offset += len as u64;
                }
            }
        }
    }

    /// Makes a synced copy, and shows `observe` the bytes on the way.
    pub(crate) fn copy_to(&self, mut output: Output, mut observe: impl FnMut(&[u8])) -> Result<()> {
        self.for_each_chunk(|chunk| {
            observe(chunk);
            output.append(chunk)
        })?;
        output.sync()
    }

    /// Fills `buffer`, except at the end of the file.
    pub(crate) fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<usize> {
        let mut filled = 0;
        while filled < buffer.len() {
            let at = offset + filled as u64;
            match self.file.read_at(&mut buffer[filled..], at) {
                Ok(0) => break,
                Ok(len) => filled += len,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => {
                    return Err(match cause.downcast() {
                        Ok(PassedThrough(error)) => error,
                        Err(cause) => Error::io("read", cause).at(&self.path, at),
                    });
                }
            }
        }
        Ok(filled)
    }
}

/// For a [`ReadFile`] of the engine's own: makes [`Input::read_at`] fail with `error` itself.
pub(crate) fn pass_through(error: Error) -> io::Error {
    io::Error::other(PassedThrough(error))
}

#[derive(Debug)]
struct PassedThrough(Error);

impl Display for PassedThrough {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(&self.0, f)
    }
}

impl std::error::Error for PassedThrough {}

/// A file being written.
pub(crate) struct Output {
    file: Box<dyn WriteFile>,
    pub(super) path: PathBuf,
}

impl Output {
    pub(crate) fn new(created: io::Result<Box<dyn WriteFile>>, path: PathBuf) -> Result<Self> {
        Ok(Self { file: named(created, "create", &path)?, path })
    }

    #[inline]
    pub(crate) fn append(&mut self, bytes: &[u8]) -> Result<()> {
        named(self.file.append(bytes), "write", &self.path)
    }

    #[track_caller]
    pub(crate) fn sync(&mut self) -> Result<()> {
        named(self.file.sync(), "sync", &self.path)
    }

    pub(crate) fn trim(&mut self) -> Result<()> {
        named(self.file.trim(), "trim", &self.path)
    }

    pub(crate) fn appends_in_memory(&self) -> bool {
        self.file.appends_in_memory()
    }

    /// A handle with which another thread can sync the file.
    pub(crate) fn sync_handle(&mut self) -> Self {
        let file = self.file.sync_handle().unwrap_or_else(|| {
            let shared = SharedFile::default();
            let own = std::mem::replace(&mut self.file, Box::new(shared.clone()));
            *shared.0.lock() = Some(own);
            Box::new(shared)
        });
        Self { file, path: self.path.clone() }
    }
}

/// A file that two threads use in turn. It is empty only while it takes that file's place.
#[derive(Clone, Default)]
struct SharedFile(Arc<Mutex<Option<Box<dyn WriteFile>>>>);

impl WriteFile for SharedFile {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.lock().as_mut().ok_or(io::ErrorKind::NotFound)?.append(bytes)
    }

    fn sync(&mut self) -> io::Result<()> {
        WriteFile::sync(self.0.lock().as_deref_mut().ok_or(io::ErrorKind::NotFound)?)
    }

    fn trim(&mut self) -> io::Result<()> {
        self.0.lock().as_mut().ok_or(io::ErrorKind::NotFound)?.trim()
    }

    fn appends_in_memory(&self) -> bool {
        self.0.lock().as_ref().is_some_and(|file| file.appends_in_memory())
    }
}
