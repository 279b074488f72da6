//! Errors, as a client sees them.

use std::io::Write;

use hyper::StatusCode;
use hyper::header::{ALLOW, HeaderValue, RETRY_AFTER, WWW_AUTHENTICATE};
use stepwell_raft::ErrorKind;

use super::reply::{self, Reply};
use crate::escape;

pub(super) type Result<T> = std::result::Result<T, ApiError>;

/// A message may quote its request, which can be of any length.
const MAX_MESSAGE_CHARS: usize = 500;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Code {
    InvalidArgument,
    Unauthorized,
    Forbidden,
    NotFound,
    UnknownRoute,
    UnknownMember,
    MethodNotAllowed { allowed: &'static str },
    RequestTimeout,
    MembershipRefused,
    OtherCluster,
    ConditionFailed { condition: Option<usize> },
    TooLarge,
    RequestIdReused,
    Io,
    Internal,
    Busy,
    Unavailable,
    Stopped,
}

impl Code {
    /// `tests/http/listing.rs` reads these lines, since no request can cause some of the errors at will.
    fn status_and_name(self) -> (u16, &'static str) {
        match self {
            Self::InvalidArgument => (400, "invalid_argument"),
            Self::Unauthorized => (401, "unauthorized"),
            Self::Forbidden => (403, "forbidden"),
            Self::NotFound => (404, "not_found"),
            Self::UnknownRoute => (404, "unknown_route"),
            Self::UnknownMember => (404, "unknown_member"),
            Self::MethodNotAllowed { .. } => (405, "method_not_allowed"),
            Self::RequestTimeout => (408, "request_timeout"),
            Self::MembershipRefused => (409, "membership_refused"),
            Self::OtherCluster => (409, "other_cluster"),
            Self::ConditionFailed { .. } => (412, "condition_failed"),
            Self::TooLarge => (413, "too_large"),
            Self::RequestIdReused => (422, "request_id_reused"),
            Self::Io => (500, "io"),
            Self::Internal => (500, "internal"),
            Self::Busy => (503, "busy"),
            Self::Unavailable => (503, "unavailable"),
            Self::Stopped => (503, "stopped"),
        }
    }
}

#[derive(Debug)]
pub(crate) struct ApiError {
    code: Code,
    message: String,
    may_have_happened: bool,
}

impl ApiError {
    /// An error of a request that has certainly changed nothing.
    pub(crate) fn new(code: Code, message: impl Into<String>) -> Self {
        let mut message = message.into();
        if let Some((end, _)) = message.char_indices().nth(MAX_MESSAGE_CHARS) {
            message.replace_range(end.., "...");
        }
        Self { code, message, may_have_happened: false }
    }

    pub(super) fn invalid(message: impl Into<String>) -> Self {
        Self::new(Code::InvalidArgument, message)
    }

    pub(crate) fn to_reply(&self) -> Reply {
        let (status, name) = self.code.status_and_name();
        let mut json = format!(r#"{{"error":"{name}","message":"#).into_bytes();
        escape::put_json(&mut json, &self.message);
        let _ = write!(json, r#","may_have_happened":{}"#, self.may_have_happened);
        if let Code::ConditionFailed { condition: Some(condition) } = self.code {
            let _ = write!(json, r#","failed_condition":{condition}"#);
        }
        json.push(b'}');

        let mut reply = reply::json(json);
        *reply.status_mut() =
            StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let (header, value) = match self.code {
            Code::Unauthorized => (WWW_AUTHENTICATE, "Bearer"),
            Code::MethodNotAllowed { allowed } => (ALLOW, allowed),
            Code::Busy => (RETRY_AFTER, "1"),
            _ => return reply,
        };
        reply.headers_mut().insert(header, HeaderValue::from_static(value));
        reply
    }
}

impl From<stepwell_raft::Error> for ApiError {
    fn from(error: stepwell_raft::Error) -> Self {
        let code = match error.kind() {
            ErrorKind::ConditionFailed => {
                Code::ConditionFailed { condition: error.failed_condition() }
            }
            ErrorKind::RequestIdReused => Code::RequestIdReused,
            ErrorKind::InvalidArgument => Code::InvalidArgument,
            ErrorKind::TooLarge => Code::TooLarge,
            ErrorKind::Busy => Code::Busy,
            ErrorKind::Unavailable => Code::Unavailable,
            ErrorKind::UnknownMember => Code::UnknownMember,
            ErrorKind::MembershipRefused => Code::MembershipRefused,
            ErrorKind::OtherCluster => Code::OtherCluster,
            ErrorKind::Io => Code::Io,
            ErrorKind::Stopped => Code::Stopped,
            _ => Code::Internal,
        };
        Self { may_have_happened: error.may_have_happened(), ..Self::new(code, error.to_string()) }
    }
}

/// The failure of a read.
impl From<stepwell::Error> for ApiError {
    fn from(error: stepwell::Error) -> Self {
        match error.kind() {
            stepwell::ErrorKind::Closed => {
                Self::new(Code::Unavailable, "the node's data is being replaced by the leader's")
            }
            _ => Self::new(Code::Io, error.to_string()),
        }
    }
}
