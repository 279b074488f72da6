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
    fn status_and_name(self) -> (StatusCode, &'static str) {
        match self {
            Self::InvalidArgument => (StatusCode::BAD_REQUEST, "invalid_argument"),
            Self::Unauthorized => (StatusCode::UNAUTHORIZED, "unauthorized"),
            Self::Forbidden => (StatusCode::FORBIDDEN, "forbidden"),
            Self::NotFound => (StatusCode::NOT_FOUND, "not_found"),
            Self::UnknownRoute => (StatusCode::NOT_FOUND, "unknown_route"),
            Self::UnknownMember => (StatusCode::NOT_FOUND, "unknown_member"),
            Self::MethodNotAllowed { .. } => (StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed"),
            Self::RequestTimeout => (StatusCode::REQUEST_TIMEOUT, "request_timeout"),
            Self::MembershipRefused => (StatusCode::CONFLICT, "membership_refused"),
            Self::OtherCluster => (StatusCode::CONFLICT, "other_cluster"),
            Self::ConditionFailed { .. } => (StatusCode::PRECONDITION_FAILED, "condition_failed"),
            Self::TooLarge => (StatusCode::PAYLOAD_TOO_LARGE, "too_large"),
            Self::RequestIdReused => (StatusCode::UNPROCESSABLE_ENTITY, "request_id_reused"),
            Self::Io => (StatusCode::INTERNAL_SERVER_ERROR, "io"),
            Self::Internal => (StatusCode::INTERNAL_SERVER_ERROR, "internal"),
            Self::Busy => (StatusCode::SERVICE_UNAVAILABLE, "busy"),
            Self::Unavailable => (StatusCode::SERVICE_UNAVAILABLE, "unavailable"),
            Self::Stopped => (StatusCode::SERVICE_UNAVAILABLE, "stopped"),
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
            let _ = write!(json, r#","condition":{condition}"#);
        }
        json.push(b'}');

        let mut reply = reply::json(json);
        *reply.status_mut() = status;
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
