//! Letting the caller drop or rewrite pairs as they are compacted.

use std::fmt;
use std::sync::Arc;

/// What a [compaction filter](crate::Options::compaction_filter) does with a pair.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decision {
    /// Leaves it as it is.
    Keep,
    /// Deletes the key. No older value of it comes back.
    Remove,
    /// Gives the key this value. One over the [limit](crate::MAX_VALUE_LEN) is ignored.
    Replace(Vec<u8>),
}

type Decide = dyn Fn(&[u8], &[u8]) -> Decision + Send + Sync;

#[derive(Clone)]
pub(crate) struct UserFilter(pub(crate) Arc<Decide>);

impl fmt::Debug for UserFilter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("UserFilter")
    }
}
