//! A sorted list of internal keys, laid out for searching: a table's index, or a level's.

use std::cmp::Ordering;

use super::key::{InternalKey, InternalKeyBuf, Tag, Target};
use super::prefetch;
use crate::comparator::{KeyOrder, abbreviated_key, common_prefix_len, compare_bytes};
use crate::process::heap;

/// How many abbreviated keys each fence key stands for.
const GROUP: usize = 16;
/// Nearly every key of a table's index has one of these tags. Their place here stands for them.
const COMMON_TAGS: [Tag; 2] = [Tag::OLDEST, Tag::NEWEST];

/// Every open table has one in memory, so it is kept small.
pub(crate) struct KeyIndex {
    /// Under bytewise order, what all keys but the last begin with. The last key of a table's index
    /// is shortened so far that it shares little with the others.
    prefix: Box<[u8]>,
    /// The rest of each of those keys. After it comes its tag unless that is common, and a byte that
    /// says which.
    bytes: Box<[u8]>,
    ends: Box<[u32]>,
    last: Option<InternalKeyBuf>,
    /// Under bytewise order, the eight bytes after the prefix. Most searches need no others.
    abbreviated: Box<[u64]>,
    /// The last abbreviated key of each full group. These few stay in the processor's cache, so that
    /// a search waits for memory once, and not at each of its last steps.
    fence_keys: Box<[u64]>,
}

impl KeyIndex {
    /// `None` if the keys take more than 4 GiB.
    pub(crate) fn new(keys: &[InternalKey<'_>], order: &KeyOrder) -> Option<Self> {
        let (last, keys) =
            keys.split_last().map_or((None, keys), |(last, keys)| (Some(last), keys));
        let first = keys.first().filter(|_| order.is_bytewise()).map_or(&[][..], |key| key.user);
        let prefix_len =
            keys.iter().map(|key| common_prefix_len(first, key.user)).min().unwrap_or(0);
        let (mut bytes, mut ends) = (Vec::new(), Vec::with_capacity(keys.len()));
        for key in keys {
            bytes.extend_from_slice(&key.user[prefix_len..]);
            let common = COMMON_TAGS.iter().position(|&tag| tag == key.tag);
            if common.is_none() {
                bytes.extend_from_slice(&key.tag.to_bytes());
            }
            bytes.push(common.unwrap_or(COMMON_TAGS.len()) as u8);
            ends.push(u32::try_from(bytes.len()).ok()?);
        }
        let to_abbreviate = if order.is_bytewise() { keys } else { &[] };
        let abbreviated: Box<[u64]> =
            to_abbreviate.iter().map(|key| abbreviated_key(&key.user[prefix_len..])).collect();
        Some(Self {
            prefix: first[..prefix_len].into(),
            bytes: bytes[..].into(),
            ends: ends.into(),
            last: last.map(|key| key.to_buf()),
            fence_keys: abbreviated.chunks_exact(GROUP).map(|group| group[GROUP - 1]).collect(),
            abbreviated,
        })
    }

    /// A key other than the last, without the prefix.
    #[inline]
    fn rest_of(&self, index: usize) -> InternalKey<'_> {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before] as usize);
        let end = self.ends[index] as usize - 1;
        let stored = &self.bytes[start..end];
        match COMMON_TAGS.get(usize::from(self.bytes[end])) {
            Some(&tag) => InternalKey { user: stored, tag },
            None => InternalKey::decode(stored).expect("`new` has stored the tag"),
        }
    }

    pub(crate) fn memory(&self) -> usize {
        let words = self.abbreviated.len() + self.fence_keys.len();
        self.prefix.len() + self.bytes.len() + size_of_val(&*self.ends) + words * size_of::<u64>()
    }

    /// Drops it, and [gives](heap::give_back) its memory back to the system.
    pub(crate) fn give_back(self) {
        heap::give_back(self.bytes);
        heap::give_back(self.ends);
        heap::give_back(self.abbreviated);
    }

