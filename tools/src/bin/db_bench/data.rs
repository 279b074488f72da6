//! The keys and values. Both follow from a number, so every value that is read can be checked.

use std::sync::Arc;

use stepwell_tools::exit::{Failure, Outcome, Status};

use crate::flags::Flags;
use crate::sample::Sample;
use crate::workload::kind::LARGE_VALUE_LEN;

/// Values start at different places in this many bytes, which is more than a codec looks back.
const POOL_LEN: usize = 1 << 20;
/// Each piece of the pool is random bytes, repeated to this length.
const PIECE_LEN: usize = 100;

/// SplitMix64's step, which maps no two numbers to the same one.
pub(crate) fn scramble(number: u64) -> u64 {
    let mixed = number.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let mixed = (mixed ^ (mixed >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ (mixed >> 31)
}

/// The inverse of `scramble`. The factors are the inverses of its factors, modulo 2^64.
fn unscramble(mixed: u64) -> u64 {
    let mixed = (mixed ^ (mixed >> 31) ^ (mixed >> 62)).wrapping_mul(0x3196_42b2_d24d_8ec3);
    let mixed = (mixed ^ (mixed >> 27) ^ (mixed >> 54)).wrapping_mul(0x96de_1b17_3f11_9089);
    (mixed ^ (mixed >> 30) ^ (mixed >> 60)).wrapping_sub(0x9e37_79b9_7f4a_7c15)
}

/// The failure for an engine that answered a read wrongly.
#[cold]
pub(crate) fn wrong_answer(message: String) -> Failure {
    Failure::new(Status::Damage, message)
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

    /// The number that `key` was made from, if it is one of these keys.
    #[inline]
    pub(crate) fn id_of(&mut self, key: &[u8]) -> Option<u64> {
        if key.len() != self.len() {
            return None;
        }
        let (prefix, own) = key.split_at(self.prefix_len);
        if self.are_hashes {
            let id = unscramble(u64::from_be_bytes(*own.first_chunk()?));
            return (self.of(id) == key).then_some(id);
        }
        let mut id = 0;
        for digit in own {
            if !digit.is_ascii_digit() {
                return None;
            }
            id = id * 10 + u64::from(digit - b'0');
        }
        (prefix.is_empty() || *prefix == self.bytes[..self.prefix_len]).then_some(id)
    }

    /// A number that sorts as the key of `id` does.
    #[inline]
    pub(crate) fn rank(&self, id: u64) -> u64 {
        if self.are_hashes { scramble(id) } else { id }
    }

    /// A key that sorts right after that of `id`.
    #[inline]
    pub(crate) fn missing(&mut self, id: u64) -> &[u8] {
        self.of(id);
        &self.bytes
    }
}

enum Source {
    Generated { pool: Vec<u8>, value_len: usize },
    Sample(Arc<Sample>),
}

pub(crate) struct Values {
    source: Source,
    /// False for a database that was filled elsewhere.
    are_known: bool,
    /// False where a workload such as `fill100K` may have written values of its own length.
    have_usual_lengths: bool,
}

fn generate_pool(flags: &Flags) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(flags.seed);
    let fresh_len = ((PIECE_LEN as f64 * flags.compression_ratio) as usize).max(1);
    let len = POOL_LEN + flags.value_size.max(LARGE_VALUE_LEN);
    let mut pool = Vec::with_capacity(len + PIECE_LEN);
    while pool.len() < len {
        let fresh: Vec<u8> = (0..fresh_len).map(|_| rng.u8(b' '..=b'~')).collect();
        pool.extend(fresh.iter().cycle().take(PIECE_LEN));
    }
    pool
}

impl Values {
    pub(crate) fn new(flags: &Flags) -> Self {
        let source = match &flags.sample {
            Some(sample) => Source::Sample(Arc::clone(sample)),
            None => Source::Generated { pool: generate_pool(flags), value_len: flags.value_size },
        };
        Self {
            source,
            are_known: !flags.use_existing_db,
            have_usual_lengths: flags.suite.is_some(),
        }
    }

    /// The bytes from the start of the value of `id` onward, and the length of that value.
    #[inline]
    fn locate(&self, id: u64) -> (&[u8], usize) {
        match &self.source {
            Source::Generated { pool, value_len } => {
                let piece = (scramble(id) % (POOL_LEN / PIECE_LEN) as u64) as usize;
                (&pool[piece * PIECE_LEN..], *value_len)
            }
            Source::Sample(sample) => sample.locate(id),
        }
    }

    #[inline]
    pub(crate) fn of(&self, id: u64) -> &[u8] {
        let (bytes, len) = self.locate(id);
        &bytes[..len]
    }

    /// The value of `id`, cut or continued to `len` bytes, which is at most `LARGE_VALUE_LEN`.
    #[inline]
    pub(crate) fn with_len(&self, id: u64, len: usize) -> &[u8] {
        &self.locate(id).0[..len]
    }

    #[inline]
    pub(crate) fn check(&self, id: u64, value: &[u8]) -> Outcome {
        if !self.are_known {
            return Ok(());
        }
        let (bytes, len) = self.locate(id);
        if bytes.starts_with(value) && (value.len() == len || !self.have_usual_lengths) {
            return Ok(());
        }
        Err(wrong_answer(format!("key {id} was read with a value that it never had")))
    }
}
