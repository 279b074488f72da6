//! Reading a request's body, within limits on its size, its time and the memory of all bodies.

use std::time::Duration;

use http_body_util::BodyExt;
use hyper::body::{Body as _, Incoming};
use serde::de::DeserializeOwned;

use super::budget::{Budget, Claim};
use super::error::{ApiError, Code, Result};

pub(super) struct Body {
    incoming: Incoming,
    /// It lasts until the request is answered, since the bytes live on in the write that they became.
    claim: Claim,
    timeout: Duration,
    is_consumed: bool,
}

impl Body {
    pub(super) fn new(incoming: Incoming, budget: &Budget, timeout: Duration) -> Self {
        Self { is_consumed: incoming.is_end_stream(), incoming, claim: budget.claim(), timeout }
    }

    pub(super) fn is_consumed(&self) -> bool {
        self.is_consumed
    }

    pub(super) async fn read(&mut self, limit: usize) -> Result<Vec<u8>> {
        let timeout = self.timeout;
        tokio::time::timeout(timeout, self.collect(limit)).await.map_err(|_| {
            ApiError::new(Code::RequestTimeout, format!("the body did not arrive in {timeout:?}"))
        })?
    }

    async fn collect(&mut self, limit: usize) -> Result<Vec<u8>> {
        // Before the first read, which is what makes hyper send `100 Continue`.
        let declared = usize::try_from(self.incoming.size_hint().lower()).unwrap_or(usize::MAX);
        self.admit(declared, limit)?;
        let mut bytes = Vec::with_capacity(declared);
        while !self.incoming.is_end_stream()
            && let Some(frame) = self.incoming.frame().await
        {
            let frame = frame.map_err(|_| ApiError::invalid("the body is cut off or malformed"))?;
            if let Some(data) = frame.data_ref() {
                self.admit(bytes.len() + data.len(), limit)?;
                bytes.extend_from_slice(data);
            }
        }
        self.is_consumed = true;
        Ok(bytes)
    }

    fn admit(&mut self, len: usize, limit: usize) -> Result<()> {
        if len > limit {
            let why = format!("the body is larger than the limit of {limit} bytes");
            return Err(ApiError::new(Code::TooLarge, why));
        }
        self.claim.grow_to(len)
    }
}

/// Parses a JSON object, whatever `Content-Type` said: `curl -d` calls everything a form.
pub(super) fn parse_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    // Serde would take an array for the fields in their order.
    if !bytes.trim_ascii_start().starts_with(b"{") {
        return Err(ApiError::invalid("the body must be a JSON object"));
    }
    serde_json::from_slice(bytes).map_err(|cause| ApiError::invalid(format!("the body: {cause}")))
}
