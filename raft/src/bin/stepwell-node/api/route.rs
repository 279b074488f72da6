//! What a method and a URL ask for.

use hyper::{Method, Uri};

use super::consistency::Consistency;
use super::error::{ApiError, Code, Result};
use super::percent;
use super::query::Query;
use super::range::Range;
use super::scan::Scan;
use crate::metrics::Operation;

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
        let (path, query) = (url.path(), url.query().unwrap_or_default());
        if let Some(key) = path.strip_prefix("/v1/keys/") {
            return Self::of_key(method, percent::decode_path(key)?, query);
        }
        let route = match (method, &path.split('/').skip(1).collect::<Vec<_>>()[..]) {
            ("GET", ["v1", "keys"]) => return Scan::parse(query).map(Self::Scan),
            ("DELETE", ["v1", "keys"]) => return Range::to_delete(query).map(Self::DeleteRange),
            (_, ["v1", "keys"]) => return Err(allows_only("GET, HEAD, DELETE")),
            ("POST", ["v1", "batch"]) => Self::Batch,
            (_, ["v1", "batch"]) => return Err(allows_only("POST")),
            ("GET", ["v1", "members"]) => Self::Members,
            ("POST", ["v1", "members"]) => Self::AddLearner,
            (_, ["v1", "members"]) => return Err(allows_only("GET, HEAD, POST")),
            ("DELETE", ["v1", "members", id]) => Self::Remove(member_id(id)?),
            (_, ["v1", "members", _]) => return Err(allows_only("DELETE")),
            ("POST", ["v1", "members", id, "promote"]) => Self::Promote(member_id(id)?),
            (_, ["v1", "members", _, "promote"]) => return Err(allows_only("POST")),
            ("GET", ["v1", "status"]) => Self::Status,
            ("GET", ["health"]) => Self::Health,
            ("GET", ["metrics"]) => Self::Metrics,
            (_, ["v1", "status"] | ["health"] | ["metrics"]) => {
                return Err(allows_only("GET, HEAD"));
            }
            _ => return Err(unknown_route()),
        };
        Query::parse(query, &[])?;
        Ok(route)
    }

    fn of_key(method: &str, key: Vec<u8>, query: &str) -> Result<Self> {
        let route = match method {
            "GET" => {
                return Ok(Self::Get(key, Consistency::of(&Query::parse(query, &["stale"])?)?));
            }
            "PUT" => Self::Put(key),
            "DELETE" => Self::Delete(key),
            _ => return Err(allows_only("GET, HEAD, PUT, DELETE")),
        };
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

fn member_id(text: &str) -> Result<u64> {
    text.parse().map_err(|_| ApiError::invalid(format!("`{text}` is not a node's number")))
}

fn allows_only(allowed: &'static str) -> ApiError {
    ApiError::new(Code::MethodNotAllowed { allowed }, format!("this route takes {allowed}"))
}

fn unknown_route() -> ApiError {
    let why = "the routes are /v1/keys/KEY, /v1/keys, /v1/batch, /v1/status, /v1/members, \
               /v1/members/ID, /v1/members/ID/promote, /health and /metrics";
    ApiError::new(Code::UnknownRoute, why)
}
