//! `stepwell.DB`.

use std::ops::Bound::{Included, Unbounded};
use std::time::Duration;

use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyTuple};
use pyo3::{PyTraverseError, PyVisit};

use crate::arguments::{self, duration, flag, number};
use crate::change::Change;
use crate::connection::Connection;
use crate::feed::Feed;
use crate::open::{Mode, open};
use crate::options::{SharedKeywords, codec_name};
use crate::position::Position;
use crate::prefixed_db::PrefixedDatabase;
use crate::property::{property, stats};
use crate::raw_iterator::RawIterator;
use crate::readable::{Readable, Source};
use crate::scope::Scope;
use crate::writable::Writable;
use crate::{objects, reports};

/// Opens the database in the directory `name`: an ordered map from bytes to bytes.
///
/// Any number of threads may use it. It closes with `close`, at the end of a `with` block, or when
/// the last object that came from it is gone.
///
/// The keywords up to `comparator_name` are LevelDB's options, and None stands for its default.
/// `compression` may also be "zstd", "zlib" or "deflate", and `comparator` may be "indexeddb".
/// `read_only` takes no lock and changes no file. `keep_changes` is how many bytes of history to keep
/// for `changes_since`, and `keep_old_versions` leaves on disk what `read_history` could find.
#[pyclass(frozen, extends = Writable, name = "DB", module = "stepwell")]
pub(crate) struct Database {
    /// The directory, as it was given.
    #[pyo3(get)]
    name: Py<PyAny>,
}

fn reads<'a>(this: &'a Bound<'_, Database>) -> &'a Readable {
    this.as_super().as_super().get()
}

pub(crate) fn connection<'a>(this: &'a Bound<'_, Database>) -> &'a Connection {
    reads(this).connection()
}

fn call<T: Send>(
    this: &Bound<'_, Database>,
    work: impl FnOnce(&stepwell::Db) -> stepwell::Result<T> + Send,
) -> PyResult<T> {
    let connection = connection(this);
    connection.call(this.py(), || Ok(work(connection.db())?))
}

