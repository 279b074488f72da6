//! The tables' errors as exit statuses.

use stepwell_query::{Error, ErrorKind};
use stepwell_tools::escape;
use stepwell_tools::exit::{Failure, Status};

/// The failure for `error`, whose message may quote a name or a statement with any characters.
pub(super) fn failure(error: Error) -> Failure {
    let status = match (error.kind(), error.store_error()) {
        (ErrorKind::Conflict | ErrorKind::Spill, _) => Status::System,
        (_, Some(cause)) => return cause.clone().into(),
        (ErrorKind::Corruption, None) => Status::Damage,
        _ => Status::Usage,
    };
    let message = error.to_string();
    let lines: Vec<_> = message.lines().map(|line| escape::visible(line.as_bytes())).collect();
    Failure::new(status, lines.join("\n"))
}

/// `failure`, with where it happened before its message.
pub(super) fn at(place: impl std::fmt::Display, failure: Failure) -> Failure {
    Failure { message: format!("{place}: {}", failure.message), ..failure }
}

/// `failure`, with a line that says what became of the work, or what to do next.
pub(super) fn with_result(failure: Failure, result: &str) -> Failure {
    Failure { message: format!("{}\n{result}", failure.message), ..failure }
}
