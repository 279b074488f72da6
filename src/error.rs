//! The one error type: what went wrong, in which file, and where in it.

use std::fmt::{self, Write as _};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The result of every call that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The cause of an [`Error`], for programs that handle some causes differently.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// There is no database at the path, and the options do not allow creating one.
    NotFound,
    /// There is a database at the path, and the caller asked for a new one.
    AlreadyExists,
    /// The path holds something else: a file, or a directory of other files.
    NotADatabase,
    /// The directory belongs to RocksDB or Pebble, which use LevelDB's file names, or to Stepwell's
    /// other engine.
    OtherEngine,
    /// Another handle, in this process or another, has the database open.
    Locked,
    /// The database was written under another comparator.
    ComparatorMismatch,
    /// A file that the database needs is gone.
    MissingFile,
    /// Stored bytes fail their checksum or make no sense.
    Corruption,
    /// An intact block is compressed in a way that Stepwell does not know.
    UnknownCodec,
    /// A key, value or batch is over its limit.
    TooLarge,
    /// An argument or option cannot be used.
    InvalidArgument,
    /// The database has been closed, or belongs to the parent of this forked process.
    Closed,
    /// The database was opened [read-only](crate::Options::read_only).
    ReadOnly,
    /// What a [`Transaction`](crate::Transaction) read has changed. A new one may succeed.
    Conflict,
    /// The file system or the operating system failed a call. See [`Error::io_error`].
    Io,
    /// A comparator, filter policy or file system panicked. Reopen the database to write again.
    Panicked,
    /// The directory now holds fewer writes than a read-only handle has shown, so the handle cannot
    /// [catch up](crate::Db::catch_up). It was restored, rebuilt or recovered from damage: open it
    /// again.
    Replaced,
    /// A writer has removed a table that a read-only handle needs, and could not hold open within
    /// the process's limits. [Catch up](crate::Db::catch_up), and read again. In a B+ tree it has
    /// overwritten a page: open the tree again.
    Stale,
    /// The changes after a [`Position`](crate::Position) are no longer
    /// [kept](crate::Options::keep_changes). Start again from a snapshot or a copy.
    ChangesGone,
    /// The database has not passed through a [`Position`](crate::Position). It is another database's,
    /// or lies past a branch: a power cut, a restore or a repair has taken it back.
    OtherHistory,
    /// Writes are not in the history, since another engine made them, or no history was kept.
    Unrecorded,
    /// A [`Change`](crate::Change) does not come next in the database that was to apply it.
    OutOfOrder,
    /// A transaction had not committed by its deadline. Nothing of it was applied.
    TimedOut,
}

/// A failure, with the file and offset that it concerns where there is one.
///
/// ```
/// use stepwell::{ErrorKind, Options};
///
/// let error = Options::new().create_if_missing(false).open("no/such.db").unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::NotFound);
/// assert_eq!(error.path(), Some("no/such.db".as_ref()));
/// ```
#[derive(Clone)]
pub struct Error(Arc<Details>);

#[derive(Clone)]
struct Details {
    kind: ErrorKind,
    message: String,
    path: Option<PathBuf>,
    offset: Option<u64>,
    cause: Option<Arc<io::Error>>,
    repairable: Repairable,
}

/// Which directory a repair could help, if the error is one of damage.
#[derive(Clone, Copy)]
enum Repairable {
    /// The path is a file of the database.
    Parent,
    /// The path is the database.
    Itself,
    Nothing,
}

impl Error {
    /// An error of code that offers the same interface, such as the B+ tree. Its message does not
    /// advise a repair.
    #[cold]
    pub fn from_parts(
        kind: ErrorKind,
        message: impl Into<String>,
        path: Option<&Path>,
        offset: Option<u64>,
        cause: Option<io::Error>,
    ) -> Self {
        let (message, path, cause) =
            (message.into(), path.map(Path::to_owned), cause.map(Arc::new));
        Self(Arc::new(Details {
            kind,
            message,
            path,
            offset,
            cause,
            repairable: Repairable::Nothing,
        }))
    }

