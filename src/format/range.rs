//! Ranges of user keys.

use std::cmp::Ordering;
use std::ops::{self, Bound, RangeBounds};

use super::key::{InternalKey, Target};
use crate::comparator::KeyOrder;

/// A range of keys: Rust's range syntax over anything that is `AsRef<[u8]>`, or a pair of
/// [`Bound`]s. A range whose start lies after its end is empty.
///
/// ```
/// use std::ops::Bound::{Excluded, Unbounded};
/// # let db = stepwell::Options::new().file_system(stepwell::MemoryFileSystem::new()).open("db")?;
///
/// db.range(..);
/// db.range("a".."m");
/// db.range(..=[0xff, 0x00]);
/// db.range((Excluded("a"), Unbounded));
/// # Ok::<(), stepwell::Error>(())
/// ```
pub trait KeyRange {
    /// The start and the end.
    fn bounds(&self) -> (Bound<&[u8]>, Bound<&[u8]>);
}

impl KeyRange for ops::RangeFull {
    fn bounds(&self) -> (Bound<&[u8]>, Bound<&[u8]>) {
        (Bound::Unbounded, Bound::Unbounded)
    }
}

macro_rules! key_range {
    ($($range:ty),*) => {$(
        impl<K: AsRef<[u8]>> KeyRange for $range {
            fn bounds(&self) -> (Bound<&[u8]>, Bound<&[u8]>) {
                let start = RangeBounds::<K>::start_bound(self);
                let end = RangeBounds::<K>::end_bound(self);
                (start.map(K::as_ref), end.map(K::as_ref))
            }
        }
    )*};
}

key_range!(
    ops::Range<K>,
    ops::RangeFrom<K>,
    ops::RangeInclusive<K>,
    ops::RangeTo<K>,
    ops::RangeToInclusive<K>,
    (Bound<K>, Bound<K>)
);

/// A [`KeyRange`] that owns its keys.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Bounds {
    pub(crate) start: Bound<Vec<u8>>,
    pub(crate) end: Bound<Vec<u8>>,
}

impl Bounds {
    pub(crate) const ALL: Self = Self { start: Bound::Unbounded, end: Bound::Unbounded };

    pub(crate) fn of(range: &impl KeyRange) -> Self {
        let (start, end) = range.bounds();
        Self { start: start.map(<[u8]>::to_vec), end: end.map(<[u8]>::to_vec) }
    }

    /// The keys that start with `prefix`, under bytewise order.
    pub(crate) fn prefix(prefix: &[u8]) -> Self {
        let end = match prefix.iter().rposition(|&byte| byte != 0xff) {
            Some(last) => Bound::Excluded([&prefix[..last], &[prefix[last] + 1]].concat()),
            None => Bound::Unbounded,
        };
        Self { start: Bound::Included(prefix.to_vec()), end }
    }

    #[inline(always)]
    pub(crate) fn starts_after(&self, key: &[u8], order: &KeyOrder) -> bool {
        self.start != Bound::Unbounded && lies_beyond(key, &self.start, Ordering::Less, order)
    }

    #[inline(always)]
    pub(crate) fn ends_before(&self, key: &[u8], order: &KeyOrder) -> bool {
        self.end != Bound::Unbounded && lies_beyond(key, &self.end, Ordering::Greater, order)
    }

    pub(crate) fn contains(&self, key: &[u8], order: &KeyOrder) -> bool {
        !self.starts_after(key, order) && !self.ends_before(key, order)
    }

    /// The key at which it starts, whether or not that is included.
    pub(crate) fn start_key(&self) -> Option<&[u8]> {
        match &self.start {
            Bound::Included(key) | Bound::Excluded(key) => Some(key),
            Bound::Unbounded => None,
        }
    }

    /// Every key from `first` to `last`, both included.
    pub(crate) fn spanning(first: &[u8], last: &[u8]) -> Self {
        Self { start: Bound::Included(first.to_vec()), end: Bound::Included(last.to_vec()) }
    }

    /// The internal keys at which the range starts and ends. They are exact except for a version
    /// with the sequence number zero, so they serve estimates and not reads.
    pub(crate) fn targets<'a>(&'a self, order: &'a KeyOrder) -> [Option<Target<'a>>; 2] {
        let start = match &self.start {
            Bound::Unbounded => None,
            Bound::Included(key) => Some(InternalKey::newest(key)),
            Bound::Excluded(key) => Some(InternalKey::oldest(key)),
        };
        let end = match &self.end {
            Bound::Unbounded => None,
            Bound::Included(key) => Some(InternalKey::oldest(key)),
            Bound::Excluded(key) => Some(InternalKey::newest(key)),
        };
        [start, end].map(|key| key.map(|key| Target::new(key, order)))
    }

    pub(crate) fn is_empty(&self, order: &KeyOrder) -> bool {
        ends_before_start(&self.end, &self.start, order)
    }

    /// The least range that holds both.
    pub(crate) fn union(&self, other: &Self, order: &KeyOrder) -> Self {
        let covers = |bound: &Bound<Vec<u8>>, is_outside: &dyn Fn(&[u8]) -> bool| match bound {
            Bound::Unbounded => false,
            Bound::Included(key) | Bound::Excluded(key) => !is_outside(key),
        };
        let keeps_start = covers(&other.start, &|key| self.starts_after(key, order));
        let keeps_end = covers(&other.end, &|key| self.ends_before(key, order));
        Self {
            start: if keeps_start { &self.start } else { &other.start }.clone(),
            end: if keeps_end { &self.end } else { &other.end }.clone(),
        }
    }

    /// The keys that lie in both.
    pub(crate) fn intersection(&self, other: &Self, order: &KeyOrder) -> Self {
        let union = self.union(other, order);
        Self {
            start: if union.start == self.start { &other.start } else { &self.start }.clone(),
            end: if union.end == self.end { &other.end } else { &self.end }.clone(),
        }
    }

    pub(crate) fn overlaps(&self, other: &Self, order: &KeyOrder) -> bool {
        !ends_before_start(&self.end, &other.start, order)
            && !ends_before_start(&other.end, &self.start, order)
    }
}

/// Apart from its callers, so that they can be inlined into a scan that has no bounds.
fn lies_beyond(key: &[u8], bound: &Bound<Vec<u8>>, side: Ordering, order: &KeyOrder) -> bool {
    match bound {
        Bound::Unbounded => false,
        Bound::Included(edge) => order.compare(key, edge) == side,
        Bound::Excluded(edge) => order.compare(key, edge) != side.reverse(),
    }
}

fn ends_before_start(end: &Bound<Vec<u8>>, start: &Bound<Vec<u8>>, order: &KeyOrder) -> bool {
    use Bound::{Excluded, Included, Unbounded};
    match (end, start) {
        (Unbounded, _) | (_, Unbounded) => false,
        (Included(end), Included(start)) => order.compare(end, start).is_lt(),
        (Included(end) | Excluded(end), Included(start) | Excluded(start)) => {
            order.compare(end, start).is_le()
        }
    }
}
