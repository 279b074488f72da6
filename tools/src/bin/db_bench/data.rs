//! The keys and values. Both follow from a number, so every value that is read can be checked.

use stepwell_tools::exit::{Failure, Outcome, Status};

use crate::flags::Flags;

/// Values start at different places in this many bytes, which is more than a codec looks back.
const POOL_LEN: usize = 1 << 20;
/// Each piece of the pool is random bytes, repeated to this length.
const PIECE_LEN: usize = 100;
pub(crate) const LARGE_VALUE_LEN: usize = 100_000;

/// SplitMix64's step, which maps no two numbers to the same one.
pub(crate) fn scramble(number: u64) -> u64 {
    let mixed = number.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let mixed = (mixed ^ (mixed >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ (mixed >> 31)
}

/// A buffer that holds one key at a time.
pub(crate) struct Keys {
    /// The key, and one more byte that makes it a key that is never written.
    bytes: Vec<u8>,
    prefix_len: usize,
    are_hashes: bool,
}

impl Keys {
    pub(crate) fn new(flags: &Flags) -> Self {
        let mut bytes = vec![b'a'; flags.key_prefix + if flags.random_keys { 32 } else { 16 }];
        bytes.push(b'.');
        Self { bytes, prefix_len: flags.key_prefix, are_hashes: flags.random_keys }
    }

    pub(crate) fn len(&self) -> usize {
        self.bytes.len() - 1
    }

    #[inline]
    pub(crate) fn of(&mut self, mut id: u64) -> &[u8] {
        let len = self.len();
        let own = &mut self.bytes[self.prefix_len..len];
        if self.are_hashes {
            for word in own.chunks_exact_mut(8) {
                id = scramble(id);
                word.copy_from_slice(&id.to_be_bytes());
            }
        } else {
            for digit in own.iter_mut().rev() {
                (*digit, id) = (b'0' + (id % 10) as u8, id / 10);
            }
        }
        &self.bytes[..len]
    }

    /// A key that sorts right after that of `id`.
    #[inline]
    pub(crate) fn missing(&mut self, id: u64) -> &[u8] {
        self.of(id);
        &self.bytes
    }
}

pub(crate) struct Values {
    pool: Vec<u8>,
    /// False for a database that was filled elsewhere.
    are_known: bool,
}

impl Values {
    pub(crate) fn new(flags: &Flags) -> Self {
        let mut rng = fastrand::Rng::with_seed(flags.seed);
        let fresh_len = ((PIECE_LEN as f64 * flags.compression_ratio) as usize).max(1);
        let len = POOL_LEN + flags.value_size.max(LARGE_VALUE_LEN);
        let mut pool = Vec::with_capacity(len + PIECE_LEN);
        while pool.len() < len {
            let fresh: Vec<u8> = (0..fresh_len).map(|_| rng.u8(b' '..=b'~')).collect();
            pool.extend(fresh.iter().cycle().take(PIECE_LEN));
        }
        Self { pool, are_known: !flags.use_existing_db }
    }

    #[inline]
    fn from(&self, id: u64) -> &[u8] {
        &self.pool[(scramble(id) % (POOL_LEN / PIECE_LEN) as u64) as usize * PIECE_LEN..]
    }

    #[inline]
    pub(crate) fn of(&self, id: u64, len: usize) -> &[u8] {
        &self.from(id)[..len]
    }

    #[inline]
    pub(crate) fn check(&self, id: u64, value: &[u8]) -> Outcome {
        if !self.are_known || self.from(id).starts_with(value) {
            return Ok(());
        }
        Err(Failure::new(
            Status::Damage,
            format!("key {id} was read with a value that it never had"),
        ))
    }
}