#[pymethods]
impl Database {
    #[new]
    #[pyo3(signature = (
        name, *, create_if_missing=false, error_if_exists=false, read_only=false, keep_changes=None,
        keep_old_versions=false, **shared,
    ))]
    // For `help` and the check of the stubs, with the shared keywords spelled out.
    #[pyo3(text_signature = "(name, *, create_if_missing=False, error_if_exists=False, \
        paranoid_checks=None, write_buffer_size=None, max_open_files=None, lru_cache_size=None, \
        block_size=None, block_restart_interval=None, max_file_size=None, compression='snappy', \
        bloom_filter_bits=0, comparator=None, comparator_name=None, read_only=False, \
        keep_changes=None, keep_old_versions=False)")]
    fn new<'py>(
        name: Bound<'py, PyAny>,
        #[pyo3(from_py_with = flag)] create_if_missing: bool,
        #[pyo3(from_py_with = flag)] error_if_exists: bool,
        #[pyo3(from_py_with = flag)] read_only: bool,
        keep_changes: Option<&Bound<'py, PyAny>>,
        #[pyo3(from_py_with = flag)] keep_old_versions: bool,
        shared: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<PyClassInitializer<Self>> {
        let (py, path) = (name.py(), arguments::path(&name)?);
        let (options, order) = SharedKeywords::new(py, "DB", shared)?.parse()?;
        let mut options = options.keep_old_versions(keep_old_versions);
        if let Some(bytes) = keep_changes {
            options = options.keep_changes(number(bytes)?);
        }
        let mode = Mode { create_if_missing, error_if_exists, read_only };
        let connection = open(py, &path, mode, options, order)?;
        let reads = Readable::new(connection, Scope::WHOLE, Source::Database);
        let writes = PyClassInitializer::from(reads).add_subclass(Writable);
        Ok(writes.add_subclass(Self { name: name.unbind() }))
    }

    /// Closes the database and all that came from it, and releases its lock. A second call does nothing.
    fn close(this: &Bound<'_, Self>) -> PyResult<()> {
        connection(this).close(this.py())
    }

    /// Whether it has been closed.
    #[getter]
    fn closed(this: &Bound<'_, Self>) -> bool {
        connection(this).is_closed()
    }

    /// The pairs under `prefix`, as a map of their own.
    ///
    /// With a `lifetime`, in seconds or as a `timedelta`, each pair that is written through it lasts that
    /// long. From then until the close, background work frees the space of those that have expired.
    #[pyo3(signature = (prefix, *, lifetime=None))]
    fn prefixed_db<'py>(
        this: &Bound<'py, Self>,
        prefix: &[u8],
        #[pyo3(from_py_with = duration)] lifetime: Option<Duration>,
    ) -> PyResult<Bound<'py, PrefixedDatabase>> {
        PrefixedDatabase::inside(this.as_super(), reads(this), prefix, lifetime)
    }

    /// A `RawIterator` over the pairs as they are now.
    #[pyo3(signature = (*, verify_checksums=false, fill_cache=true))]
    fn raw_iterator(
        this: &Bound<'_, Self>,
        #[pyo3(from_py_with = flag)] verify_checksums: bool,
        #[pyo3(from_py_with = flag)] fill_cache: bool,
    ) -> PyResult<RawIterator> {
        _ = verify_checksums;
        let (py, connection) = (this.py(), connection(this));
        let cursor = connection.call(py, || Ok(connection.db_for_reads(fill_cache).cursor()))?;
        Ok(RawIterator::new(reads(this).share_connection(py), cursor))
    }

    /// Waits until every write so far would survive a power cut.
    fn sync(this: &Bound<'_, Self>) -> PyResult<()> {
        call(this, stepwell::Db::sync)
    }

    /// Shows a read-only database what its writer has done since. For any other it does nothing.
    fn catch_up(this: &Bound<'_, Self>) -> PyResult<()> {
        call(this, stepwell::Db::catch_up)
    }

    /// Makes the missing or empty directory `destination` a database with the pairs as they are now.
    ///
    /// SSTables are hard-linked where possible, so this is quick. Writers are not stopped.
    fn checkpoint(this: &Bound<'_, Self>, destination: &Bound<'_, PyAny>) -> PyResult<()> {
        let destination = arguments::path(destination)?;
        connection(this).call_interruptibly(this.py(), |db| Ok(db.checkpoint(destination)?))
    }

    /// Rewrites the keys from `start` to `stop`, both included, into one level without old versions.
    #[pyo3(signature = (*, start=None, stop=None))]
    fn compact_range(
        this: &Bound<'_, Self>,
        start: Option<&[u8]>,
        stop: Option<&[u8]>,
    ) -> PyResult<()> {
        let bound = |key: Option<&[u8]>| key.map_or(Unbounded, |key| Included(key.to_vec()));
        let bounds = (bound(start), bound(stop));
        connection(this).call_interruptibly(this.py(), |db| Ok(db.compact(bounds)?))
    }

    /// About how many bytes the keys from `start` up to `stop` take.
    fn approximate_size(this: &Bound<'_, Self>, start: &[u8], stop: &[u8]) -> PyResult<u64> {
        call(this, |db| Ok(db.estimate(start..stop)?.bytes))
    }

    /// The `approximate_size` of each `(start, stop)`.
    #[pyo3(signature = (*ranges))]
    fn approximate_sizes(
        this: &Bound<'_, Self>,
        ranges: &Bound<'_, PyTuple>,
    ) -> PyResult<Vec<u64>> {
        connection(this).check_open(this.py())?;
        let mut sizes = Vec::new();
        for range in ranges {
            let ends = range.try_iter()?.take(3).collect::<PyResult<Vec<_>>>()?;
            let (start, stop) = PyTuple::new(this.py(), ends)?
                .extract::<(Bound<'_, PyBytes>, Bound<'_, PyBytes>)>()?;
            sizes.push(Self::approximate_size(this, start.as_bytes(), stop.as_bytes())?);
        }
        Ok(sizes)
    }

    /// One of LevelDB's properties, such as b"leveldb.stats", or None if there is no such name.
    ///
    /// b"stepwell.prometheus" is the statistics as the text of a `/metrics` page.
    fn get_property<'py>(
        this: &Bound<'py, Self>,
        name: &[u8],
    ) -> PyResult<Option<Bound<'py, PyBytes>>> {
        let text = call(this, |db| property(db, name))?;
        objects::optional_bytes(this.py(), text.as_ref().map(String::as_bytes))
    }

    /// The levels, the memory in use, and the work done since the open.
    fn stats<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        reports::stats(this.py(), &call(this, stats)?)
    }

    /// The codec that new SSTables get, as a value for the keyword `compression`.
    fn compression(this: &Bound<'_, Self>) -> PyResult<Option<String>> {
        call(this, stepwell::Db::compression).map(codec_name)
    }

    /// A `Finding` for each file that the open could not use in full, and kept in `lost/`. Usually none.
    fn recovery_report<'py>(this: &Bound<'py, Self>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let files = connection(this).db().recovery_report();
        files.iter().map(|file| reports::set_aside(this.py(), file)).collect()
    }

    /// The place in its history that the database has reached.
    fn position(this: &Bound<'_, Self>) -> PyResult<Position> {
        call(this, stepwell::Db::position).map(Position)
    }

    /// A feed of every change after `position`. The writer must have been opened with `keep_changes`.
    fn changes_since(this: &Bound<'_, Self>, position: &Position) -> PyResult<Feed> {
        let feed = call(this, |db| db.changes_since(&position.0))?;
        Ok(Feed::new(reads(this).share_connection(this.py()), feed))
    }

    /// Makes another database's change in this one, its standby, and moves the position with it.
    ///
    /// Raises `OutOfOrderError` unless the change comes next.
    fn apply_change(this: &Bound<'_, Self>, change: &Change) -> PyResult<()> {
        let order = connection(this).order();
        call(this, |db| {
            if let Some(batch) = change.batch() {
                order.check_keys(batch);
            }
            db.apply_change(&change.0)
        })
    }

    fn __enter__(this: Bound<'_, Self>) -> Bound<'_, Self> {
        this
    }

    #[pyo3(signature = (*_exception))]
    fn __exit__(this: &Bound<'_, Self>, _exception: &Bound<'_, PyTuple>) -> PyResult<()> {
        Self::close(this)
    }

    fn __repr__(this: &Bound<'_, Self>) -> PyResult<String> {
        let name = this.get().name.bind(this.py()).repr()?;
        Ok(format!("<stepwell.DB {name}{}>", if Self::closed(this) { " (closed)" } else { "" }))
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.name)
    }
}
