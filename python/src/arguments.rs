//! Which Python objects stand for a flag, a value, a number, a path and a length of time.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyFloat, PyMemoryView};

use crate::error::invalid;
use crate::objects;

/// A `bool`, or `None` for false, as in plyvel.
#[inline]
pub(crate) fn flag(object: &Bound<'_, PyAny>) -> PyResult<bool> {
    if object.is_none() { Ok(false) } else { object.extract() }
}

/// Anything with the buffer protocol. All but `bytes` are copied, since another thread could change
/// them between the checksum and the write.
#[inline]
pub(crate) fn value<'py>(object: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyBytes>> {
    if let Ok(bytes) = object.cast::<PyBytes>() {
        return Ok(bytes.clone());
    }
    match PyMemoryView::from(object) {
        Ok(view) => Ok(view.call_method0("tobytes")?.cast_into()?),
        Err(error) if error.is_instance_of::<PyTypeError>(object.py()) => {
            let found = object.get_type().name()?;
            Err(PyTypeError::new_err(format!("a value must be bytes-like, not {found}")))
        }
        Err(error) => Err(error),
    }
}

pub(crate) fn optional_value<'py>(
    object: &Bound<'py, PyAny>,
) -> PyResult<Option<Bound<'py, PyBytes>>> {
    if object.is_none() { Ok(None) } else { value(object).map(Some) }
}

/// An integer. plyvel also takes a size such as `64e6`, and drops the fraction.
pub(crate) fn number<'py, T: FromPyObjectOwned<'py>>(object: &Bound<'py, PyAny>) -> PyResult<T> {
    if object.is_instance_of::<PyFloat>() {
        return object.call_method0("__int__")?.extract().map_err(Into::into);
    }
    object.extract().map_err(Into::into)
}

/// A `str`, `bytes` or `os.PathLike`.
pub(crate) fn path(object: &Bound<'_, PyAny>) -> PyResult<PathBuf> {
    let py = object.py();
    let os = objects::module(py, "os")?;
    // Encoding first makes a name that the file system cannot spell a `ValueError`.
    let encoded = os.call_method1("fsencode", (object,))?;
    if encoded.extract::<&[u8]>()?.contains(&0) {
        return Err(invalid(py, "a path cannot hold a null byte"));
    }
    Ok(os.call_method1("fsdecode", (encoded,))?.extract::<OsString>()?.into())
}

/// A number of seconds or a `timedelta`, or `None`. What is too long to represent is for ever.
pub(crate) fn duration(object: &Bound<'_, PyAny>) -> PyResult<Option<Duration>> {
    if object.is_none() {
        return Ok(None);
    }
    let seconds: f64 = match object.extract() {
        Ok(seconds) => seconds,
        Err(_) if object.hasattr("total_seconds")? => {
            object.call_method0("total_seconds")?.extract()?
        }
        Err(error) => return Err(error),
    };
    if seconds.is_nan() || seconds < 0.0 {
        return Err(invalid(object.py(), format_args!("{seconds} seconds is no length of time")));
    }
    Ok(Some(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)))
}
