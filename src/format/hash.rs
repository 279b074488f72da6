//! The hash under LevelDB's Bloom filters, and one for numbers.

/// A lookup hashes its key once, for the filters of every memtable and table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct KeyHash(pub(crate) u32);

impl KeyHash {
    #[inline]
    pub(crate) fn of(key: &[u8]) -> Self {
        const SEED: u32 = 0xbc9f_1d34;
        const FACTOR: u32 = 0xc6a4_a793;
        let mix = |hash: u32, word: u32, shift: u32| {
            let product = hash.wrapping_add(word).wrapping_mul(FACTOR);
            product ^ (product >> shift)
        };
        let (words, tail) = key.as_chunks::<4>();
        let start = SEED ^ (key.len() as u32).wrapping_mul(FACTOR);
        let hash = words.iter().fold(start, |hash, word| mix(hash, u32::from_le_bytes(*word), 16));
        if tail.is_empty() {
            return Self(hash);
        }
        Self(mix(hash, tail.iter().rfold(0, |word, &byte| word << 8 | u32::from(byte)), 24))
    }
}

/// Neighbouring numbers get unrelated high bits. No file depends on it.
#[inline]
pub(crate) fn scramble(number: u64) -> u64 {
    /// 2^64 over the golden ratio.
    const FACTOR: u64 = 0x9e37_79b9_7f4a_7c15;
    let mixed = number.wrapping_mul(FACTOR);
    (mixed ^ mixed >> 32).wrapping_mul(FACTOR)
}
