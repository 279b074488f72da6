//! The engine's plain values as the dataclasses of `_reports.py`.

use std::ops::Bound::{self as End, Excluded, Included, Unbounded};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};
use stepwell::inspect::{self, State};
use stepwell::{AffectedRange, Backup, KeyRange, LevelStats, RepairReport, SetAside, Stats};

use crate::error::from_engine;
use crate::objects;

type Report<'py> = PyResult<Bound<'py, PyAny>>;

/// Calls the class with a keyword for each field.
macro_rules! report {
    ($py:expr, $class:ident { $($field:ident: $value:expr),* $(,)? }) => {{
        let fields = PyDict::new($py);
        $(fields.set_item(stringify!($field), $value)?;)*
        objects::class($py, stringify!($class))?.call((), Some(&fields))
    }};
}

fn tuple_of<'py, T>(
    py: Python<'py>,
    items: &[T],
    convert: impl Fn(Python<'py>, &T) -> Report<'py>,
) -> PyResult<Bound<'py, PyTuple>> {
    PyTuple::new(py, items.iter().map(|item| convert(py, item)).collect::<PyResult<Vec<_>>>()?)
}

pub(crate) fn key_range<'py>(
    py: Python<'py>,
    (start, stop): (End<&[u8]>, End<&[u8]>),
) -> Report<'py> {
    let key = |end| match end {
        Included(key) | Excluded(key) => objects::bytes(py, key).map(Some),
        Unbounded => Ok(None),
    };
    report!(
        py,
        KeyRange {
            start: key(start)?,
            stop: key(stop)?,
            include_start: !matches!(start, Excluded(_)),
            include_stop: matches!(stop, Included(_)),
        }
    )
}

fn level<'py>(py: Python<'py>, level: &LevelStats) -> Report<'py> {
    report!(
        py,
        LevelStats {
            tables: level.tables,
            bytes: level.bytes,
            bytes_read: level.bytes_read,
            bytes_written: level.bytes_written,
            seconds: level.time.as_secs_f64(),
        }
    )
}

pub(crate) fn stats<'py>(py: Python<'py>, stats: &Stats) -> Report<'py> {
    let error = stats.last_background_error.as_ref();
    report!(
        py,
        Stats {
            levels: tuple_of(py, &stats.levels, level)?,
            reads: stats.reads,
            seeks: stats.seeks,
            writes: stats.writes,
            conflicts: stats.conflicts,
            snapshots: stats.snapshots,
            oldest_snapshot_seconds: stats.oldest_snapshot_age.map(|age| age.as_secs_f64()),
            kept_change_bytes: stats.kept_change_bytes,
            bytes_written: stats.bytes_written,
            write_amplification: stats.write_amplification,
            read_amplification: stats.read_amplification,
            pending_compaction_bytes: stats.pending_compaction_bytes,
            cache_hits: stats.cache_hits,
            cache_misses: stats.cache_misses,
            table_hits: stats.table_hits,
            filter_hits: stats.filter_hits,
            filter_misses: stats.filter_misses,
            memtable_bytes: stats.memtable_bytes,
            cache_bytes: stats.cache_bytes,
            index_bytes: stats.index_bytes,
            stalls: stats.stalls,
            stall_seconds: stats.stall_time.as_secs_f64(),
            last_background_error: error.map(|error| from_engine(py, error).into_value(py)),
        }
    )
}

pub(crate) fn backup<'py>(py: Python<'py>, backup: &Backup) -> Report<'py> {
    let seconds =
        backup.created.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
    let module = objects::module(py, "datetime")?;
    let utc = module.getattr("timezone")?.getattr("utc")?;
    report!(
        py,
        Backup {
            id: backup.id,
            created: module.getattr("datetime")?.call_method1("fromtimestamp", (seconds, utc))?,
            files: backup.files,
            bytes: backup.bytes,
        }
    )
}

pub(crate) fn finding<'py>(py: Python<'py>, finding: &inspect::Finding) -> Report<'py> {
    report!(
        py,
        Finding {
            is_damage: finding.is_damage,
            path: finding.path.as_os_str(),
            offset: finding.offset,
            message: &finding.message,
        }
    )
}

pub(crate) fn set_aside<'py>(py: Python<'py>, file: &SetAside) -> Report<'py> {
    report!(
        py,
        Finding {
            is_damage: file.is_damage,
            path: file.path.as_os_str(),
            offset: file.cause.offset(),
            message: file.cause.message(),
        }
    )
}

fn damage<'py>(py: Python<'py>, error: &stepwell::Error) -> Report<'py> {
    report!(
        py,
        Finding {
            is_damage: true,
            path: error.path().map(Path::as_os_str),
            offset: error.offset(),
            message: error.message(),
        }
    )
}

pub(crate) fn repair<'py>(py: Python<'py>, report: &RepairReport) -> Report<'py> {
    let range = |py, range: &AffectedRange| key_range(py, KeyRange::bounds(&range));
    report!(
        py,
        RepairReport {
            damage: tuple_of(py, &report.damage, damage)?,
            lost: tuple_of(py, &report.lost, range)?,
            stale: tuple_of(py, &report.stale, range)?,
            pairs: report.pairs,
            set_aside: PyTuple::new(py, report.set_aside.iter().map(|path| path.as_os_str()))?,
        }
    )
}

/// An inspector's record that owns its bytes.
pub(crate) struct Record {
    key: Vec<u8>,
    value: Option<Vec<u8>>,
    state: State,
    sequence: Option<u64>,
    path: PathBuf,
    offset: u64,
}

impl Record {
    pub(crate) fn new(record: inspect::Record<'_>, state: State) -> Self {
        Self {
            key: record.key.to_vec(),
            value: record.value.map(<[u8]>::to_vec),
            state,
            sequence: record.sequence,
            path: record.path.to_owned(),
            offset: record.offset,
        }
    }
}

pub(crate) fn record<'py>(py: Python<'py>, record: &Record) -> Report<'py> {
    report!(
        py,
        Record {
            key: objects::bytes(py, &record.key)?,
            value: objects::optional_bytes(py, record.value.as_deref())?,
            state: record.state.name(),
            sequence: record.sequence,
            path: record.path.as_os_str(),
            offset: record.offset,
        }
    )
}
