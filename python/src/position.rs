//! `stepwell.Position`.

use pyo3::prelude::*;
use pyo3::types::PyType;

use crate::error::from_engine;

/// A place in a database's history. `str(position)` is the `text` to store.
///
/// Positions of one history compare in the order of their changes. For those of two, every
/// comparison but `!=` is false.
#[pyclass(frozen, eq, ord, hash, module = "stepwell")]
#[derive(PartialEq, PartialOrd, Hash)]
pub(crate) struct Position(pub(crate) stepwell::Position);

#[pymethods]
impl Position {
    /// Where every history begins, and where a new database stands.
    #[classattr]
    const START: Self = Self(stepwell::Position::START);

    #[new]
    fn new(py: Python<'_>, text: &str) -> PyResult<Self> {
        text.parse().map(Self).map_err(|error| from_engine(py, &error))
    }

    /// How many writes `earlier` lags behind this position. None if it is later, or in another history.
    fn writes_since(&self, earlier: &Self) -> Option<u64> {
        self.0.writes_since(&earlier.0)
    }

    fn __str__(&self) -> String {
        self.0.to_string()
    }

    fn __repr__(&self) -> String {
        format!("stepwell.Position('{}')", self.0)
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (String,)) {
        (py.get_type::<Self>(), (self.__str__(),))
    }
}
