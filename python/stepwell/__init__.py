"""An embedded key-value store that reads and writes LevelDB's files.

    with stepwell.DB("orders.db", create_if_missing=True) as db:
        db.put(b"order:1", b"tea")

It has plyvel's API, so `import stepwell as plyvel` moves a program over. `help(stepwell.DB)` shows the rest.
"""

from ._errors import (
    AlreadyExistsError,
    BusyError,
    ChangesGoneError,
    ClosedError,
    ComparatorError,
    ConflictError,
    CorruptionError,
    Error,
    InternalError,
    InvalidArgumentError,
    IOError,
    IteratorInvalidError,
    LockedError,
    NotADatabaseError,
    NotFoundError,
    OtherHistoryError,
    OutOfOrderError,
    ReadOnlyError,
    ReplacedError,
    StaleError,
    TimedOutError,
    UnrecordedError,
    UnsupportedError,
)
from ._native import (
    DB,
    BackupStore,
    Change,
    Feed,
    History,
    Iterator,
    Position,
    PrefixedDB,
    RawIterator,
    Readable,
    Snapshot,
    Transaction,
    Writable,
    WriteBatch,
    __version__,
    destroy_db,
    read_history,
    repair_db,
    verify_db,
)
from ._reports import Backup, Finding, KeyRange, LevelStats, Record, RepairReport, Stats

# The release of LevelDB whose files and behaviour these are.
__leveldb_version__: str = "1.23"

__all__ = [
    "DB",
    "AlreadyExistsError",
    "Backup",
    "BackupStore",
    "BusyError",
    "Change",
    "ChangesGoneError",
    "ClosedError",
    "ComparatorError",
    "ConflictError",
    "CorruptionError",
    "Error",
    "Feed",
    "Finding",
    "History",
    "IOError",
    "InternalError",
    "InvalidArgumentError",
    "Iterator",
    "IteratorInvalidError",
    "KeyRange",
    "LevelStats",
    "LockedError",
    "NotADatabaseError",
    "NotFoundError",
    "OtherHistoryError",
    "OutOfOrderError",
    "Position",
    "PrefixedDB",
    "RawIterator",
    "ReadOnlyError",
    "Readable",
    "Record",
    "RepairReport",
    "ReplacedError",
    "Snapshot",
    "StaleError",
    "Stats",
    "TimedOutError",
    "Transaction",
    "UnrecordedError",
    "UnsupportedError",
    "Writable",
    "WriteBatch",
    "__leveldb_version__",
    "__version__",
    "destroy_db",
    "read_history",
    "repair_db",
    "verify_db",
]

# Tracebacks and pickles then show the public name, and not the module that happens to define it.
for _name in __all__:
    if getattr(globals()[_name], "__module__", None) in ("stepwell._errors", "stepwell._reports"):
        globals()[_name].__module__ = __name__
del _name
