//! A place between keys.

use std::cmp::Ordering;

use crate::comparator::KeyOrder;
use crate::format::key::InternalKey;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Cut {
    pub(crate) key: Vec<u8>,
    /// Otherwise it lies just before the key.
    pub(crate) is_after: bool,
}

impl Cut {
    pub(super) fn before(key: &[u8]) -> Self {
        Self { key: key.to_vec(), is_after: false }
    }

    pub(super) fn after(key: &[u8]) -> Self {
        Self { key: key.to_vec(), is_after: true }
    }

    pub(super) fn compare(&self, other: &Self, order: &KeyOrder) -> Ordering {
        order.compare(&self.key, &other.key).then(self.is_after.cmp(&other.is_after))
    }

    #[inline]
    pub(super) fn precedes(&self, key: &[u8], order: &KeyOrder) -> bool {
        match order.compare(&self.key, key) {
            Ordering::Equal => !self.is_after,
            ordering => ordering.is_lt(),
        }
    }

    /// The same place among all versions. The oldest version that a key can have is a deletion which
    /// hides nothing, so it may fall on the wrong side.
    pub(crate) fn position(&self) -> InternalKey<'_> {
        if self.is_after { InternalKey::oldest(&self.key) } else { InternalKey::newest(&self.key) }
    }
}
