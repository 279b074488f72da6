//! A sorted list of internal keys, laid out for searching: a table's index, or a level's.

use super::key::{InternalKey, Tag, Target};
use super::prefetch;
use crate::comparator::{KeyOrder, abbreviated_key, common_prefix_len, compare_bytes};

/// How many abbreviated keys each fence key stands for.
const GROUP: usize = 16;

#[derive(Default)]
pub(crate) struct KeyIndex {
    bytes: Vec<u8>,
    /// Where each user key ends in `bytes`, and its tag.
    keys: Vec<(usize, Tag)>,
    /// How many bytes all keys but the last have in common. The last key of a table's index is
    /// shortened so far that it shares little with the others.
    prefix_len: usize,
    /// Under bytewise order, the eight bytes after that prefix. Most searches need no others.
    abbreviated: Vec<u64>,
    /// The last abbreviated key of each full group. These few stay in the processor's cache, so that
    /// a search waits for memory once, and not at each of its last steps.
    fence_keys: Vec<u64>,
}

impl KeyIndex {
    pub(crate) fn push(&mut self, key: InternalKey<'_>) {
        self.bytes.extend_from_slice(key.user);
        self.keys.push((self.bytes.len(), key.tag));
    }

    /// Call after the last `push`.
    pub(crate) fn finish(&mut self, order: &KeyOrder) {
        self.bytes.shrink_to_fit();
        self.keys.shrink_to_fit();
        if order.is_bytewise() && self.len() > 1 {
            let users = (0..self.len() - 1).map(|index| self.get(index).user);
            let first = self.get(0).user;
            let shared = users.clone().map(|user| common_prefix_len(first, user)).min();
            let prefix_len = shared.unwrap_or(0);
            self.abbreviated = users.map(|user| abbreviated_key(&user[prefix_len..])).collect();
            self.fence_keys =
                self.abbreviated.chunks_exact(GROUP).map(|group| group[GROUP - 1]).collect();
            self.prefix_len = prefix_len;
        }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.keys.len()
    }

    #[inline]
    pub(crate) fn get(&self, index: usize) -> InternalKey<'_> {
        let start = index.checked_sub(1).map_or(0, |before| self.keys[before].0);
        let (end, tag) = self.keys[index];
        InternalKey { user: &self.bytes[start..end], tag }
    }

    pub(crate) fn memory(&self) -> usize {
        let words = self.abbreviated.len() + self.fence_keys.len();
        self.bytes.len() + size_of_val(&self.keys[..]) + words * size_of::<u64>()
    }

    /// The first key at or after `target`, or `len()`.
    #[inline]
    pub(crate) fn find(&self, target: Target<'_>) -> usize {
        self.find_for::<()>(target, &[])
    }

    /// The same, for a caller that will go on to read that element of `parallel`.
    #[inline]
    pub(crate) fn find_for<T>(&self, target: Target<'_>, parallel: &[T]) -> usize {
        let (mut low, mut high) = self.narrow(target.key.user, parallel);
        while low < high {
            let middle = low.midpoint(high);
            if target.is_after(self.get(middle)) {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        low
    }

    /// The keys whose order against `user` the abbreviated keys leave open.
    #[inline]
    fn narrow<T>(&self, user: &[u8], parallel: &[T]) -> (usize, usize) {
        if self.abbreviated.is_empty() {
            return (0, self.len());
        }
        let (start, rest) = user.split_at(self.prefix_len.min(user.len()));
        let (low, high) = match compare_bytes(start, &self.bytes[..self.prefix_len]) {
            std::cmp::Ordering::Less => (0, 0),
            std::cmp::Ordering::Greater => (self.abbreviated.len(), self.abbreviated.len()),
            std::cmp::Ordering::Equal => {
                let wanted = abbreviated_key(rest);
                let first = GROUP * self.fence_keys.partition_point(|&key| key < wanted);
                let group = first..self.abbreviated.len().min(first + GROUP);
                prefetch::slice(parallel.get(group.clone()).unwrap_or_default());
                let low =
                    first + self.abbreviated[group].iter().filter(|&&key| key < wanted).count();
                if self.abbreviated.get(low) == Some(&wanted) {
                    (low, low + self.abbreviated[low..].partition_point(|&key| key == wanted))
                } else {
                    (low, low)
                }
            }
        };
        (low, if high == self.abbreviated.len() { self.len() } else { high })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::collection::{btree_set, vec};
    use proptest::prelude::*;

    fn key() -> impl Strategy<Value = Vec<u8>> {
        vec(prop_oneof![8 => Just(0), 1 => Just(1), 1 => Just(0xff)], 0..14)
    }

    proptest! {
        #[test]
        fn a_search_agrees_with_a_scan(keys in btree_set(key(), 0..60), wanted in key()) {
            let order = KeyOrder::Bytewise;
            let mut index = KeyIndex::default();
            keys.iter().for_each(|key| index.push(InternalKey::oldest(key)));
            index.finish(&order);
            for wanted in keys.iter().chain([&wanted]) {
                let found = index.find(Target::new(InternalKey::newest(wanted), &order));
                prop_assert_eq!(found, keys.iter().filter(|key| *key < wanted).count());
            }
        }
    }
}
