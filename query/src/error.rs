//! The one error type.

use std::{fmt, io};

/// The result of every call that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The cause of an [`Error`], for programs that handle some causes differently.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// No table, column or index has that name.
    NotFound,
    /// A table or an index has that name already.
    AlreadyExists,
    /// A value does not have its column's type, or one that its operator takes.
    WrongType,
    /// A required column was given a null.
    Null,
    /// Two rows would share a primary key, or a value in a unique index.
    Duplicate,
    /// A definition, a query or a hint cannot be used.
    InvalidArgument,
    /// Something is over its [limit](crate#limits).
    TooLarge,
    /// What a [`Transaction`](crate::Transaction) read has changed. A new one may succeed.
    Conflict,
    /// The database has another comparator, other keys under the prefix, or a newer format.
    Incompatible,
    /// A stored row, index entry or catalog makes no sense.
    Corruption,
    /// The temporary file of a sort, a grouping or a join failed.
    Spill,
    /// The store failed. See [`Error::store_error`].
    Store,
    /// A computed number does not fit its type.
    Overflow,
    /// The text is not SQL.
    Syntax,
    /// The statement uses SQL that this crate does not have.
    Unsupported,
}

/// A failure. Its message names the table, column, index or value that it concerns.
#[derive(Clone)]
pub struct Error(Box<Details>);

#[derive(Clone)]
struct Details {
    kind: ErrorKind,
    message: String,
    store: Option<stepwell::Error>,
    /// Where the subquery that it concerns starts in the text of its SQL.
    subquery: Option<usize>,
}

impl Error {
    #[cold]
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self(Box::new(Details { kind, message: message.into(), store: None, subquery: None }))
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::InvalidArgument, message)
    }

    pub(crate) fn damaged(what: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Corruption, format!("{what} cannot be decoded"))
    }

    pub(crate) fn spill(directory: &std::path::Path, error: &io::Error) -> Self {
        Self::new(ErrorKind::Spill, format!("cannot spill to a file in {directory:?}: {error}"))
    }

    /// The innermost subquery counts.
    pub(crate) fn in_subquery(mut self, source_offset: Option<usize>) -> Self {
        self.0.subquery = self.0.subquery.or(source_offset);
        self
    }

    /// If it concerns a subquery, adds what `place` makes of that one's offset.
    pub(crate) fn with_place<P: fmt::Display>(mut self, place: impl FnOnce(usize) -> P) -> Self {
        if let Some(offset) = self.0.subquery.take() {
            self.0.message += &format!(" (in the subquery at {})", place(offset));
        }
        self
    }

    /// The cause.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The store's own error, if the failure began there.
    pub fn store_error(&self) -> Option<&stepwell::Error> {
        self.0.store.as_ref()
    }
}

impl From<stepwell::Error> for Error {
    #[cold]
    fn from(error: stepwell::Error) -> Self {
        let kind = match error.kind() {
            stepwell::ErrorKind::Conflict => ErrorKind::Conflict,
            stepwell::ErrorKind::TooLarge => ErrorKind::TooLarge,
            _ => ErrorKind::Store,
        };
        Self(Box::new(Details {
            kind,
            message: error.to_string(),
            store: Some(error),
            subquery: None,
        }))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {}", self.0.kind, self.0.message)
    }
}

impl std::error::Error for Error {}
