//! The reads that databases, prefixed databases, snapshots and transactions share.

use std::borrow::Cow;
use std::collections::TryReserveError;
use std::sync::Arc;

use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList};
use pyo3::{PyTraverseError, PyVisit};
use stepwell::{Readable as _, Reader};

use crate::arguments::flag;
use crate::buffered_cursor::{BufferedCursor, Direction, ReadAhead};
use crate::connection::Connection;
use crate::exclusive::Exclusive;
use crate::iterator::{Parts, RangeIterator};
use crate::objects;
use crate::range::RangeKeywords;
use crate::scope::Scope;
use crate::shared_snapshot::SharedSnapshot;

/// A multi-get looks for signals after this many keys: some 10 ms from memory, and 300 from a disk.
const KEYS_BETWEEN_SIGNALS: usize = 8192;

/// A value up to this length is copied to the stack until the GIL is back. For a longer one, an
/// allocation costs little compared with the copies.
const SHORT_VALUE_LEN: usize = 512;

/// What a `Readable` reads from.
pub(crate) enum Source {
    Database,
    Snapshot(Arc<SharedSnapshot>),
    Transaction(Arc<Exclusive<stepwell::Transaction>>),
}

/// The reads of a `DB`, a `PrefixedDB`, a `Snapshot` and a `Transaction`.
#[pyclass(frozen, subclass, weakref, module = "stepwell")]
pub(crate) struct Readable {
    source: Source,
    scope: Scope,
    connection: Py<Connection>,
}

impl Readable {
    pub(crate) fn new(connection: Py<Connection>, scope: Scope, source: Source) -> Self {
        Self { source, scope, connection }
    }

    /// The same keys, from another source.
    pub(crate) fn with_source(&self, py: Python<'_>, source: Source) -> Self {
        Self::new(self.share_connection(py), self.scope.clone(), source)
    }

    #[inline]
    pub(crate) fn connection(&self) -> &Connection {
        self.connection.get()
    }

    pub(crate) fn share_connection(&self, py: Python<'_>) -> Py<Connection> {
        self.connection.clone_ref(py)
    }

    #[inline]
    pub(crate) fn scope(&self) -> &Scope {
        &self.scope
    }

    #[inline]
    fn read<T: Send>(
        &self,
        py: Python<'_>,
        fill_cache: bool,
        read: impl FnOnce(&Reader) -> stepwell::Result<T> + Send,
    ) -> PyResult<T> {
        let (connection, scope) = (self.connection(), &self.scope);
        match &self.source {
            Source::Database => connection.call(py, || {
                let db = connection.db_for_reads(fill_cache);
                if fill_cache || !scope.is_expiring() {
                    Ok(scope.read_db(db, read)?)
                } else {
                    // The engine's key spaces have no uncached form, and its snapshots do.
                    Ok(scope.read_snapshot(&db.snapshot(), read)?)
                }
            }),
            Source::Snapshot(snapshot) => snapshot
                .read(py, connection, fill_cache, |snapshot| scope.read_snapshot(snapshot, read)),
            Source::Transaction(transaction) => transaction.with(py, |transaction| {
                connection.call(py, || Ok(scope.read_transaction(transaction, read)?))
            }),
        }
    }

    fn iterate(
        &self,
        py: Python<'_>,
        range: &RangeKeywords<'_>,
        direction: Direction,
        parts: Parts,
        fill_cache: bool,
    ) -> PyResult<RangeIterator> {
        let prefix = self.scope.added_prefix();
        let bounds = range.within(prefix)?;
        let cursor = self.read(py, fill_cache, |reader| Ok(reader.cursor_in(bounds)))?;
        // A transaction would conflict over pairs that it never saw, and a pair could expire while
        // it waited for its turn.
        let read_ahead = match self.source {
            Source::Transaction(_) => ReadAhead::Nothing,
            _ if self.scope.is_expiring() => ReadAhead::Nothing,
            _ if parts.value => ReadAhead::Pairs,
            _ => ReadAhead::Keys,
        };
        let cursor = BufferedCursor::new(cursor, direction, read_ahead);
        Ok(RangeIterator::new(self.share_connection(py), cursor, prefix, direction, parts))
    }

    fn get_in_parts<'py>(
        &self,
        keys: &[Bound<'py, PyBytes>],
        default: &Bound<'py, PyAny>,
        fill_cache: bool,
    ) -> PyResult<Bound<'py, PyList>> {
        let py = default.py();
        let values = PyList::empty(py);
        for part in keys.chunks(KEYS_BETWEEN_SIGNALS) {
            py.check_signals()?;
            let part: Vec<Cow<'_, [u8]>> =
                part.iter().map(|key| self.scope.key(key.as_bytes())).collect();
            for value in self.read(py, fill_cache, |reader| reader.multi_get(&part))? {
                match value {
                    Some(value) => values.append(objects::bytes(py, &value)?)?,
                    None => values.append(default)?,
                }
            }
        }
        Ok(values)
    }
}