    #[cold]
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self(Arc::new(Details {
            kind,
            message: message.into(),
            path: None,
            offset: None,
            cause: None,
            repairable: Repairable::Parent,
        }))
    }

    #[cold]
    pub(crate) fn corruption(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Corruption, message)
    }

    /// `action` completes the sentence "cannot ...".
    #[cold]
    pub(crate) fn io(action: &str, cause: io::Error) -> Self {
        let mut error = Self::new(ErrorKind::Io, format!("cannot {action}: {cause}"));
        Arc::make_mut(&mut error.0).cause = Some(Arc::new(cause));
        error
    }

    #[cold]
    pub(crate) fn missing(path: impl AsRef<Path>) -> Self {
        Self::new(ErrorKind::MissingFile, "the file is missing").in_file(path)
    }

    #[cold]
    pub(crate) fn closed() -> Self {
        Self::new(ErrorKind::Closed, "the database is closed")
    }

    /// Names the file, unless a deeper layer already has.
    #[cold]
    pub(crate) fn in_file(mut self, path: impl AsRef<Path>) -> Self {
        if self.0.path.is_none() {
            Arc::make_mut(&mut self.0).path = Some(path.as_ref().to_owned());
        }
        self
    }

    /// For damage that lies in no one file.
    #[cold]
    pub(crate) fn in_database(mut self, dir: &Path) -> Self {
        if self.0.path.is_none() {
            Arc::make_mut(&mut self.0).repairable = Repairable::Itself;
        }
        self.in_file(dir)
    }

    /// Names the file and the offset, unless a deeper layer already has.
    #[cold]
    pub(crate) fn at(mut self, path: impl AsRef<Path>, offset: u64) -> Self {
        if self.0.path.is_none() {
            Arc::make_mut(&mut self.0).offset = Some(offset);
        }
        self.in_file(path)
    }

    #[cold]
    pub(crate) fn without_advice(mut self) -> Self {
        Arc::make_mut(&mut self.0).repairable = Repairable::Nothing;
        self
    }

    /// The same error in the same place, with another message.
    pub(crate) fn reworded(&self, reword: impl FnOnce(&str) -> String) -> Self {
        Self(Arc::new(Details { message: reword(self.message()), ..Details::clone(&self.0) }))
    }

    /// The cause.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The file or directory that the error concerns.
    pub fn path(&self) -> Option<&Path> {
        self.0.path.as_deref()
    }

    /// The offset in [`path`](Self::path) of the block or record that the error concerns.
    pub fn offset(&self) -> Option<u64> {
        self.0.offset
    }

    /// The operating system's error behind an [`ErrorKind::Io`].
    pub fn io_error(&self) -> Option<&io::Error> {
        self.0.cause.as_deref()
    }

    /// What went wrong, without the path, the offset or the advice that `Display` adds.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// Whether the fault is in the stored files, so that trying again cannot help.
    pub(crate) fn is_corruption(&self) -> bool {
        use ErrorKind::{Corruption, MissingFile, UnknownCodec};
        matches!(self.kind(), Corruption | MissingFile | UnknownCodec)
    }

    pub(crate) fn is_io(&self, kind: io::ErrorKind) -> bool {
        self.io_error().is_some_and(|cause| cause.kind() == kind)
    }
}

/// Runs code that calls the user's comparator, filter policy or file system, and turns a panic
/// into an error, so that no other thread is left waiting for this one.
#[inline]
pub(crate) fn catch_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).unwrap_or_else(|payload| {
        let text = payload
            .downcast_ref::<&str>()
            .copied()
            .or_else(|| payload.downcast_ref::<String>().map(String::as_str))
            .unwrap_or("no message");
        let message = format!("stopped by a panic ({})", text.escape_debug());
        Err(Error::new(ErrorKind::Panicked, message))
    })
}

/// Shows a path with its control characters escaped, so that it cannot drive a terminal.
pub(crate) struct ShownPath<'a>(pub(crate) &'a Path);

impl fmt::Display for ShownPath<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.to_string_lossy().chars().try_for_each(|c| {
            if c.is_control() { write!(f, "{}", c.escape_default()) } else { f.write_char(c) }
        })
    }
}

/// Shows the start of a key in quotes, with its bytes escaped.
pub(crate) struct ShownKey<'a>(pub(crate) &'a [u8]);

impl fmt::Display for ShownKey<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (shown, rest) = self.0.split_at(self.0.len().min(100));
        write!(f, "\"{}{}\"", shown.escape_ascii(), if rest.is_empty() { "" } else { "..." })
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(path) = self.path() else {
            return f.write_str(self.message());
        };
        write!(f, "{}", ShownPath(path))?;
        if self.kind() == ErrorKind::Corruption {
            f.write_str(" is damaged")?;
        }
        if let Some(offset) = self.offset() {
            write!(f, " at offset {offset}")?;
        }
        write!(f, ": {}", self.message())?;
        let dir = match self.0.repairable {
            Repairable::Parent => path.parent(),
            Repairable::Itself => Some(path),
            Repairable::Nothing => None,
        };
        if let (Some(dir), ErrorKind::Corruption | ErrorKind::MissingFile) = (dir, self.kind()) {
            let dir = ShownPath(if dir.as_os_str().is_empty() { Path::new(".") } else { dir });
            write!(f, ". Run `stepwell repair {dir}` to keep what is still readable.")?;
        }
        Ok(())
    }
}

// `main() -> Result` and `unwrap` show this form, so it reads as a sentence too.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}", self.kind())
    }
}

// The message already holds the cause's text, so `source` would make reporters print it twice.
impl std::error::Error for Error {}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match (error.io_error(), error.kind()) {
            (Some(cause), _) => cause.kind(),
            (_, ErrorKind::NotFound | ErrorKind::MissingFile) => io::ErrorKind::NotFound,
            (_, ErrorKind::AlreadyExists) => io::ErrorKind::AlreadyExists,
            (_, ErrorKind::ReadOnly) => io::ErrorKind::PermissionDenied,
            (_, ErrorKind::TimedOut) => io::ErrorKind::TimedOut,
            (_, ErrorKind::Locked) => io::ErrorKind::ResourceBusy,
            (_, ErrorKind::Corruption | ErrorKind::UnknownCodec) => io::ErrorKind::InvalidData,
            (_, ErrorKind::TooLarge | ErrorKind::InvalidArgument) => io::ErrorKind::InvalidInput,
            _ => io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}
