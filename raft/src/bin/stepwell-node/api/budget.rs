//! A limit on the bytes that all requests hold at once.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use hyper::body::Bytes;

use super::error::{ApiError, Code, Result};

/// A body up to this size is not counted, so that large ones cannot crowd it out. The limit on
/// connections bounds what these hold.
pub(super) const SMALL: usize = 16 << 10;

#[derive(Clone)]
pub(super) struct Budget {
    /// What it is for, in the plural.
    purpose: &'static str,
    limit: usize,
    used: Arc<AtomicUsize>,
}

/// One request's part of a [`Budget`], until it is dropped.
pub(super) struct Claim {
    budget: Budget,
    len: usize,
}

impl Budget {
    pub(super) fn new(purpose: &'static str, limit: usize) -> Self {
        Self { purpose, limit, used: Arc::default() }
    }

    pub(super) fn used(&self) -> usize {
        self.used.load(Relaxed)
    }

    /// A claim to nothing yet.
    pub(super) fn claim(&self) -> Claim {
        Claim { budget: self.clone(), len: 0 }
    }
}

impl Claim {
    /// Fails at once if there is no room. Waiting could deadlock claims that grow in steps.
    pub(super) fn grow_to(&mut self, len: usize) -> Result<()> {
        let Budget { purpose, limit, used } = &self.budget;
        // An imported value may exceed the whole budget. It is then served alone.
        let len = len.min(*limit);
        if len <= self.len.max(SMALL) {
            return Ok(());
        }
        let more = len - self.len;
        let add = |used: usize| Some(used + more).filter(|sum| sum <= limit);
        if used.fetch_update(Relaxed, Relaxed, add).is_err() {
            let why = format!("the node holds its limit of {} MiB of {purpose}", limit >> 20);
            return Err(ApiError::new(Code::Busy, why));
        }
        self.len = len;
        Ok(())
    }

    /// Ties the claim to `bytes`, which hyper drops once it has sent them.
    pub(super) fn attach(self, mut bytes: Vec<u8>) -> Bytes {
        if self.len == 0 {
            return bytes.into();
        }
        bytes.shrink_to_fit();
        Bytes::from_owner(Claimed { bytes, _claim: self })
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if self.len > 0 {
            self.budget.used.fetch_sub(self.len, Relaxed);
        }
    }
}

struct Claimed {
    bytes: Vec<u8>,
    _claim: Claim,
}

impl AsRef<[u8]> for Claimed {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}
