//! Keys, values and ranges that reach the tree's edge cases, and the map that models it.

use std::collections::BTreeMap;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::sync::Arc;

use stepwell_btree::{MAX_KEY_LEN, Readable, Result, Tree, WriteBatch};
use stepwell_testkit::check::{Check, Violation};
use stepwell_testkit::random::Rng;

use crate::PAGE;

/// Shared, so that a copy of a [`Model`] is cheap.
pub(crate) type Bytes = Arc<[u8]>;
pub(crate) type Model = BTreeMap<Bytes, Bytes>;
pub(crate) type Range = (Bound<Bytes>, Bound<Bytes>);
/// Puts, and without a value deletes.
pub(crate) type Writes = Vec<(Bytes, Option<Bytes>)>;

/// Keys that sort as their numbers do.
pub(crate) fn key(number: usize) -> Vec<u8> {
    format!("key{number:08}").into_bytes()
}

/// The same after a prefix that leaves room for about five in a page, at any level.
pub(crate) fn long_key(number: usize) -> Vec<u8> {
    [vec![b'p'; 3000], key(number)].concat()
}

pub(crate) fn noise(seed: usize, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    Rng::with_seed(seed as u64).fill(&mut bytes);
    bytes
}

/// Loads the keys with these numbers, each with the noise of its number.
pub(crate) fn load(tree: &Tree, numbers: impl IntoIterator<Item = usize>, value_len: usize) {
    let mut numbers = numbers.into_iter();
    tree.bulk_load(|loader| numbers.try_for_each(|n| loader.put(key(n), noise(n, value_len))))
        .unwrap();
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lengths {
    /// Hundreds of records in a page.
    Short,
    /// A few records in a page, and so many levels.
    Long,
    Mixed,
}

/// The keys that a test draws from.
#[derive(Clone)]
pub(crate) struct Keys {
    sorted: Arc<[Bytes]>,
    lengths: Lengths,
}

impl Keys {
    pub(crate) fn new(count: usize, lengths: Lengths) -> Self {
        let runs =
            [0, 1, 2, MAX_KEY_LEN].into_iter().flat_map(|len| [vec![0; len], vec![0xff; len]]);
        let numbered = (0..count).map(|n| {
            let after = |len: usize| [&vec![b'p'; len][..], &(n as u32).to_be_bytes()].concat();
            match (lengths, n % 8) {
                (Lengths::Short, 0..4) | (Lengths::Mixed, 0) => format!("k{n}").into_bytes(),
                (Lengths::Short, 4) | (Lengths::Mixed, 1) => after(0),
                (Lengths::Short, _) | (Lengths::Mixed, 2) => after(n % 23),
                (Lengths::Mixed, 3) => after(250),
                // Each of these is a prefix of the longer ones.
                (_, 4) => vec![b'p'; n * 37 % MAX_KEY_LEN],
                (_, 5) => after(n * 101 % (MAX_KEY_LEN - 4)),
                _ => after(MAX_KEY_LEN - 4),
            }
        });
        let mut sorted: Vec<Bytes> = runs.chain(numbered).map(Bytes::from).collect();
        sorted.sort();
        sorted.dedup();
        Self { sorted: sorted.into(), lengths }
    }

    pub(crate) fn all(&self) -> &[Bytes] {
        &self.sorted
    }

    pub(crate) fn any(&self, rng: &mut Rng) -> Bytes {
        self.sorted[rng.usize(..self.sorted.len())].clone()
    }

    /// Up to `most` neighbours, in order.
    pub(crate) fn run(&self, rng: &mut Rng, most: usize) -> &[Bytes] {
        let rest = &self.sorted[rng.usize(..self.sorted.len())..];
        &rest[..rest.len().min(rng.usize(1..=most))]
    }

    /// A key or something close to one, perhaps too long to be stored.
    pub(crate) fn target(&self, rng: &mut Rng) -> Bytes {
        let key = self.any(rng);
        match rng.u8(..8) {
            0 => [&key[..], &[0]].concat().into(),
            1 => [&key[..], &[0xff; 3]].concat().into(),
            2 => key[..key.len().saturating_sub(1)].into(),
            3 => key[..rng.usize(..=key.len())].into(),
            _ => key,
        }
    }

    /// Any range, even one that ends before it starts.
    pub(crate) fn range(&self, rng: &mut Rng) -> Range {
        let mut ends = [self.target(rng), self.target(rng)];
        if rng.u8(..8) > 0 {
            ends.sort();
        }
        let [start, end] = ends.map(|key| match rng.u8(..7) {
            0 => Unbounded,
            1..4 => Included(key),
            _ => Excluded(key),
        });
        (start, end)
    }

    /// Mostly short. Some are empty, some about as long as still fits in a leaf with `key`, some end
    /// near the end of an overflow page, and some take many.
    pub(crate) fn value(&self, rng: &mut Rng, key: &[u8]) -> Bytes {
        let len = match rng.usize(..if self.lengths == Lengths::Short { 1500 } else { 60 }) {
            0..3 => (PAGE / 2 - rng.usize(..200)).saturating_sub(key.len()),
            3 => rng.usize(1..3) * PAGE - rng.usize(..100),
            4 => rng.usize(..5 * PAGE),
            5..12 => rng.usize(..3000),
            n if n % 10 == 0 => 0,
            _ => rng.usize(..60),
        };
        noise(rng.u32(..) as usize, len).into()
    }

    /// Writes to up to `most` keys: scattered and perhaps repeated, or ascending, or descending.
    pub(crate) fn writes(&self, rng: &mut Rng, most: usize, delete_percent: u8) -> Writes {
        let keys: Vec<_> = match rng.u8(..4) {
            0 => self.run(rng, most).to_vec(),
            1 => self.run(rng, most).iter().rev().cloned().collect(),
            2 => {
                let near = self.run(rng, most);
                near.iter().map(|_| near[rng.usize(..near.len())].clone()).collect()
            }
            _ => (0..rng.usize(1..=most)).map(|_| self.any(rng)).collect(),
        };
        let write = |key: Bytes| {
            let value = (rng.u8(..100) >= delete_percent).then(|| self.value(rng, &key));
            (key, value)
        };
        keys.into_iter().map(write).collect()
    }

    /// What a bulk load can take: up to `most` pairs in order, close together or far apart.
    pub(crate) fn sorted_pairs(&self, rng: &mut Rng, most: usize) -> Writes {
        let step = if rng.bool() { 1 } else { rng.usize(1..6) };
        let keys = self.run(rng, most * step).iter().step_by(step);
        keys.map(|key| (key.clone(), Some(self.value(rng, key)))).collect()
    }
}

pub(crate) fn batch_of(writes: &Writes) -> WriteBatch {
    writes.iter().cloned().collect()
}

pub(crate) fn apply(model: &mut Model, writes: &Writes) {
    for (key, value) in writes {
        match value {
            Some(value) => model.insert(key.clone(), value.clone()),
            None => model.remove(key),
        };
    }
}

pub(crate) fn contents(source: &impl Readable) -> Result<Model> {
    source.iter().map(|pair| pair.map(|(key, value)| (key.into(), value.into()))).collect()
}

/// Bytes as a message can show them: their length and their end.
pub(crate) fn brief(bytes: &[u8]) -> String {
    format!("{}:{}", bytes.len(), bytes[bytes.len().saturating_sub(8)..].escape_ascii())
}

/// Names the first key in which the two differ.
pub(crate) fn compare(found: &Model, expected: &Model) -> Check {
    if found == expected {
        return Ok(());
    }
    let keys = found.keys().chain(expected.keys());
    let key = keys.filter(|&key| found.get(key) != expected.get(key)).min().unwrap();
    let [has, wants] = [found, expected].map(|model| model.get(key).map(|value| brief(value)));
    let (key, len, expected_len) = (brief(key), found.len(), expected.len());
    Err(Violation(format!("{key} has {has:?}, not {wants:?}; {len} pairs for {expected_len}")))
}
