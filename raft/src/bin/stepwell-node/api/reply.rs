//! The headers that every answer has.

use http_body_util::Full;
use hyper::body::Bytes;
use hyper::header::{CONTENT_TYPE, HeaderValue, X_CONTENT_TYPE_OPTIONS};

pub(super) type Reply = hyper::Response<Full<Bytes>>;

/// A 200. `nosniff` keeps a browser from running a stored value as a page or a script.
pub(super) fn of_type(content_type: &'static str, body: Bytes) -> Reply {
    let mut reply = Reply::new(Full::new(body));
    let headers = reply.headers_mut();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    reply
}

/// A 200, whose line is ended for the sake of terminals.
pub(super) fn json(json: impl Into<Vec<u8>>) -> Reply {
    let mut line = json.into();
    line.push(b'\n');
    of_type("application/json", line.into())
}
