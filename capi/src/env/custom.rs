//! The engine's file system, over an env of the caller's.
//!
//! Such an env was written for LevelDB. So it is asked only what LevelDB asks, and is trusted with
//! no more than LevelDB needs of it: the classes of its errors, say, tell little.

use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use stepwell::{FileSystem, ReadFile, WriteFile};

use super::directory_sync::sync_dir_if_reachable;
use super::mode::Mode;
use super::session::{OpenFile, Session};

pub(super) struct CustomFiles {
    session: Arc<Session>,
    /// An env cannot say that a path is a file: it may fail to list it, or list nothing.
    known_file: Option<PathBuf>,
}

fn has_suffix(path: &Path, suffixes: &[&str]) -> bool {
    path.extension().is_some_and(|suffix| suffixes.iter().any(|known| suffix == *known))
}

impl CustomFiles {
    pub(super) fn new(session: Arc<Session>) -> Self {
        Self { session, known_file: None }
    }

    pub(super) fn knowing_file(self, path: &Path) -> Self {
        Self { known_file: Some(path.to_owned()), ..self }
    }

    /// Makes a failure `NotFound` exactly if `witness` is missing. Some envs report a missing file
    /// as an I/O error, and the engine acts on the difference.
    fn classify<T>(&self, outcome: io::Result<T>, witness: &Path) -> io::Result<T> {
        let Err(cause) = outcome else { return outcome };
        let kind =
            if self.session.exists(witness)? { ErrorKind::Other } else { ErrorKind::NotFound };
        Err(match cause.into_inner() {
            Some(inner) => io::Error::new(kind, inner),
            None => kind.into(),
        })
    }
}

impl FileSystem for CustomFiles {
    fn open(&self, path: &Path) -> io::Result<Box<dyn ReadFile>> {
        if has_suffix(path, &["ldb", "sst"]) {
            let size = self.file_size(path)?;
            let file = self.classify(self.session.open(path, Mode::Random), path)?;
            return Ok(Box::new(TableInput { file, size }));
        }
        let file = self.classify(self.session.open(path, Mode::Sequential), path)?;
        let stream = Mutex::new(Stream { file, position: Some(0) });
        Ok(Box::new(StreamInput { session: self.session.clone(), path: path.to_owned(), stream }))
    }

    fn create(&self, path: &Path) -> io::Result<Box<dyn WriteFile>> {
        if self.session.exists(path)? {
            return Err(ErrorKind::AlreadyExists.into());
        }
        let file = self.session.open(path, Mode::Truncate)?;
        let is_written_once = has_suffix(path, &["ldb", "sst", "dbtmp"]);
        Ok(Box::new(Output { file, is_written_once, is_finished: false }))
    }

    fn file_size(&self, path: &Path) -> io::Result<u64> {
        self.classify(self.session.file_size(path), path)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.classify(self.session.rename(from, to), from)
    }

    fn remove_file(&self, path: &Path) -> io::Result<()> {
        self.classify(self.session.remove_file(path), path)
    }

    /// LevelDB ignores a failure, so an env may have no directories. One that matters shows again
    /// at the first file.
    fn create_dir(&self, path: &Path) -> io::Result<()> {
        match self.session.create_dir(path) {
            Err(_) if self.session.exists(path)? => Err(ErrorKind::AlreadyExists.into()),
            Err(cause) if cause.kind() == ErrorKind::NotFound => Err(cause),
            _ => Ok(()),
        }
    }

    fn list(&self, path: &Path) -> io::Result<Vec<OsString>> {
        if self.known_file.as_deref() == Some(path) {
            return Err(ErrorKind::NotADirectory.into());
        }
        // An env may deny that a directory exists which it has files in. To take that one for
        // missing would start a new database over the old.
        let witness = path.join("CURRENT");
        let mut names = match self.session.list(path) {
            Err(cause) if self.session.exists(path)? => return Err(io::Error::other(cause)),
            listed => self.classify(listed, &witness)?,
        };
        names.retain(|name| name != "." && name != "..");
        Ok(names)
    }

    /// An env has no call for this. Most keep their files where the path says.
    fn sync_dir(&self, path: &Path) -> io::Result<()> {
        sync_dir_if_reachable(path)
    }

    fn remove_dir(&self, path: &Path) -> io::Result<()> {
        // As in `create_dir`.
        let _ = self.session.remove_dir(path);
        Ok(())
    }

    fn lock(&self, path: &Path) -> io::Result<Box<dyn Send + Sync>> {
        match self.session.open(path, Mode::Lock) {
            Ok(lock) => Ok(Box::new(lock)),
            // How LevelDB's envs, and ours, say that it is held.
            Err(cause) if cause.to_string().starts_with("lock ") => {
                Err(ErrorKind::WouldBlock.into())
            }
            Err(cause) => Err(cause),
        }
    }
}

struct TableInput {
    file: OpenFile,
    size: u64,
}

impl ReadFile for TableInput {
    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.file.with(|file| file.read_within(self.size, buffer, offset))
    }

    fn holds_descriptor(&self) -> bool {
        true
    }
}

/// Any file but a table, which LevelDB reads only from front to back.
struct StreamInput {
    session: Arc<Session>,
    path: PathBuf,
    stream: Mutex<Stream>,
}

struct Stream {
    file: OpenFile,
    /// `None` after a failure.
    position: Option<u64>,
}

impl ReadFile for StreamInput {
    fn size(&self) -> io::Result<u64> {
        self.session.file_size(&self.path)
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut stream = self.stream.lock().unwrap_or_else(PoisonError::into_inner);
        let position = stream.position.take();
        if position.is_none_or(|position| offset < position) {
            stream.file = self.session.open(&self.path, Mode::Sequential)?;
        }
        let len = stream.file.with(|file| file.read_within(u64::MAX, buffer, offset))?;
        // A skip that met the end of the file has stopped at an unknown place.
        if len > 0 || position == Some(offset) {
            stream.position = Some(offset + len as u64);
        }
        Ok(len)
    }

    fn holds_descriptor(&self) -> bool {
        true
    }
}

struct Output {
    file: OpenFile,
    /// LevelDB closes a table or a new CURRENT before it uses it, and checks that. An env may hold
    /// bytes back until then.
    is_written_once: bool,
    is_finished: bool,
}

impl WriteFile for Output {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.file.with(|file| file.append(bytes))
    }

    fn sync(&mut self) -> io::Result<()> {
        if self.is_finished {
            return Ok(());
        }
        self.file.with(|file| file.sync())?;
        if self.is_written_once {
            self.file.close()?;
            self.is_finished = true;
        }
        Ok(())
    }

    fn trim(&mut self) -> io::Result<()> {
        if self.is_written_once { self.sync() } else { Ok(()) }
    }
}
