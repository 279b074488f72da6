//! Making Python objects: byte strings, and instances of the classes that are written in Python.

use pyo3::exceptions::PyImportError;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBytes, PyDict};

/// Filled at the import, since nothing can be imported while the interpreter exits.
static CLASSES: PyOnceLock<Py<PyDict>> = PyOnceLock::new();

/// From this length on, an allocation can fail in a process that is otherwise healthy.
const LARGE: usize = 1 << 20;

pub(crate) fn import_classes(py: Python<'_>) -> PyResult<()> {
    let classes = PyDict::new(py);
    for module in ["stepwell._errors", "stepwell._finalizer", "stepwell._reports"] {
        classes.update(py.import(module)?.dict().as_mapping())?;
    }
    for module in ["datetime", "errno", "os", "types"] {
        classes.set_item(module, py.import(module)?)?;
    }
    CLASSES.get_or_init(py, || classes.unbind());
    Ok(())
}

pub(crate) fn class<'py>(py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
    let classes = CLASSES.get(py).ok_or_else(|| PyImportError::new_err("import stepwell first"))?;
    classes.bind(py).as_any().get_item(name)
}

/// One of the standard library's that [`import_classes`] names.
pub(crate) fn module<'py>(py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
    class(py, name)
}

/// `PyBytes::new` panics where this raises `MemoryError`, but it does not fill the bytes twice.
#[inline]
pub(crate) fn bytes<'py>(py: Python<'py>, content: &[u8]) -> PyResult<Bound<'py, PyBytes>> {
    if content.len() < LARGE {
        return Ok(PyBytes::new(py, content));
    }
    PyBytes::new_with(py, content.len(), |buffer| {
        buffer.copy_from_slice(content);
        Ok(())
    })
}

pub(crate) fn optional_bytes<'py>(
    py: Python<'py>,
    content: Option<&[u8]>,
) -> PyResult<Option<Bound<'py, PyBytes>>> {
    content.map(|content| bytes(py, content)).transpose()
}
