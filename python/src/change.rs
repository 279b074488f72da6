//! `stepwell.Change`.

use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList, PyType};
use stepwell::{Content, WriteBatch};

use crate::interpreter::gil;
use crate::position::Position;
use crate::{arguments, objects, reports};

/// One step in a database's history. `bytes(change)` is the `data` to send to another machine.
#[pyclass(frozen, module = "stepwell")]
pub(crate) struct Change(pub(crate) stepwell::Change);

impl Change {
    /// The writes of a batch, or of a part of a load.
    pub(crate) fn batch(&self) -> Option<&WriteBatch> {
        match self.0.content() {
            Content::Batch(writes) | Content::LoadPart { pairs: writes, .. } => Some(writes),
            _ => None,
        }
    }
}

pub(crate) fn list_writes<'a, 'py>(
    py: Python<'py>,
    writes: impl IntoIterator<Item = (&'a [u8], Option<&'a [u8]>)>,
) -> PyResult<Bound<'py, PyList>> {
    let list = PyList::empty(py);
    for (key, value) in writes {
        list.append((objects::bytes(py, key)?, objects::optional_bytes(py, value)?))?;
    }
    Ok(list)
}

#[pymethods]
impl Change {
    #[new]
    fn new(#[pyo3(from_py_with = arguments::value)] data: Bound<'_, PyBytes>) -> PyResult<Self> {
        let bytes = data.as_bytes();
        gil::released(data.py(), || Ok(Self(stepwell::Change::from_bytes(bytes)?)))
    }

    /// "batch", "delete_range", or "load_part", which is one part of a bulk load.
    #[getter]
    fn kind(&self) -> &'static str {
        match self.0.content() {
            Content::DeleteRange { .. } => "delete_range",
            Content::LoadPart { .. } => "load_part",
            _ => "batch",
        }
    }

    /// Each `(key, value)` in order, with None as the value of a delete. A range delete has none.
    #[getter]
    fn writes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyList>> {
        list_writes(py, self.batch().into_iter().flatten())
    }

    /// The `KeyRange` that a range delete has removed, or None.
    #[getter]
    fn deleted_range<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyAny>>> {
        match self.0.content() {
            Content::DeleteRange { start, end } => reports::key_range(py, (start, end)).map(Some),
            _ => Ok(None),
        }
    }

    /// Where to resume after it. Of the parts of a load, only the last moves the position.
    #[getter]
    fn position(&self) -> Position {
        Position(self.0.position())
    }

    /// The position that it follows.
    #[getter]
    fn previous(&self) -> Position {
        Position(self.0.previous())
    }

    fn __bytes__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        objects::bytes(py, &self.0.to_bytes())
    }

    fn __repr__(&self) -> String {
        format!("<stepwell.Change: {} up to {}>", self.kind(), self.0.position())
    }

    fn __reduce__<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<(Bound<'py, PyType>, (Bound<'py, PyBytes>,))> {
        Ok((py.get_type::<Self>(), (self.__bytes__(py)?,)))
    }
}
