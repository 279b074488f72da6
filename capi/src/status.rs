//! Errors as LevelDB words them, and the guard that keeps panics from reaching C.

use std::ffi::{CStr, c_char};
use std::fmt::{self, Display};
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};

use stepwell::{Error, ErrorKind};

pub(crate) type Result<T, E = Failure> = std::result::Result<T, E>;

/// A message whose first words give its class. Bindings and our C++ headers parse those.
#[derive(Clone, Debug)]
pub(crate) struct Failure(Box<str>);

impl Failure {
    #[cold]
    fn new(class: &str, message: impl Display) -> Self {
        Self(format!("{class}: {message}").into())
    }

    pub(crate) fn invalid(message: impl Display) -> Self {
        Self::new("Invalid argument", message)
    }

    pub(crate) fn io(message: impl Display) -> Self {
        Self::new("IO error", message)
    }

    pub(crate) fn not_found(message: impl Display) -> Self {
        Self::new("NotFound", message)
    }

    /// The callback that does `what` has returned 0.
    pub(crate) fn abandoned(what: &str) -> Self {
        Self::invalid(format_args!("the caller abandoned the {what}"))
    }

    /// A failure of a file operation. One that began in a callback keeps its class, except
    /// `NotFound`, which a lookup's caller would take for an absent key.
    pub(crate) fn caused_by(cause: &io::Error, message: impl Display) -> Self {
        let carried = cause.get_ref().and_then(|inner| inner.downcast_ref::<Carried>());
        Self::new(carried.map_or("IO error", |carried| carried.class), message)
    }
}

/// A [`Failure`] on its way through the engine, which puts its own words before the message.
#[derive(Debug)]
struct Carried {
    class: &'static str,
    message: String,
}

impl Display for Carried {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Carried {}

impl From<Failure> for io::Error {
    fn from(Failure(text): Failure) -> Self {
        let (kind, class, message) = match text.split_once(": ") {
            Some(("NotFound", rest)) => (io::ErrorKind::NotFound, "IO error", rest),
            Some(("Corruption", rest)) => (io::ErrorKind::Other, "Corruption", rest),
            Some(("Not implemented", rest)) => (io::ErrorKind::Other, "Not implemented", rest),
            Some(("Invalid argument", rest)) => (io::ErrorKind::Other, "Invalid argument", rest),
            Some(("IO error", rest)) => (io::ErrorKind::Other, "IO error", rest),
            _ => (io::ErrorKind::Other, "IO error", &*text),
        };
        Self::new(kind, Carried { class, message: message.to_owned() })
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl From<Error> for Failure {
    #[cold]
    fn from(error: Error) -> Self {
        use ErrorKind::*;
        match error.kind() {
            Corruption | MissingFile => Self::new("Corruption", error),
            // Not corruption, which programs repair unattended: the data is intact.
            UnknownCodec | OtherEngine => Self::new("Not implemented", error),
            ReadOnly => Self::new("Not implemented", error),
            Conflict => Self::new("Conflict", error),
            Stale => Self::new("Stale", error),
            Replaced => Self::new("Replaced", error),
            TimedOut => Self::new("Timed out", error),
            ChangesGone => Self::new("Changes gone", error),
            OtherHistory => Self::new("Other history", error),
            Unrecorded => Self::new("Unrecorded", error),
            OutOfOrder => Self::new("Out of order", error),
            NotFound => Self::not_found(error),
            AlreadyExists | NotADatabase | ComparatorMismatch | TooLarge | InvalidArgument => {
                Self::invalid(error)
            }
            Locked => Self::io(format_args!("lock {error}")),
            _ => match error.io_error() {
                Some(cause) => Self::caused_by(cause, &error),
                None => Self::io(error),
            },
        }
    }
}

/// Turns a panic into a failure. It costs nothing until there is one.
#[inline(always)]
pub(crate) fn guard<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| {
        let owned = || payload.downcast_ref::<String>().map(String::as_str);
        let text = payload.downcast_ref::<&str>().copied().or_else(owned).unwrap_or("no message");
        Err(Failure::io(format_args!("stopped by a panic ({})", text.escape_debug())))
    })
}

/// The `char** errptr` that ends a fallible function's arguments. It points to null, or to an
/// earlier message from `malloc`.
#[repr(transparent)]
pub(crate) struct ErrorOut<'a>(Option<&'a mut *mut c_char>);

impl ErrorOut<'_> {
    /// Runs `work` under [`guard`], and hands its failure to the caller.
    #[inline(always)]
    pub(crate) fn catch<T>(self, work: impl FnOnce() -> Result<T>) -> Option<T> {
        guard(work).map_err(|failure| self.set(&failure)).ok()
    }

    #[cold]
    pub(crate) fn set(self, failure: &Failure) {
        let Some(slot) = self.0 else { return };
        let len = failure.0.len();
        // SAFETY: `calloc` has no preconditions.
        let message = unsafe { libc::calloc(len + 1, 1) }.cast::<c_char>();
        if message.is_null() {
            // Null would tell the caller that the call succeeded.
            std::alloc::handle_alloc_error(std::alloc::Layout::for_value(&*failure.0));
        }
        // SAFETY: the block has room for the text, and for the zero byte that stays after it.
        unsafe { message.copy_from_nonoverlapping(failure.0.as_ptr().cast(), len) };
        // SAFETY: by the contract, what was there is null or came from `malloc`.
        unsafe { libc::free(std::mem::replace(slot, message).cast()) };
    }
}

/// What the `errptr` of a callback points to: null, or a message from `malloc`.
#[repr(transparent)]
pub(crate) struct ErrorIn(*mut c_char);

impl ErrorIn {
    /// Runs `call`, and takes over the message that it leaves.
    pub(crate) fn of<T>(call: impl FnOnce(&mut Self) -> T) -> Result<T> {
        let mut slot = Self(std::ptr::null_mut());
        let answer = call(&mut slot);
        if !slot.is_set() {
            return Ok(answer);
        }
        // SAFETY: by the contract it is a C string from `malloc`, which is ours.
        unsafe {
            let failure = Failure(CStr::from_ptr(slot.0).to_string_lossy().into());
            libc::free(slot.0.cast());
            Err(failure)
        }
    }

    pub(crate) fn is_set(&self) -> bool {
        !self.0.is_null()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_the_callers_error_message() {
        let mut message = std::ptr::null_mut();
        let answer: Option<()> = ErrorOut(Some(&mut message)).catch(|| panic!("on purpose"));
        assert_eq!(answer, None);
        // SAFETY: `catch` has stored a C string, which is freed after its last use.
        unsafe {
            let text = std::ffi::CStr::from_ptr(message);
            assert_eq!(text, c"IO error: stopped by a panic (on purpose)");
            libc::free(message.cast());
        }
    }
}
