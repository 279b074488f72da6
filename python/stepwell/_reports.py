"""The plain values that calls return. Later versions may add fields."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from ._errors import Error


@dataclass(frozen=True, slots=True, kw_only=True)
class KeyRange:
    """A range of keys, whose fields are keywords of `iterator` and `delete_range`. None is an open end."""

    start: bytes | None
    stop: bytes | None
    include_start: bool
    include_stop: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class LevelStats:
    """One level's SSTables, and the work of the flushes and compactions that have written to it."""

    tables: int
    bytes: int
    bytes_read: int
    bytes_written: int
    seconds: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Stats:
    """A database's levels, its memory, and its work since it was opened."""

    levels: tuple[LevelStats, ...]
    reads: int
    seeks: int
    writes: int
    conflicts: int
    snapshots: int
    oldest_snapshot_seconds: float | None
    kept_change_bytes: int
    bytes_written: int
    write_amplification: float
    read_amplification: int
    pending_compaction_bytes: int
    cache_hits: int
    cache_misses: int
    table_hits: int
    filter_hits: int
    filter_misses: int
    memtable_bytes: int
    cache_bytes: int
    index_bytes: int
    stalls: int
    stall_seconds: float
    last_background_error: Error | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Backup:
    """One backup in a store. `files` and `bytes` are what a restore writes."""

    id: int
    created: datetime
    files: int
    bytes: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Finding:
    """A fault in a file. Unless `is_damage`, it is one that a healthy database can have, such as a torn last write."""

    is_damage: bool
    path: str | None
    offset: int | None
    message: str


@dataclass(frozen=True, slots=True, kw_only=True)
class RepairReport:
    """What a repair found.

    Pairs may be missing in the ranges `lost`, and may have an older value in the ranges `stale`. `pairs` counts
    the live ones, and `set_aside` has the files that were moved to `lost/`.
    """

    damage: tuple[Finding, ...]
    lost: tuple[KeyRange, ...]
    stale: tuple[KeyRange, ...]
    pairs: int
    set_aside: tuple[str, ...]


@dataclass(frozen=True, slots=True, kw_only=True)
class Record:
    """One write to one key, as one file holds it. A delete has no `value`, and is in the state "tombstone"."""

    key: bytes
    value: bytes | None
    state: Literal["live", "overwritten", "deleted", "tombstone", "lost"]
    sequence: int | None
    path: str
    offset: int
