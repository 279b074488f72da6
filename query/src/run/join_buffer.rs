//! Rows of one side of a join, packed and hashed by their keys.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;

/// The end of a chain.
const NONE: u32 = u32::MAX;

/// What a search needs to follow a chain. It is apart from the [`RecordBounds`], so that more fit in the
/// processor's cache.
struct Link {
    hash: u32,
    next: u32,
}

struct RecordBounds {
    start: usize,
    key_len: usize,
}

/// A record starts with its key. Where the keys are empty, every record is in one chain.
#[derive(Default)]
pub(super) struct JoinBuffer {
    bytes: Vec<u8>,
    bounds: Vec<RecordBounds>,
    links: Vec<Link>,
    matched: Vec<bool>,
    chains: Vec<u32>,
    hasher: RandomState,
}

/// How far the search for one key has come.
#[derive(Clone, Copy)]
pub(super) struct Search {
    hash: u32,
    next: u32,
}

impl JoinBuffer {
    pub(super) fn clear(&mut self) {
        self.bytes.clear();
        self.bounds.clear();
        self.links.clear();
        self.matched.clear();
    }

    pub(super) fn len(&self) -> usize {
        self.bounds.len()
    }

    pub(super) fn memory(&self) -> usize {
        self.bytes.len()
            + self.bounds.len() * (size_of::<(RecordBounds, Link, bool)>() + 2 * size_of::<u32>())
    }

    pub(super) fn push(&mut self, record: &[u8], key_len: usize) {
        let (start, hash) = (self.bytes.len(), self.hasher.hash_one(&record[..key_len]) as u32);
        self.bounds.push(RecordBounds { start, key_len });
        self.links.push(Link { hash, next: NONE });
        self.matched.push(false);
        self.bytes.extend_from_slice(record);
    }

    /// Call after the last push and before the first search.
    pub(super) fn link(&mut self) {
        self.chains.clear();
        self.chains.resize(self.bounds.len().next_power_of_two(), NONE);
        let mask = self.chains.len() - 1;
        for (at, link) in self.links.iter_mut().enumerate().rev() {
            link.next = std::mem::replace(&mut self.chains[link.hash as usize & mask], at as u32);
        }
    }

    #[inline]
    pub(super) fn search(&self, key: &[u8]) -> Search {
        let hash = self.hasher.hash_one(key) as u32;
        Search { hash, next: self.chains[hash as usize & (self.chains.len() - 1)] }
    }

    /// The number of the next record that has `key`.
    #[inline]
    pub(super) fn find(&self, search: &mut Search, key: &[u8]) -> Option<usize> {
        loop {
            let at = search.next as usize;
            let (link, bounds) = (self.links.get(at)?, &self.bounds[at]);
            search.next = link.next;
            if link.hash == search.hash && self.bytes[bounds.start..][..bounds.key_len] == *key {
                return Some(at);
            }
        }
    }

    /// The record, and the length of its key.
    #[inline]
    pub(super) fn record(&self, at: usize) -> (&[u8], usize) {
        let end = self.bounds.get(at + 1).map_or(self.bytes.len(), |next| next.start);
        (&self.bytes[self.bounds[at].start..end], self.bounds[at].key_len)
    }

    #[inline]
    pub(super) fn mark_matched(&mut self, at: usize) {
        self.matched[at] = true;
    }

    pub(super) fn first_unmatched(&self, from: usize) -> Option<usize> {
        (from..self.len()).find(|&at| !self.matched[at])
    }
}
