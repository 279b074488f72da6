//! `stepwell.WriteBatch`.

use pyo3::prelude::*;
use pyo3::types::PyBytes;
use pyo3::{PyTraverseError, PyVisit};

use crate::arguments;
use crate::connection::Connection;
use crate::exclusive::Exclusive;
use crate::readable::Readable;
use crate::scope::Scope;

/// The sequence number and the count, which LevelDB includes in the size of a batch.
const HEADER_SIZE: usize = 12;

/// The keywords of `write_batch`.
#[derive(Clone, Copy)]
pub(crate) struct BatchOptions {
    pub(crate) transaction: bool,
    pub(crate) sync: bool,
}

/// Writes that are made all at once or not at all.
///
/// As a context manager it writes and clears itself at the end of the block. It does so even if the
/// block raises, unless it was made with `transaction=True`.
#[pyclass(frozen, module = "stepwell")]
pub(crate) struct WriteBatch {
    /// Its keys include the prefix, so that batches of several prefixes can be appended to each other.
    writes: Exclusive<stepwell::WriteBatch>,
    options: BatchOptions,
    scope: Scope,
    connection: Py<Connection>,
}

impl WriteBatch {
    pub(crate) fn new(py: Python<'_>, target: &Readable, options: BatchOptions) -> Self {
        let writes = Exclusive::new("batch", stepwell::WriteBatch::new());
        let (scope, connection) = (target.scope().clone(), target.share_connection(py));
        Self { writes, options, scope, connection }
    }

    /// For work in memory, which keeps the GIL.
    #[inline]
    fn with_writes<T>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut stepwell::WriteBatch) -> T,
    ) -> PyResult<T> {
        self.connection.get().check_open(py)?;
        self.writes.with(py, |writes| Ok(work(writes)))
    }

    #[inline]
    fn add(&self, py: Python<'_>, key: &[u8], value: Option<&[u8]>) -> PyResult<()> {
        self.with_writes(py, |writes| self.scope.write_batch(writes, &self.scope.key(key), value))
    }

    fn apply(&self, py: Python<'_>, writes: &stepwell::WriteBatch) -> PyResult<()> {
        let connection = self.connection.get();
        connection.call(py, || {
            connection.order().check_keys(writes);
            let db = connection.db();
            Ok(if self.options.sync { db.write_sync(writes) } else { db.write(writes) }?)
        })
    }
}

#[pymethods]
impl WriteBatch {
    /// Adds a write that sets `key` to `value`.
    fn put(
        &self,
        key: &[u8],
        #[pyo3(from_py_with = arguments::value)] value: Bound<'_, PyBytes>,
    ) -> PyResult<()> {
        self.add(value.py(), key, Some(value.as_bytes()))
    }

    /// Adds a write that removes `key`.
    fn delete(&self, py: Python<'_>, key: &[u8]) -> PyResult<()> {
        self.add(py, key, None)
    }

    /// Adds the writes of `source`, which keep their own prefix and deadlines.
    fn append(&self, py: Python<'_>, source: &Self) -> PyResult<()> {
        if std::ptr::eq(self, source) {
            return self.with_writes(py, |writes| writes.append(&writes.clone()));
        }
        source.writes.with(py, |added| self.with_writes(py, |writes| writes.append(added)))
    }

    /// Forgets all its writes.
    fn clear(&self, py: Python<'_>) -> PyResult<()> {
        self.with_writes(py, stepwell::WriteBatch::clear)
    }

    /// The bytes that it would take in the write-ahead log.
    fn approximate_size(&self, py: Python<'_>) -> PyResult<usize> {
        self.with_writes(py, |writes| HEADER_SIZE + writes.size())
    }

    /// Makes the writes. The batch still has them afterwards.
    fn write(&self, py: Python<'_>) -> PyResult<()> {
        self.writes.with(py, |writes| self.apply(py, writes))
    }

    fn __enter__(this: Bound<'_, Self>) -> PyResult<Bound<'_, Self>> {
        this.get().connection.get().check_open(this.py())?;
        Ok(this)
    }

    #[pyo3(signature = (exception_type, _exception, _traceback, /))]
    fn __exit__(
        &self,
        py: Python<'_>,
        exception_type: Option<&Bound<'_, PyAny>>,
        _exception: &Bound<'_, PyAny>,
        _traceback: &Bound<'_, PyAny>,
    ) -> PyResult<()> {
        self.connection.get().check_open(py)?;
        self.writes.with(py, |writes| {
            if exception_type.is_none() || !self.options.transaction {
                self.apply(py, writes)?;
            }
            writes.clear();
            Ok(())
        })
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.connection)
    }
}
