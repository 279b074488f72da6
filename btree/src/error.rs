//! Making the engine's errors.

use std::path::Path;

use stepwell::{Error, ErrorKind, Result};

#[cold]
pub(crate) fn plain(kind: ErrorKind, message: impl Into<String>) -> Error {
    Error::from_parts(kind, message, None, None, None)
}

#[cold]
pub(crate) fn in_file(kind: ErrorKind, message: impl Into<String>, path: &Path) -> Error {
    Error::from_parts(kind, message, Some(path), None, None)
}

#[cold]
pub(crate) fn damaged(path: &Path, offset: u64, message: impl Into<String>) -> Error {
    Error::from_parts(ErrorKind::Corruption, message, Some(path), Some(offset), None)
}

#[cold]
pub(crate) fn closed() -> Error {
    plain(ErrorKind::Closed, "the database is closed")
}

#[cold]
pub(crate) fn timed_out() -> Error {
    plain(ErrorKind::TimedOut, "the transaction had not committed by its deadline")
}

#[cold]
pub(crate) fn stale(path: &Path) -> Error {
    let message =
        "a writer has overwritten pages since the tree was opened for reading: open it again";
    in_file(ErrorKind::Stale, message, path)
}

#[cold]
pub(crate) fn sync_panicked() -> Error {
    plain(ErrorKind::Panicked, "cannot sync: the file system panicked")
}

#[inline]
pub(crate) fn check_size(what: &str, len: usize, limit: usize) -> Result<()> {
    if len > limit {
        let message = format!("a {what} of {len} bytes is over the B+ tree's limit of {limit}");
        return Err(plain(ErrorKind::TooLarge, message));
    }
    Ok(())
}

/// The start of a key in quotes, with its bytes escaped.
pub(crate) fn shown(key: &[u8]) -> String {
    let (start, rest) = key.split_at(key.len().min(100));
    format!("\"{}{}\"", start.escape_ascii(), if rest.is_empty() { "" } else { "..." })
}
