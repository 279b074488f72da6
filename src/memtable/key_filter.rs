//! A Bloom filter that spares most lookups the search of a memtable.

use std::sync::atomic::Ordering::Relaxed;

use super::atomic::AtomicU64;
use crate::format::hash::KeyHash;

/// All bits of a key lie in one word. Readers learn of them through the published sequence number,
/// so relaxed accesses are enough.
pub(super) struct KeyFilter(Box<[AtomicU64]>);

impl KeyFilter {
    pub(super) fn for_memtable_of(capacity: usize) -> Self {
        Self((0..(capacity / 1024).clamp(1, 1 << 20)).map(|_| AtomicU64::new(0)).collect())
    }

    #[inline]
    fn place(&self, hash: KeyHash) -> (&AtomicU64, u64) {
        let mixed = u64::from(hash.0).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let word = ((mixed >> 32) * self.0.len() as u64) >> 32;
        let bits = [14, 20, 26].iter().fold(0, |bits, shift| bits | 1 << (mixed >> shift & 63));
        (&self.0[word as usize], bits)
    }

    /// Only one thread may add.
    #[inline]
    pub(super) fn add(&self, hash: KeyHash) {
        let (word, bits) = self.place(hash);
        word.store(word.load(Relaxed) | bits, Relaxed);
    }

    #[inline]
    pub(super) fn may_contain(&self, hash: KeyHash) -> bool {
        let (word, bits) = self.place(hash);
        word.load(Relaxed) & bits == bits
    }
}
