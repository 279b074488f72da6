//! What a method and a URL ask for.

use hyper::{Method, Uri};

use super::consistency::Consistency;
use super::error::{ApiError, Code, Result};
use super::percent;
use super::query::Query;
use super::range::Range;
use super::scan::Scan;
use crate::metrics::Operation;

/// Every path, with the value of its `Allow` header. `KEY` is the rest of the path, and `ID` one segment.
const PATHS: [(&str, &str); 9] = [
    ("/v1/keys/KEY", "GET, HEAD, PUT, DELETE"),
    ("/v1/keys", "GET, HEAD, DELETE"),
    ("/v1/batch", "POST"),
    ("/v1/status", "GET, HEAD"),
    ("/v1/members", "GET, HEAD, POST"),
    ("/v1/members/ID", "DELETE"),
    ("/v1/members/ID/promote", "POST"),
    ("/health", "GET, HEAD"),
    ("/metrics", "GET, HEAD"),
];

pub(super) enum Route {
    Get(Vec<u8>, Consistency),
    Put(Vec<u8>),
    Delete(Vec<u8>),
    Scan(Scan),
    DeleteRange(Range),
    Batch,
    Status,
    Members,
    AddLearner,
    Promote(u64),
    Remove(u64),
    Health,
    Metrics,
}

impl Route {
    pub(super) fn parse(method: &Method, url: &Uri) -> Result<Self> {
        // hyper leaves the body out of the answer to a HEAD.
        let method = if method == Method::HEAD { "GET" } else { method.as_str() };
        let query = url.query().unwrap_or_default();
        let (pattern, allowed, argument) = PATHS
            .iter()
            .find_map(|&(pattern, allowed)| {
                Some((pattern, allowed, match_path(pattern, url.path())?))
            })
            .ok_or_else(unknown_route)?;
        let route = match (method, pattern) {
            ("GET", "/v1/keys/KEY") => {
                let key = percent::decode_path(argument)?;
                return Ok(Self::Get(key, Consistency::of(&Query::parse(query, &["stale"])?)?));
            }
            ("GET", "/v1/keys") => return Scan::parse(query).map(Self::Scan),
            ("DELETE", "/v1/keys") => return Range::to_delete(query).map(Self::DeleteRange),
            ("PUT", "/v1/keys/KEY") => Self::Put(percent::decode_path(argument)?),
            ("DELETE", "/v1/keys/KEY") => Self::Delete(percent::decode_path(argument)?),
            ("POST", "/v1/batch") => Self::Batch,
            ("GET", "/v1/status") => Self::Status,
            ("GET", "/v1/members") => Self::Members,
            ("POST", "/v1/members") => Self::AddLearner,
            ("DELETE", "/v1/members/ID") => Self::Remove(member_id(argument)?),
            ("POST", "/v1/members/ID/promote") => Self::Promote(member_id(argument)?),
            ("GET", "/health") => Self::Health,
            ("GET", "/metrics") => Self::Metrics,
            _ => return Err(allows_only(allowed)),
        };
        // The routes that have not returned yet take no parameter.
        Query::parse(query, &[])?;
        Ok(route)
    }

    pub(super) fn operation(&self) -> Operation {
        match self {
            Self::Get(..) => Operation::Get,
            Self::Put(_) => Operation::Put,
            Self::Delete(_) => Operation::Delete,
            Self::Scan(_) => Operation::Scan,
            Self::DeleteRange(_) => Operation::DeleteRange,
            Self::Batch => Operation::Batch,
            Self::Members | Self::AddLearner | Self::Promote(_) | Self::Remove(_) => {
                Operation::Members
            }
            Self::Status | Self::Health | Self::Metrics => Operation::Other,
        }
    }
}

/// If `path` fits `pattern`, the text that stands for its `KEY` or `ID`, which is empty if it has neither.
fn match_path<'a>(pattern: &str, path: &'a str) -> Option<&'a str> {
    if let Some(before) = pattern.strip_suffix("KEY") {
        return path.strip_prefix(before);
    }
    match pattern.split_once("ID") {
        Some((before, after)) => {
            path.strip_prefix(before)?.strip_suffix(after).filter(|id| !id.contains('/'))
        }
        None => (path == pattern).then_some(""),
    }
}

fn member_id(text: &str) -> Result<u64> {
    text.parse().map_err(|_| ApiError::invalid(format!("`{text}` is not a node's id")))
}

fn allows_only(allowed: &'static str) -> ApiError {
    ApiError::new(Code::MethodNotAllowed { allowed }, format!("this route takes {allowed}"))
}

fn unknown_route() -> ApiError {
    let patterns = PATHS.map(|(pattern, _)| pattern).join(", ");
    ApiError::new(Code::UnknownRoute, format!("the routes are {patterns}"))
}
