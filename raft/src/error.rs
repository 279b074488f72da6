//! Why a call failed, and whether it may have taken effect all the same.

use std::{fmt, io};

use serde::{Deserialize, Serialize};

/// The result of a call to a [`Node`](crate::Node).
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failed call. After a write or a change of membership, ask it
/// [`may_have_happened`](Self::may_have_happened).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    may_have_happened: bool,
    failed_condition: Option<usize>,
    /// Marks an `Unavailable` that no retry can mend, as when the node has been removed.
    #[serde(default)]
    is_lasting: bool,
}

/// The causes that a program may want to tell apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A condition of the request did not hold, so it changed no pair.
    ConditionFailed,
    /// An earlier request had the same id and other content.
    RequestIdReused,
    /// A request or a setting cannot be used.
    InvalidArgument,
    /// A request is over [`MAX_REQUEST_SIZE`](crate::MAX_REQUEST_SIZE).
    TooLarge,
    /// Too many writes are waiting on this node. Try again soon.
    Busy,
    /// No leader with a quorum answered by the deadline, or the node is no member.
    Unavailable,
    /// The cluster has no member with that id.
    UnknownMember,
    /// The change of membership is not safe, or not yet.
    MembershipRefused,
    /// A directory or a peer belongs to another cluster, or to another node.
    OtherCluster,
    /// A file or a socket could not be used.
    Io,
    /// The node has been shut down.
    Stopped,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self {
            kind,
            message: message.into(),
            may_have_happened: false,
            failed_condition: None,
            is_lasting: false,
        }
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::InvalidArgument, message)
    }

    pub(crate) fn unavailable(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Unavailable, message)
    }

    pub(crate) fn removed(id: u64) -> Self {
        Self {
            is_lasting: true,
            ..Self::unavailable(format!("node {id} is not a member: it has been removed"))
        }
    }

    pub(crate) fn io(cause: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Io, cause.to_string())
    }

    pub(crate) fn condition_failed(position: usize) -> Self {
        let message = format!("condition {position} does not hold, so nothing was written");
        Self { failed_condition: Some(position), ..Self::new(ErrorKind::ConditionFailed, message) }
    }

    /// The same error, of a call that may have reached a Raft log.
    pub(crate) fn in_doubt(self) -> Self {
        self.with_doubt(true)
    }

    pub(crate) fn with_doubt(self, may_have_happened: bool) -> Self {
        Self { may_have_happened, ..self }
    }

    /// Whether another attempt may succeed, here or at another leader.
    pub(crate) fn is_transient(&self) -> bool {
        self.kind == ErrorKind::Unavailable && !self.is_lasting
    }

    /// Whether it is the state machine's answer, which settles any doubt about earlier attempts.
    pub(crate) fn is_outcome(&self) -> bool {
        matches!(self.kind, ErrorKind::ConditionFailed | ErrorKind::RequestIdReused)
    }

    /// What went wrong, for a program to match on.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// If false, this call has changed nothing and never will. If true, it may have taken effect or
    /// may yet: retry it with the same [request id](crate::Request::id) to learn which.
    ///
    /// It speaks of this call alone, and not of an earlier one with the same id.
    pub fn may_have_happened(&self) -> bool {
        self.may_have_happened
    }

    /// The first condition that did not hold, counted from 0 in the order that they were added.
    pub fn failed_condition(&self) -> Option<usize> {
        self.failed_condition
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        if self.may_have_happened {
            f.write_str("; the change may have happened, or may yet")?;
        }
        Ok(())
    }
}

impl std::error::Error for Error {}

/// The error for bytes, from a file or a peer, that are not what they should be.
pub(crate) fn invalid_data(message: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, message.into())
}
