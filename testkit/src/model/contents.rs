//! What a database should hold.

use std::borrow::Cow;
use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound::{self, Unbounded};
use std::ops::RangeBounds;
use std::sync::Arc;

use super::profile::{Filter, Profile, Range};
use super::{clock, expiry};
use crate::Pairs;

pub(super) type Pair = (Vec<u8>, Vec<u8>);

/// One state of a database, as it is once every pair has met the compaction filter, and the
/// short-lived ones have expired.
#[derive(Clone, Debug)]
pub struct Model {
    profile: Profile,
    /// Whether it stands for a snapshot, from which nothing is removed.
    is_frozen: bool,
    /// By [sort key](super::Order::sort_key). Clones share the bytes.
    pairs: BTreeMap<Arc<[u8]>, Arc<Pair>>,
}

impl Model {
    /// An empty database.
    pub fn new(profile: Profile) -> Self {
        Self { profile, is_frozen: false, pairs: BTreeMap::new() }
    }

    /// Those of `pairs` that are in the profile's key space, whether or not they would expire.
    pub(super) fn exactly(profile: Profile, pairs: &Pairs) -> Self {
        let mut model = Self { is_frozen: true, ..Self::new(profile) };
        for (key, value) in pairs.iter().filter(|(key, _)| profile.owns(key)) {
            model.set(key, Some(value));
        }
        model
    }

    pub(super) fn profile(&self) -> Profile {
        self.profile
    }

    /// Only the keys that begin with `prefix`. It needs the bytewise order.
    pub(super) fn under(&self, prefix: &[u8]) -> Self {
        let pairs = self.pairs.iter().filter(|(key, _)| key.starts_with(prefix));
        Self { pairs: pairs.map(|(key, pair)| (key.clone(), pair.clone())).collect(), ..*self }
    }

    /// What expiry and the compaction filter leave of `value`.
    pub fn filtered<'a>(&self, value: &'a [u8]) -> Option<Cow<'a, [u8]>> {
        match self.profile.filter {
            _ if self.is_frozen => Some(value.into()),
            _ if clock::is_short_lived(value) => None,
            Filter::Absent => Some(value.into()),
            Filter::OnRequest | Filter::AnyTime => expiry::outcome(value),
        }
    }

    /// A value of `None` is a delete.
    pub fn set(&mut self, key: &[u8], value: Option<&[u8]>) {
        let sort_key = self.profile.order.sort_key(key);
        match value.and_then(|value| self.filtered(value)) {
            Some(value) => self.pairs.insert(sort_key.into(), Arc::new((key.into(), value.into()))),
            None => self.pairs.remove(&sort_key[..]),
        };
    }

    /// The value of `key`.
    pub fn get(&self, key: &[u8]) -> Option<&[u8]> {
        self.pairs.get(&self.profile.order.sort_key(key)[..]).map(|pair| &pair.1[..])
    }

    /// Every pair, in the database's order.
    pub fn iter(&self) -> impl Iterator<Item = &Pair> {
        self.pairs.values().map(|pair| &**pair)
    }

    /// Deletes every key in the range.
    pub fn delete_range(&mut self, range: &Range) {
        self.range(range).iter().for_each(|(key, _)| self.set(key, None));
    }

    pub(super) fn range(&self, (start, end): &Range) -> VecDeque<Pair> {
        let order = self.profile.order;
        let sortable = |bound: &Bound<Vec<u8>>| -> Bound<Arc<[u8]>> {
            bound.as_ref().map(|key| order.sort_key(key).into())
        };
        let up_to_end = (Unbounded, sortable(end));
        let from_start = self.pairs.range((sortable(start), Unbounded));
        let inside = from_start.take_while(|(key, _)| up_to_end.contains(*key));
        inside.map(|(_, pair)| Pair::clone(pair)).collect()
    }

    /// Whether a scan that gave `pairs` shows this state. They need not have met the filter yet, and
    /// those outside the key space do not count.
    pub fn matches(&self, pairs: &Pairs) -> bool {
        let own = pairs.iter().filter(|(key, _)| self.profile.owns(key));
        let found = own.filter_map(|(key, value)| Some((key, self.filtered(value)?)));
        found.eq(self.iter().map(|(key, value)| (key, Cow::from(value))))
    }
}
