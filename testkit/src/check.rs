//! Broken guarantees as values. They are not panics, because some tests expect one.

use std::fmt;

/// What is wrong, and then where it was found.
pub struct Violation(pub String);

/// The outcome of a check.
pub type Check<T = ()> = Result<T, Violation>;

impl fmt::Debug for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl From<stepwell::Error> for Violation {
    fn from(error: stepwell::Error) -> Self {
        Self(format!("{error:?}"))
    }
}

/// A violation unless `holds`.
pub fn ensure(holds: bool, complaint: impl FnOnce() -> String) -> Check {
    if holds { Ok(()) } else { Err(Violation(complaint())) }
}

/// Adds to a violation where it was found.
pub fn within<T>(place: impl FnOnce() -> String, check: Check<T>) -> Check<T> {
    check.map_err(|Violation(text)| Violation(format!("{text}\n  in: {}", place())))
}
