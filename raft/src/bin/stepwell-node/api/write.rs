//! What all writes share: their headers and their answer.

use hyper::HeaderMap;
use hyper::header::{CONTENT_RANGE, HeaderName, IF_MATCH, IF_NONE_MATCH, IF_UNMODIFIED_SINCE};
use stepwell_raft::{Node, Request};

use super::error::{ApiError, Result};
use super::reply::{self, Reply};

static IDEMPOTENCY_KEY: HeaderName = HeaderName::from_static("idempotency-key");
/// Each asks for less than a whole, unconditional write, so to ignore it would destroy data.
static UNSUPPORTED: [HeaderName; 4] = [IF_MATCH, IF_NONE_MATCH, IF_UNMODIFIED_SINCE, CONTENT_RANGE];

/// A write whose headers are in order.
pub(super) struct Write<'a> {
    id: Option<&'a [u8]>,
}

impl<'a> Write<'a> {
    pub(super) fn new(headers: &'a HeaderMap) -> Result<Self> {
        let mut id = None;
        for (name, value) in headers {
            if UNSUPPORTED.contains(name) {
                let why = format!("`{name}` is not supported; POST /v1/batch takes conditions");
                return Err(ApiError::invalid(why));
            }
            if name == IDEMPOTENCY_KEY && id.replace(value.as_bytes()).is_some() {
                return Err(ApiError::invalid("`Idempotency-Key` is given twice"));
            }
        }
        Ok(Self { id })
    }

    pub(super) async fn send(self, node: &Node, mut request: Request) -> Result<Reply> {
        if let Some(id) = self.id {
            request = request.id(id);
        }
        let written = node.write(request).await?;
        let repeat = if written.is_repeat { r#","is_repeat":true"# } else { "" };
        Ok(reply::json(format!(r#"{{"index":{}{repeat}}}"#, written.index)))
    }
}
