//! `stepwell.RawIterator`.

use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyTuple};
use pyo3::{PyTraverseError, PyVisit};
use stepwell::Cursor;

use crate::connection::Connection;
use crate::error::exception;
use crate::exclusive::Exclusive;
use crate::objects;

/// LevelDB's own kind of iterator, which is at one pair or at none. It is at none until a seek.
#[pyclass(frozen, weakref, module = "stepwell")]
pub(crate) struct RawIterator {
    cursor: Exclusive<Cursor>,
    connection: Py<Connection>,
}

impl RawIterator {
    pub(crate) fn new(connection: Py<Connection>, cursor: Cursor) -> Self {
        Self { cursor: Exclusive::new("iterator", cursor), connection }
    }

    fn with_cursor<T>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut Cursor) -> PyResult<T>,
    ) -> PyResult<T> {
        self.connection.get().check_open(py)?;
        self.cursor.with(py, work)
    }

    fn seek_by(
        &self,
        py: Python<'_>,
        seek: impl FnOnce(&mut Cursor) -> stepwell::Result<()> + Send,
    ) -> PyResult<()> {
        self.with_cursor(py, |cursor| self.connection.get().call(py, || Ok(seek(cursor)?)))
    }

    fn step_by(
        &self,
        py: Python<'_>,
        step: fn(&mut Cursor) -> stepwell::Result<()>,
    ) -> PyResult<()> {
        self.with_cursor(py, |cursor| {
            pair_at(py, cursor)?;
            self.connection.get().call(py, || Ok(step(cursor)?))
        })
    }
}

fn pair_at<'a>(py: Python<'_>, cursor: &'a Cursor) -> PyResult<(&'a [u8], &'a [u8])> {
    cursor
        .entry()
        .ok_or_else(|| exception(py, "IteratorInvalidError", "the iterator is at no pair"))
}

#[pymethods]
impl RawIterator {
    /// Whether it is at a pair. If not, all but the seeks raise `IteratorInvalidError`.
    fn valid(&self, py: Python<'_>) -> PyResult<bool> {
        self.with_cursor(py, |cursor| Ok(cursor.entry().is_some()))
    }

    /// Moves to the first pair.
    fn seek_to_first(&self, py: Python<'_>) -> PyResult<()> {
        self.seek_by(py, Cursor::first)
    }

    /// Moves to the last pair.
    fn seek_to_last(&self, py: Python<'_>) -> PyResult<()> {
        self.seek_by(py, Cursor::last)
    }

    /// Moves to the first pair whose key is not less than `target`.
    fn seek(&self, py: Python<'_>, target: &[u8]) -> PyResult<()> {
        self.seek_by(py, |cursor| cursor.seek_ge(target))
    }

    /// Moves to the next pair.
    fn next(&self, py: Python<'_>) -> PyResult<()> {
        self.step_by(py, Cursor::next)
    }

    /// Moves to the previous pair.
    fn prev(&self, py: Python<'_>) -> PyResult<()> {
        self.step_by(py, Cursor::prev)
    }

    /// The key that it is at.
    fn key<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        self.with_cursor(py, |cursor| objects::bytes(py, pair_at(py, cursor)?.0))
    }

    /// The value that it is at.
    fn value<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        self.with_cursor(py, |cursor| objects::bytes(py, pair_at(py, cursor)?.1))
    }

    /// The key and the value.
    fn item<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyBytes>, Bound<'py, PyBytes>)> {
        Ok((self.key(py)?, self.value(py)?))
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
