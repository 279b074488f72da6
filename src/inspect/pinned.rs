//! Files that are held open, so that they stay readable after a writer removes them.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::options::{Options, ProgressSink};
use crate::error::Result;
use crate::fs::{Directory, FileSystem, Input, ReadFile, is_out_of_descriptors};
use crate::process::budget::{Descriptor, Use};
use crate::sync::Mutex;

const READ_AHEAD: usize = 64 << 10;
/// How many descriptors are given back when the process runs out of them.
const SPARE_DESCRIPTORS: usize = 48;

pub(super) struct Pinned {
    fs: Arc<dyn FileSystem>,
    /// The path that is inspected, from which the others derive.
    root: Directory,
    progress: ProgressSink,
    descriptors: Vec<Descriptor>,
    /// `None` for a file that is there and could not be held open. It is opened when it is read.
    files: BTreeMap<PathBuf, Option<Arc<dyn ReadFile>>>,
    is_full: bool,
}

impl Pinned {
    pub(super) fn new(options: &Options, root: &Directory) -> Self {
        let (fs, progress) = (options.fs.clone(), options.progress.clone());
        let (descriptors, files) = Default::default();
        Self { fs, root: root.clone(), progress, descriptors, files, is_full: false }
    }

    pub(super) fn root(&self) -> &Directory {
        &self.root
    }

    /// Holds a file open. False if it is gone.
    pub(super) fn pin(&mut self, path: PathBuf) -> bool {
        if self.files.contains_key(&path) {
            return true;
        }
        let opened = if self.is_full {
            self.size_of(&path).map(|_| None)
        } else {
            self.open_anew(&path).map(|file| self.within_budget(file))
        };
        match &opened {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return false,
            Err(cause) if is_out_of_descriptors(cause) => {
                // The oldest tables are the least likely to be compacted soon.
                self.files.values_mut().take(SPARE_DESCRIPTORS).for_each(|file| *file = None);
                self.is_full = true;
            }
            _ => {}
        }
        self.files.insert(path, opened.unwrap_or_default());
        true
    }

    fn within_budget(&mut self, file: Arc<dyn ReadFile>) -> Option<Arc<dyn ReadFile>> {
        if file.holds_descriptor() {
            self.descriptors.push(Descriptor::reserve(Use::Held)?);
        }
        Some(file)
    }

    fn open_anew(&self, path: &Path) -> io::Result<Arc<dyn ReadFile>> {
        self.fs.open(&self.root.locate(path)).map(Arc::from)
    }

    /// Holds a file that is open already.
    pub(super) fn adopt(&mut self, file: &Input) {
        self.files.insert(file.path().to_owned(), Some(file.file().clone()));
    }

    pub(super) fn clear(&mut self) {
        self.files.clear();
        self.descriptors.clear();
        self.is_full = false;
    }

    pub(super) fn size_of(&self, path: &Path) -> io::Result<u64> {
        match self.files.get(path) {
            Some(Some(file)) => file.size(),
            _ => self.fs.file_size(&self.root.locate(path)),
        }
    }

    pub(super) fn open(&self, path: &Path) -> Result<Input> {
        Input::new(self.share(path).map(|file| Box::new(file) as _), path.to_owned())
    }

    /// Opens a file that is read from front to back in small pieces, and never changes. It is not
    /// mapped: under a mapping, a device's read error would end the process.
    pub(super) fn open_table(&self, path: &Path) -> Result<Input> {
        let file = self.share(path).map(|file| Buffered { file, window: Mutex::default() });
        Input::new(file.map(|file| Box::new(file) as _), path.to_owned())
    }

    fn share(&self, path: &Path) -> io::Result<Shared> {
        let file = match self.files.get(path) {
            Some(Some(file)) => file.clone(),
            Some(None) => self.open_anew(path).map_err(explain_removal)?,
            None => self.open_anew(path)?,
        };
        Ok(Shared { file, progress: self.progress.clone() })
    }
}

fn explain_removal(cause: io::Error) -> io::Error {
    if cause.kind() != io::ErrorKind::NotFound {
        return cause;
    }
    io::Error::other("a writer removed it, and the limit on open files was too low to hold it open")
}

struct Shared {
    file: Arc<dyn ReadFile>,
    progress: ProgressSink,
}

impl ReadFile for Shared {
    fn size(&self) -> io::Result<u64> {
        self.file.size()
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.file.read_at(buffer, offset).inspect(|&len| (self.progress)(len as u64))
    }
}

/// Serves many blocks from one system call.
struct Buffered {
    file: Shared,
    /// Bytes of the file, and their offset.
    window: Mutex<(Vec<u8>, u64)>,
}

impl ReadFile for Buffered {
    fn size(&self) -> io::Result<u64> {
        self.file.size()
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let (bytes, start) = &mut *self.window.lock();
        if offset.checked_sub(*start).is_none_or(|at| at >= bytes.len() as u64) {
            if buffer.len() >= READ_AHEAD {
                return self.file.read_at(buffer, offset);
            }
            bytes.resize(READ_AHEAD, 0);
            let read = self.file.read_at(bytes, offset);
            bytes.truncate(*read.as_ref().unwrap_or(&0));
            *start = offset;
            if read.is_err() {
                // The bad sector may lie after the bytes that were asked for.
                return self.file.read_at(buffer, offset);
            }
        }
        let rest = &bytes[(offset - *start) as usize..];
        let len = rest.len().min(buffer.len());
        buffer[..len].copy_from_slice(&rest[..len]);
        Ok(len)
    }
}
