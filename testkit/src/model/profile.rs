//! The keys and values that a test's operations draw, and the options that give them meaning.

use std::cmp::Ordering;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::time::Duration;

use stepwell::{Comparator, Options};

use super::clock::Clock;
use super::expiry;
use crate::random::{self, Rng};

pub(super) type Range = (Bound<Vec<u8>>, Bound<Vec<u8>>);
/// A put, or with no value a delete.
pub(super) type Write = (Vec<u8>, Option<Vec<u8>>);

/// The order of keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// The default.
    Bytewise,
    /// Descending and blind to letter case, so that different bytes can be the same key.
    Custom,
}

impl Order {
    /// Bytes that sort as the key does.
    pub(super) fn sort_key(self, key: &[u8]) -> Vec<u8> {
        match self {
            Self::Bytewise => key.to_vec(),
            Self::Custom => {
                key.iter().flat_map(|b| [0, !b.to_ascii_lowercase()]).chain([1]).collect()
            }
        }
    }
}

struct DescendingIgnoringCase;

impl Comparator for DescendingIgnoringCase {
    fn name(&self) -> &str {
        "test.DescendingIgnoringCase"
    }

    fn compare(&self, a: &[u8], b: &[u8]) -> Ordering {
        b.iter().map(u8::to_ascii_lowercase).cmp(a.iter().map(u8::to_ascii_lowercase))
    }

    /// Often wrong, which must do no harm.
    fn separator(&self, start: &[u8], _: &[u8]) -> Option<Vec<u8>> {
        Some(start[..start.len().saturating_sub(1)].to_vec())
    }
}

/// When the [compaction filter](expiry) has something to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Filter {
    /// The database has none.
    Absent,
    /// Only one operation writes values that expire, and it compacts them before it returns.
    OnRequest,
    /// Any value may expire, whenever the engine likes. Only a snapshot then reads the same twice.
    AnyTime,
}

/// What a test's data looks like.
#[derive(Clone, Copy, Debug)]
pub struct Profile {
    /// The database's order.
    pub order: Order,
    /// The database's compaction filter.
    pub filter: Filter,
    /// If set, the first byte of every key, so that others can use the rest of the database. It
    /// needs the bytewise order.
    pub key_space: Option<u8>,
    /// Whether the database keeps all of its changes for feeds.
    pub keeps_changes: bool,
    /// About how many different keys there are.
    pub keys: usize,
    /// Draws a value.
    pub value: fn(&mut Rng) -> Vec<u8>,
}

impl Profile {
    /// Adds the comparator, the compaction filter, the history and the clock to `options`.
    pub fn configure(&self, options: Options, clock: &Clock) -> Options {
        let clock = clock.clone();
        let mut options = options.clock(move || clock.system_time());
        if self.keeps_changes {
            options = options.keep_changes(1 << 40).change_sync_delay(Duration::from_millis(2));
        }
        if self.order == Order::Custom {
            options = options.comparator(DescendingIgnoringCase);
        }
        if self.filter != Filter::Absent {
            options = options.compaction_filter(|_, value| expiry::decide(value));
        }
        options
    }

    pub(super) fn owns(&self, key: &[u8]) -> bool {
        self.key_space.is_none() || key.first() == self.key_space.as_ref()
    }

    pub(super) fn all_keys(&self) -> Range {
        match self.key_space {
            Some(byte) => (Included(vec![byte]), Excluded(vec![byte + 1])),
            None => (Unbounded, Unbounded),
        }
    }

    pub(super) fn random_key(&self, rng: &mut Rng) -> Vec<u8> {
        self.key_among(self.keys, rng)
    }

    fn key_among(&self, count: usize, rng: &mut Rng) -> Vec<u8> {
        let mut key = random::key(rng, count);
        if self.order == Order::Custom && rng.bool() {
            key.make_ascii_uppercase();
        }
        self.key_space.into_iter().chain(key).collect()
    }

    pub(super) fn random_value(&self, rng: &mut Rng) -> Vec<u8> {
        let mut value = (self.value)(rng);
        if let (Filter::OnRequest, Some(first)) = (self.filter, value.first_mut()) {
            *first = expiry::FIRST_KEPT.max(*first);
        }
        value
    }

    /// A few hot keys pile up versions under the snapshots.
    pub(super) fn key_to_write(&self, rng: &mut Rng) -> Vec<u8> {
        let count = if rng.u8(..8) == 0 { 10 } else { self.keys };
        self.key_among(count, rng)
    }

    pub(super) fn random_write(&self, rng: &mut Rng) -> Write {
        (self.key_to_write(rng), (rng.u8(..4) > 0).then(|| self.random_value(rng)))
    }

    /// Some of these end before they start.
    pub(super) fn random_range(&self, rng: &mut Rng) -> Range {
        let mut keys = [self.random_key(rng), self.random_key(rng)];
        if rng.u8(..3) > 0 {
            keys.sort_by_key(|key| self.order.sort_key(key));
        }
        let mut bound = |key, outermost| match rng.u8(..7) {
            0 => outermost,
            1..4 => Included(key),
            _ => Excluded(key),
        };
        let ([start, end], all) = (keys, self.all_keys());
        (bound(start, all.0), bound(end, all.1))
    }
}
