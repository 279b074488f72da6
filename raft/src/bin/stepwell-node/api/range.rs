//! The range of keys that a query names.

use std::ops::Bound::{self, Excluded, Included, Unbounded};

use super::error::{ApiError, Result};
use super::query::Query;

/// From `start` up to but not including `end`, which is never before it.
pub(super) struct Range {
    start: Vec<u8>,
    end: Option<Vec<u8>>,
}

impl Range {
    /// The keys that all of `prefix`, `from`, `to` and `after` allow.
    pub(super) fn of(query: &Query) -> Result<Self> {
        let prefix = query.bytes("prefix").unwrap_or_default();
        let from = query.bytes("from").unwrap_or_default();
        let to = query.bytes("to");
        if to.is_some_and(|to| to < from) {
            return Err(ApiError::invalid("`from` lies after `to`"));
        }
        let successor = query.bytes("after").map(|key| [key, &[0]].concat()).unwrap_or_default();
        let start = prefix.max(from).max(&successor).to_vec();
        let end = [to.map(Vec::from), end_of_prefix(prefix)].into_iter().flatten().min();
        Ok(Self { end: end.map(|end| end.max(start.clone())), start })
    }

    /// The range of a delete. It is every key only with `all=true`, since `prefix=$NAME` is also
    /// every key when a script has forgotten to set `NAME`.
    pub(super) fn to_delete(query: &str) -> Result<Self> {
        let query = Query::parse(query, &["prefix", "from", "to", "all"])?;
        let range = Self::of(&query)?;
        let is_everything = range.start.is_empty() && range.end.is_none();
        match (is_everything, query.boolean("all")?) {
            (true, false) => Err(ApiError::invalid(
                "this would delete every key; give `prefix`, `from` or `to`, or else `all=true`",
            )),
            (false, true) => Err(ApiError::invalid("`all=true` does not go with a range")),
            _ => Ok(range),
        }
    }

    pub(super) fn bounds(&self) -> (Bound<&[u8]>, Bound<&[u8]>) {
        (Included(&self.start), self.end.as_deref().map_or(Unbounded, Excluded))
    }
}

/// The first key after all that start with `prefix`, if there is one.
fn end_of_prefix(prefix: &[u8]) -> Option<Vec<u8>> {
    let last = prefix.iter().rposition(|&byte| byte != 0xff)?;
    Some([&prefix[..last], &[prefix[last] + 1]].concat())
}
