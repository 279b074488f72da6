//! Keys and numbers that often collide, and often lie at a limit.

use arbitrary::Arbitrary;
use stepwell_testkit::forge;

/// The keys that a [`Reader`](crate::Reader) looks up, in order.
pub(crate) const KEYS: [&[u8]; 8] =
    [b"", b"\0", b"a", b"k", b"key", b"key and a long tail", b"z", b"\xff\xff"];

#[derive(Arbitrary, Clone, Copy, Debug)]
pub enum Number {
    Small(u8),
    NearPowerOfTwo { exponent: u8, less: u8 },
}

impl Number {
    pub fn get(self) -> u64 {
        match self {
            Self::Small(number) => u64::from(number % 16),
            Self::NearPowerOfTwo { exponent, less } => {
                let power = 1_u64.checked_shl(u32::from(exponent % 65)).unwrap_or(0);
                power.wrapping_sub(u64::from(less % 4))
            }
        }
    }
}

/// An internal key.
#[derive(Arbitrary, Clone, Debug)]
pub enum Key {
    Put(u8, Number),
    Delete(u8, Number),
    Raw(Vec<u8>),
}

impl Key {
    pub fn to_bytes(&self) -> Vec<u8> {
        let known = |index: u8, sequence: Number, kind| {
            forge::internal_key(KEYS[usize::from(index) % KEYS.len()], sequence.get(), kind)
        };
        match self {
            Self::Put(index, sequence) => known(*index, *sequence, 1),
            Self::Delete(index, sequence) => known(*index, *sequence, 0),
            Self::Raw(bytes) => bytes.clone(),
        }
    }
}

/// An entry of a data block.
#[derive(Arbitrary, Debug)]
pub struct Entry {
    pub key: Key,
    pub value: u8,
}

impl Entry {
    pub fn block(entries: &[Self]) -> Vec<u8> {
        forge::block_of(entries.iter().map(|entry| (entry.key.to_bytes(), [entry.value])))
    }
}
