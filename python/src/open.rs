//! Opening a database. A failure has LevelDB's message, since programs match on its text.

use std::path::Path;

use pyo3::prelude::*;
use stepwell::{ErrorKind, Options};

use crate::connection::Connection;
use crate::error::from_engine;
use crate::interpreter::gil;
use crate::objects;
use crate::order::Order;

#[derive(Clone, Copy)]
pub(crate) struct Mode {
    pub(crate) create_if_missing: bool,
    pub(crate) error_if_exists: bool,
    pub(crate) read_only: bool,
}

pub(crate) fn open(
    py: Python<'_>,
    path: &Path,
    mode: Mode,
    options: Options,
    order: Order,
) -> PyResult<Py<Connection>> {
    let options = order
        .apply_to(options)
        .create_if_missing(mode.create_if_missing)
        .error_if_exists(mode.error_if_exists)
        .read_only(mode.read_only);
    // The connection is made inside, so that it closes the database if an interruption is raised.
    let connection = order.guard_call(py, || {
        match gil::released(py, || Ok(options.open(path).inspect(|db| order.sample_key_from(db))))?
        {
            Ok(db) => Connection::new(py, db, order.clone()),
            Err(error) => Err(open_error(py, &error, path, mode).unwrap_or_else(|error| error)),
        }
    })?;
    for file in connection.get().db().recovery_report().iter().filter(|file| file.is_damage) {
        let logger = py.import("logging")?.call_method1("getLogger", ("stepwell",))?;
        logger.call_method1("warning", ("%s", file.to_string()))?;
    }
    Ok(connection)
}

fn open_error(py: Python<'_>, error: &stepwell::Error, path: &Path, mode: Mode) -> PyResult<PyErr> {
    let (exception, shown) = (from_engine(py, error), path.display());
    let reason = match error.kind() {
        ErrorKind::AlreadyExists => "exists (error_if_exists is true)",
        ErrorKind::NotFound | ErrorKind::NotADatabase => {
            if !mode.read_only
                && let Some(code) = obstacle_to_lock(py, path)?
            {
                let errno = objects::module(py, "errno")?.getattr(code)?;
                let cause = objects::module(py, "os")?.call_method1("strerror", (&errno,))?;
                let message = format!("IO error: {shown}/LOCK: {cause}");
                let instance = objects::class(py, "IOError")?.call1((errno, message))?;
                instance.setattr("path", path.as_os_str())?;
                return Ok(PyErr::from_value(instance));
            }
            if mode.create_if_missing {
                return Ok(exception);
            }
            "does not exist (create_if_missing is false)"
        }
        _ => return Ok(exception),
    };
    exception.value(py).setattr("args", (format!("Invalid argument: {shown}: {reason}"),))?;
    Ok(exception)
}

/// LevelDB creates `LOCK` before it looks for a database, so a path where that cannot be done is an
/// I/O error there. The engine looks first. Returns the name of the `errno`.
fn obstacle_to_lock(py: Python<'_>, path: &Path) -> PyResult<Option<&'static str>> {
    let Ok(found) = py.detach(|| path.metadata()) else { return Ok(None) };
    if !found.is_dir() {
        return Ok(Some("ENOTDIR"));
    }
    let os = objects::module(py, "os")?;
    let is_writable = os.call_method1("access", (path.as_os_str(), os.getattr("W_OK")?))?;
    Ok((!is_writable.is_truthy()?).then_some("EACCES"))
}
