//! The pairs that every store gets, and the digest of what it gives back.

use fastrand::Rng;

pub const KEY_LEN: usize = 16;
pub const VALUE_LEN: usize = 100;
pub const RANGE_LEN: usize = 50;
/// Values are slices of this many random bytes, which stay in the processor's cache.
const POOL_LEN: usize = 1 << 14;

pub type Key = [u8; KEY_LEN];

#[derive(Clone, Copy)]
pub enum Keys {
    /// Numbers with leading zeros, so all keys share a prefix.
    Decimal,
    Random,
}

/// Gives each key its value.
pub struct Values(Vec<u8>);

impl Values {
    pub fn of(&self, key: &Key) -> &[u8] {
        let hash = word(&key[8..]).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40;
        &self.0[hash as usize % POOL_LEN..][..VALUE_LEN]
    }
}

pub struct Data {
    pub values: Values,
    /// The keys of a full store, in the order in which they are inserted.
    pub shuffled: Vec<Key>,
    pub sorted: Vec<Key>,
    /// The same keys in another random order.
    pub lookups: Vec<Key>,
    /// New keys that fall between the others, for commits of one pair without and with a sync.
    pub unsynced: Vec<Key>,
    pub synced: Vec<Key>,
}

impl Data {
    pub fn new(pairs: usize, keys: Keys) -> Self {
        let mut rng = Rng::with_seed(301);
        let values = Values((0..POOL_LEN + VALUE_LEN).map(|_| rng.u8(..)).collect());
        let (unsynced, synced) = (pairs / 20, pairs / 500);
        let key = |id| match keys {
            Keys::Decimal => decimal(id),
            Keys::Random => rng.u128(..).to_be_bytes(),
        };
        let mut shuffled: Vec<_> = (0..pairs + unsynced + synced).map(key).collect();
        rng.shuffle(&mut shuffled);
        let synced = shuffled.split_off(pairs + unsynced);
        let unsynced = shuffled.split_off(pairs);
        let (mut sorted, mut lookups) = (shuffled.clone(), shuffled.clone());
        sorted.sort_unstable();
        rng.shuffle(&mut lookups);
        Self { values, shuffled, sorted, lookups, unsynced, synced }
    }

    /// The bytes of a full store's keys and values.
    pub fn size(&self) -> usize {
        self.sorted.len() * (KEY_LEN + VALUE_LEN)
    }

    /// What lookups of `keys` must give, or a scan that meets them.
    pub fn digest<'a>(&self, keys: impl IntoIterator<Item = &'a Key>) -> Digest {
        let mut digest = Digest::default();
        keys.into_iter().for_each(|key| digest.add(key, self.values.of(key)));
        digest
    }

    /// The keys that a short scan from `start` must meet.
    pub fn range(&self, start: &Key) -> impl Iterator<Item = &Key> {
        self.sorted[self.sorted.partition_point(|key| key < start)..].iter().take(RANGE_LEN)
    }
}

fn decimal(mut id: usize) -> Key {
    let mut digits = [0; KEY_LEN];
    for digit in digits.iter_mut().rev() {
        (*digit, id) = (b'0' + (id % 10) as u8, id / 10);
    }
    digits
}

/// Depends on every byte of every pair and on the pairs' order, at a few nanoseconds a pair.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Digest {
    pairs: usize,
    hash: u64,
}

impl Digest {
    #[inline]
    pub fn add(&mut self, key: &[u8], value: &[u8]) {
        self.pairs += 1;
        // A pair of another shape is counted but not hashed, which no right answer matches.
        if let (Ok(key), Ok(value)) = (<&Key>::try_from(key), <&[u8; VALUE_LEN]>::try_from(value)) {
            let words = key.chunks_exact(8).chain(value.chunks_exact(8)).map(word);
            let sum = words.fold(word(&value[VALUE_LEN - 8..]), u64::wrapping_add);
            self.hash = self.hash.wrapping_mul(31).wrapping_add(sum);
        }
    }
}

#[inline]
fn word(bytes: &[u8]) -> u64 {
    bytes.first_chunk().map_or(0, |&bytes| u64::from_le_bytes(bytes))
}