    /// Whether the key at `index` lies before `target`.
    #[inline]
    pub(crate) fn is_before(&self, index: usize, target: Target<'_>) -> bool {
        if index == self.ends.len() {
            return self.last.as_ref().is_some_and(|last| target.is_after(last.as_key()));
        }
        match self.strip_prefix(target) {
            Ok(rest) => rest.is_after(self.rest_of(index)),
            Err(side) => side.is_gt(),
        }
    }

    /// The rest of a target that has the prefix, or else how it compares with keys that do.
    #[inline]
    fn strip_prefix<'a>(&self, target: Target<'a>) -> Result<Target<'a>, Ordering> {
        let (start, user) = target.key.user.split_at(self.prefix.len().min(target.key.user.len()));
        match compare_bytes(start, &self.prefix) {
            Ordering::Equal => Ok(Target::new(InternalKey { user, ..target.key }, target.order)),
            side => Err(side),
        }
    }

    /// The first key at or after `target`, or their number.
    #[inline]
    pub(crate) fn find(&self, target: Target<'_>) -> usize {
        self.find_for::<()>(target, &[])
    }

    /// The same, for a caller that will go on to read that element of `parallel`.
    #[inline]
    pub(crate) fn find_for<T>(&self, target: Target<'_>, parallel: &[T]) -> usize {
        let found = match self.strip_prefix(target) {
            Ok(rest) => self.find_rest(rest, parallel),
            Err(Ordering::Less) => 0,
            Err(_) => self.ends.len(),
        };
        found + usize::from(found == self.ends.len() && self.is_before(found, target))
    }

    #[inline]
    fn find_rest<T>(&self, rest: Target<'_>, parallel: &[T]) -> usize {
        let (mut low, mut high) = self.narrow(rest.key.user, parallel);
        while low < high {
            let middle = low.midpoint(high);
            if rest.is_after(self.rest_of(middle)) {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        low
    }

    /// The keys whose order against `rest` the abbreviated keys leave open.
    #[inline]
    fn narrow<T>(&self, rest: &[u8], parallel: &[T]) -> (usize, usize) {
        if self.abbreviated.is_empty() {
            return (0, self.ends.len());
        }
        let wanted = abbreviated_key(rest);
        let first = GROUP * self.fence_keys.partition_point(|&key| key < wanted);
        let group = first..self.abbreviated.len().min(first + GROUP);
        prefetch::slice(parallel.get(group.clone()).unwrap_or_default());
        let low = first + self.abbreviated[group].iter().filter(|&&key| key < wanted).count();
        if self.abbreviated.get(low) == Some(&wanted) {
            (low, low + self.abbreviated[low..].partition_point(|&key| key == wanted))
        } else {
            (low, low)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::key::{Kind, SequenceNumber};
    use proptest::collection::{btree_set, vec};
    use proptest::prelude::*;

    fn key() -> impl Strategy<Value = Vec<u8>> {
        vec(prop_oneof![8 => Just(0), 1 => Just(1), 1 => Just(0xff)], 0..14)
    }

    proptest! {
        #[test]
        fn a_search_agrees_with_a_scan(keys in btree_set(key(), 0..60), wanted in key()) {
            let order = KeyOrder::Bytewise;
            let tags = [Tag::NEWEST, Tag::new(SequenceNumber(7), Kind::Put), Tag::OLDEST];
            let keys: Vec<_> = keys.iter().zip(tags.iter().cycle()).map(|(user, &tag)| InternalKey { user, tag }).collect();
            let index = KeyIndex::new(&keys, &order).unwrap();
            for user in keys.iter().map(|key| key.user).chain([&wanted[..]]) {
                for target in tags.map(|tag| Target::new(InternalKey { user, tag }, &order)) {
                    let found = index.find(target);
                    prop_assert_eq!(found, keys.iter().filter(|&&key| target.is_after(key)).count());
                    prop_assert!((0..keys.len()).all(|at| index.is_before(at, target) == (at < found)));
                }
            }
        }
    }
}
