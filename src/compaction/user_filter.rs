//! Letting the caller drop or rewrite pairs as they are compacted.

use std::fmt;
use std::sync::Arc;

use crate::comparator::KeyOrder;
use crate::format::range::Bounds;

/// A subcompaction lists this many changed keys one by one, and the rest as one span.
const MOST_SPANS: usize = 1024;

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

/// Spans that hold every key that a filter has changed, each as its first and last key, in order.
#[derive(Default)]
pub(crate) struct ChangedKeys(Vec<(Vec<u8>, Vec<u8>)>);

impl ChangedKeys {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Keys must come in ascending order.
    pub(super) fn push(&mut self, key: &[u8]) {
        match self.0.get_mut(MOST_SPANS) {
            Some((_, last)) => key.clone_into(last),
            None => self.0.push((key.to_vec(), key.to_vec())),
        }
    }

    /// Adds the keys of another subcompaction.
    pub(super) fn append(&mut self, other: Self, order: &KeyOrder) {
        self.0.extend(other.0);
        self.0.sort_by(|a, b| order.compare(&a.0, &b.0));
    }

    /// The parts of `keys` in which something may have changed.
    pub(crate) fn within(&self, keys: &Bounds, order: &KeyOrder) -> impl Iterator<Item = Bounds> {
        let start = self.0.partition_point(|(_, last)| keys.starts_after(last, order));
        let spans = self.0[start..].iter().take_while(|(first, _)| !keys.ends_before(first, order));
        spans.map(|(first, last)| keys.intersection(&Bounds::spanning(first, last), order))
    }
}