/// The engine lends a value where no Python object can be made, so it is copied twice.
#[inline]
fn copy<'a>(value: &[u8], buffer: &'a mut [u8]) -> Result<Cow<'a, [u8]>, TryReserveError> {
    if let Some(buffer) = buffer.get_mut(..value.len()) {
        buffer.copy_from_slice(value);
        return Ok(Cow::Borrowed(buffer));
    }
    let mut owned = Vec::new();
    owned.try_reserve_exact(value.len())?;
    owned.extend_from_slice(value);
    Ok(Cow::Owned(owned))
}

#[pymethods]
impl Readable {
    /// The value of `key`, or else `default`.
    ///
    /// Without `fill_cache`, the read adds nothing to the block cache. Checksums are always verified.
    #[pyo3(signature = (key, default=None, *, verify_checksums=false, fill_cache=true))]
    fn get<'py>(
        &self,
        py: Python<'py>,
        key: &[u8],
        default: Option<Bound<'py, PyAny>>,
        #[pyo3(from_py_with = flag)] verify_checksums: bool,
        #[pyo3(from_py_with = flag)] fill_cache: bool,
    ) -> PyResult<Option<Bound<'py, PyAny>>> {
        _ = verify_checksums;
        let key = self.scope.key(key);
        let mut buffer = [0; SHORT_VALUE_LEN];
        let buffer = &mut buffer;
        match self
            .read(py, fill_cache, |reader| reader.get_with(&key, move |it| copy(it, buffer)))?
        {
            Some(Ok(value)) => Ok(Some(objects::bytes(py, &value)?.into_any())),
            Some(Err(cause)) => Err(PyMemoryError::new_err(cause.to_string())),
            None => Ok(default),
        }
    }

    /// The values of `keys`, in their order and from one moment, with `default` for each that is absent.
    #[pyo3(signature = (keys, default=None, *, fill_cache=true))]
    fn multi_get<'py>(
        &self,
        keys: &Bound<'py, PyAny>,
        default: Option<Bound<'py, PyAny>>,
        #[pyo3(from_py_with = flag)] fill_cache: bool,
    ) -> PyResult<Bound<'py, PyList>> {
        let (py, connection) = (keys.py(), self.connection());
        connection.check_open(py)?;
        let mut listed = Vec::new();
        for key in keys.try_iter()? {
            listed.push(key?.cast_into::<PyBytes>()?);
            if listed.len() % KEYS_BETWEEN_SIGNALS == 0 {
                py.check_signals()?;
            }
        }
        let default = default.unwrap_or_else(|| py.None().into_bound(py));
        if listed.len() > KEYS_BETWEEN_SIGNALS && matches!(self.source, Source::Database) {
            let snapshot = Source::Snapshot(SharedSnapshot::take(py, connection)?);
            return self.with_source(py, snapshot).get_in_parts(&listed, &default, fill_cache);
        }
        self.get_in_parts(&listed, &default, fill_cache)
    }

    fn __contains__(&self, py: Python<'_>, key: &[u8]) -> PyResult<bool> {
        let key = self.scope.key(key);
        self.read(py, true, |reader| reader.contains_key(&key))
    }

    /// An iterator over the pairs as they are now: from `start` to `stop`, or else under `prefix`.
    ///
    /// It yields `(key, value)`, or only the one that is included. `reverse` changes the direction, and
    /// not the meaning of `start` and `stop`.
    #[pyo3(signature = (
        *, reverse=false, start=None, stop=None, include_start=true, include_stop=false, prefix=None,
        include_key=true, include_value=true, verify_checksums=false, fill_cache=true,
    ))]
    #[expect(clippy::too_many_arguments, reason = "they are Python's keywords")]
    fn iterator(
        &self,
        py: Python<'_>,
        #[pyo3(from_py_with = flag)] reverse: bool,
        start: Option<&[u8]>,
        stop: Option<&[u8]>,
        #[pyo3(from_py_with = flag)] include_start: bool,
        #[pyo3(from_py_with = flag)] include_stop: bool,
        prefix: Option<&[u8]>,
        #[pyo3(from_py_with = flag)] include_key: bool,
        #[pyo3(from_py_with = flag)] include_value: bool,
        #[pyo3(from_py_with = flag)] verify_checksums: bool,
        #[pyo3(from_py_with = flag)] fill_cache: bool,
    ) -> PyResult<RangeIterator> {
        _ = verify_checksums;
        let range = RangeKeywords { start, stop, include_start, include_stop, prefix };
        let direction = if reverse { Direction::Backward } else { Direction::Forward };
        let parts = Parts { key: include_key, value: include_value };
        self.iterate(py, &range, direction, parts, fill_cache)
    }

    fn __iter__(&self, py: Python<'_>) -> PyResult<RangeIterator> {
        let parts = Parts { key: true, value: true };
        self.iterate(py, &RangeKeywords::ALL, Direction::Forward, parts, true)
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.connection)
    }
}
