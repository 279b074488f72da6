"""The exceptions. They are written in Python because several have two bases."""

import builtins


class Error(Exception):
    """The base of Stepwell's exceptions. `path` and `offset` say where the cause lies, if in a file."""

    path: str | None = None
    offset: int | None = None


class IOError(Error, OSError):
    """The operating system failed a call. `errno` has its code."""


class LockedError(IOError):
    """Another handle or process has the database open for writing."""


class CorruptionError(Error):
    """A file is damaged or missing."""


class IteratorInvalidError(Error):
    """A raw iterator is at no pair."""


class ClosedError(Error, RuntimeError):
    """The object or its database is closed, or belongs to the parent of this process."""


class BusyError(Error, RuntimeError):
    """The object is in the middle of another call, on another thread or further up this one."""


class NotFoundError(Error):
    """There is no such database or backup."""


class AlreadyExistsError(Error):
    """There is a database or another file where none may be."""


class NotADatabaseError(Error):
    """The path is a file, or a directory of other files."""


class UnsupportedError(Error):
    """The directory is RocksDB's or Pebble's, or uses an unknown codec. It is not damaged."""


class ComparatorError(Error):
    """The database was written under another comparator, or the comparator has failed."""


class InvalidArgumentError(Error, ValueError):
    """An argument cannot be used, or a write is over a limit."""


class ReadOnlyError(Error):
    """The database is open read-only."""


class ConflictError(Error):
    """What a transaction read has changed. Nothing of it was written."""


class TimedOutError(Error, builtins.TimeoutError):
    """A transaction had not committed in time. Nothing of it was written."""


class ChangesGoneError(Error):
    """The changes after a position are no longer kept."""


class OtherHistoryError(Error):
    """The database has not passed through a position."""


class UnrecordedError(Error):
    """The database keeps no changes, or another engine has written to it."""


class OutOfOrderError(Error):
    """A change does not come next in the database that it is applied to."""


class ReplacedError(Error):
    """The directory now holds fewer writes than a read-only handle has shown. Open it again."""


class StaleError(Error):
    """The writer has removed an SSTable that a read-only handle needs. Call `catch_up`, and read again."""


class InternalError(Error):
    """Stepwell has met a bug of its own. Open the database again before writing to it."""
