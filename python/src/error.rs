//! Which exception each failure raises, and in what words.

use std::any::Any;
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use pyo3::prelude::*;
use stepwell::ErrorKind;

use crate::objects;

/// How the message of a panic begins if a Python comparator caused it. The engine keeps only that
/// text, and repeats it to every later write.
pub(crate) const COMPARATOR_FAILED: &str = "the comparator failed";

pub(crate) type Outcome<T> = Result<T, Failure>;

/// What can go wrong without the GIL, where no exception can be made.
pub(crate) enum Failure {
    Engine(stepwell::Error),
    /// Raised by the caller's own code, and passed on as it is.
    Python(Box<PyErr>),
    Panic(String),
}

impl Failure {
    #[cold]
    pub(crate) fn into_exception(self, py: Python<'_>) -> PyErr {
        match self {
            Self::Engine(error) => from_engine(py, &error),
            Self::Python(error) => *error,
            Self::Panic(message) => exception(py, class_of_panic(&message), message),
        }
    }
}

impl From<stepwell::Error> for Failure {
    fn from(error: stepwell::Error) -> Self {
        Self::Engine(error)
    }
}

impl From<PyErr> for Failure {
    fn from(error: PyErr) -> Self {
        Self::Python(Box::new(error))
    }
}

/// PyO3 would raise a panic as a `BaseException`, which `except Exception` lets through.
#[inline]
pub(crate) fn catch_panic<T>(work: impl FnOnce() -> Outcome<T>) -> Outcome<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| Err(panic_failure(&*payload)))
}

#[cold]
fn panic_failure(payload: &(dyn Any + Send)) -> Failure {
    let owned = payload.downcast_ref::<String>().map(String::as_str);
    let message = owned.or(payload.downcast_ref::<&str>().copied());
    Failure::Panic(message.unwrap_or("a panic with no message").to_owned())
}

/// An exception of the class `name` in `_errors.py`.
#[cold]
pub(crate) fn exception(py: Python<'_>, name: &str, message: impl Display) -> PyErr {
    raised(objects::class(py, name).and_then(|class| class.call1((message.to_string(),))))
}

#[cold]
pub(crate) fn closed(py: Python<'_>, noun: &str) -> PyErr {
    exception(py, "ClosedError", format_args!("the {noun} is closed"))
}

#[cold]
pub(crate) fn invalid(py: Python<'_>, message: impl Display) -> PyErr {
    exception(py, "InvalidArgumentError", message)
}

/// I/O errors, corruption and invalid arguments begin as LevelDB's messages do, since programs match
/// on that text.
#[cold]
pub(crate) fn from_engine(py: Python<'_>, error: &stepwell::Error) -> PyErr {
    use ErrorKind::*;
    let (name, opening) = match error.kind() {
        Io => ("IOError", "IO error: "),
        Locked => ("LockedError", "IO error: lock "),
        Corruption | MissingFile => ("CorruptionError", "Corruption: "),
        InvalidArgument | TooLarge => ("InvalidArgumentError", "Invalid argument: "),
        AlreadyExists => ("AlreadyExistsError", "Invalid argument: "),
        NotADatabase => ("NotADatabaseError", "Invalid argument: "),
        ComparatorMismatch => ("ComparatorError", "Invalid argument: "),
        NotFound => ("NotFoundError", ""),
        // Not corruption, which programs repair unattended: the data is intact.
        OtherEngine | UnknownCodec => ("UnsupportedError", ""),
        Closed => ("ClosedError", ""),
        ReadOnly => ("ReadOnlyError", ""),
        Conflict => ("ConflictError", ""),
        TimedOut => ("TimedOutError", ""),
        ChangesGone => ("ChangesGoneError", ""),
        OtherHistory => ("OtherHistoryError", ""),
        Unrecorded => ("UnrecordedError", ""),
        OutOfOrder => ("OutOfOrderError", ""),
        Replaced => ("ReplacedError", ""),
        Stale => ("StaleError", ""),
        Panicked => (class_of_panic(error.message()), ""),
        _ => ("Error", ""),
    };
    let message = format!("{opening}{error}");
    // Windows has codes of its own, which `errno` must not hold.
    let errno = error.io_error().and_then(|cause| cause.raw_os_error()).filter(|_| cfg!(unix));
    raised(objects::class(py, name).and_then(|class| {
        let instance = match errno {
            Some(errno) if error.kind() == Io => class.call1((errno, message))?,
            _ => class.call1((message,))?,
        };
        instance.setattr("path", error.path().map(Path::as_os_str))?;
        instance.setattr("offset", error.offset())?;
        Ok(instance)
    }))
}

/// The exception, or else the one that kept it from being made.
fn raised(instance: PyResult<Bound<'_, PyAny>>) -> PyErr {
    instance.map_or_else(|error| error, PyErr::from_value)
}

fn class_of_panic(message: &str) -> &'static str {
    if message.contains(COMPARATOR_FAILED) { "ComparatorError" } else { "InternalError" }
}
