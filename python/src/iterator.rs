//! `stepwell.Iterator`.

use pyo3::exceptions::PyStopIteration;
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use pyo3::{IntoPyObjectExt, PyTraverseError, PyVisit};

use crate::buffered_cursor::{BufferedCursor, Direction, Gap};
use crate::connection::Connection;
use crate::exclusive::Exclusive;
use crate::objects;

/// What an iterator yields of each pair.
#[derive(Clone, Copy)]
pub(crate) struct Parts {
    pub(crate) key: bool,
    pub(crate) value: bool,
}

/// An iterator over a range of pairs, as they were when it was made.
///
/// It stands between two pairs, so `prev()` after `next()` gives the same pair again. It keeps the
/// SSTables that it can read on disk until it is closed.
#[pyclass(frozen, generic, weakref, name = "Iterator", module = "stepwell")]
pub(crate) struct RangeIterator {
    cursor: Exclusive<BufferedCursor>,
    /// What the cursor's keys have in front of the caller's.
    prefix: Vec<u8>,
    direction: Direction,
    parts: Parts,
    connection: Py<Connection>,
}

impl RangeIterator {
    pub(crate) fn new(
        connection: Py<Connection>,
        cursor: BufferedCursor,
        prefix: &[u8],
        direction: Direction,
        parts: Parts,
    ) -> Self {
        let cursor = Exclusive::new("iterator", cursor);
        Self { cursor, prefix: prefix.to_vec(), direction, parts, connection }
    }

    #[inline]
    fn step<'py>(
        &self,
        py: Python<'py>,
        direction: Direction,
    ) -> PyResult<Option<Bound<'py, PyAny>>> {
        let connection = self.connection.get();
        connection.check_open(py)?;
        self.cursor.with(py, |cursor| {
            if !cursor.is_ready(direction) {
                connection.call(py, || Ok(cursor.refill(direction)?))?;
                // `list(iterator)` runs no bytecode, so nothing else would notice Ctrl-C. And `next`
                // would notice it when it has returned, at the cost of its pair.
                py.check_signals()?;
            }
            cursor.take().map(|(key, value)| self.item(py, key, value)).transpose()
        })
    }

    #[inline]
    fn item<'py>(&self, py: Python<'py>, key: &[u8], value: &[u8]) -> PyResult<Bound<'py, PyAny>> {
        // Under another comparator, a shorter key can lie in the prefix's range.
        let key = key.get(self.prefix.len()..).unwrap_or_default();
        match (self.parts.key, self.parts.value) {
            (true, true) => {
                (objects::bytes(py, key)?, objects::bytes(py, value)?).into_bound_py_any(py)
            }
            (true, false) => Ok(objects::bytes(py, key)?.into_any()),
            (false, true) => Ok(objects::bytes(py, value)?.into_any()),
            (false, false) => Ok(py.None().into_bound(py)),
        }
    }

    fn move_to(&self, py: Python<'_>, gap: Gap) -> PyResult<()> {
        self.connection.get().check_open(py)?;
        self.cursor.with(py, |cursor| {
            cursor.move_to(gap);
            Ok(())
        })
    }
}

#[pymethods]
impl RangeIterator {
    fn __iter__(this: Bound<'_, Self>) -> Bound<'_, Self> {
        this
    }

    fn __next__<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyAny>>> {
        self.step(py, self.direction)
    }

    /// Steps back over one pair, and returns it. Raises `StopIteration` if there is none.
    fn prev<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        self.step(py, self.direction.reversed())?.ok_or_else(|| PyStopIteration::new_err(()))
    }

    /// Moves to just before the first key of the range that is not less than `target`.
    fn seek(&self, py: Python<'_>, target: &[u8]) -> PyResult<()> {
        self.move_to(py, Gap::Before([&self.prefix, target].concat()))
    }

    /// Moves to before the least key of the range, where a reverse iterator ends.
    fn seek_to_start(&self, py: Python<'_>) -> PyResult<()> {
        self.move_to(py, Gap::Start)
    }

    /// Moves to after the greatest key of the range, where a reverse iterator begins.
    fn seek_to_stop(&self, py: Python<'_>) -> PyResult<()> {
        self.move_to(py, Gap::End)
    }

    /// Releases the SSTables that it keeps on disk.
    fn close(&self, py: Python<'_>) {
        self.cursor.close(py);
    }

    fn __enter__(this: Bound<'_, Self>) -> Bound<'_, Self> {
        this
    }

    #[pyo3(signature = (*_exception))]
    fn __exit__(&self, py: Python<'_>, _exception: &Bound<'_, PyTuple>) {
        self.close(py);
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.connection)
    }
}
