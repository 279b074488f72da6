//! Every kind of read, checked against the model.

use std::collections::VecDeque;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::RangeBounds;

use stepwell_btree::{Cursor, Iter, Readable};
use stepwell_testkit::random::Rng;

use crate::data::{Bytes, Keys, Model, Range, brief};

#[track_caller]
fn assert_pair(found: Option<(&[u8], &[u8])>, expected: Option<(&Bytes, &Bytes)>, what: &str) {
    let expected = expected.map(|(key, value)| (&key[..], &value[..]));
    let show = |pair: Option<(&[u8], &[u8])>| pair.map(|(key, value)| (brief(key), brief(value)));
    assert!(found == expected, "{what} gave {:?}, not {:?}", show(found), show(expected));
}

pub(super) fn look_up(source: &impl Readable, model: &Model, key: &Bytes, rng: &mut Rng) {
    let expected = model.get(key).map(|value| &value[..]);
    let is_right = match rng.u8(..3) {
        0 => source.get(key).unwrap().as_deref() == expected,
        1 => source.get_with(key, <[u8]>::to_vec).unwrap().as_deref() == expected,
        _ => source.contains_key(key).unwrap() == expected.is_some(),
    };
    assert!(is_right, "{} should have {:?}", brief(key), expected.map(brief));
}

/// One random read.
pub(super) fn read(source: &impl Readable, model: &Model, keys: &Keys, rng: &mut Rng) {
    match rng.u8(..10) {
        0 => {
            let targets: Vec<_> = (0..rng.usize(..12)).map(|_| keys.target(rng)).collect();
            let expected = targets.iter().map(|key| model.get(key).map(|value| value.to_vec()));
            assert!(source.multi_get(&targets).unwrap().into_iter().eq(expected));
        }
        1 => Scan::new(source, model, keys, rng).advance(rng, 40),
        2 => Walk::new(source, model, keys, rng).advance(keys, rng),
        3 => {
            let range = keys.range(rng);
            let expected = model.keys().filter(|&key| range.contains(key)).map(|key| key.to_vec());
            let found = source.range(range.clone()).keys().map(Result::unwrap);
            assert!(found.rev().take(30).eq(expected.rev().take(30)));
            source.estimate(range).unwrap();
        }
        _ => look_up(source, model, &keys.target(rng), rng),
    }
}

/// An iterator, with what it has yet to yield.
pub(super) struct Scan {
    iter: Iter,
    rest: VecDeque<(Bytes, Bytes)>,
}

impl Scan {
    pub(super) fn new(source: &impl Readable, model: &Model, keys: &Keys, rng: &mut Rng) -> Self {
        let (range, prefix) = (keys.range(rng), keys.target(rng));
        let pairs = model.iter().map(|(key, value)| (key.clone(), value.clone()));
        let (iter, rest) = match rng.u8(..4) {
            0 => (source.iter(), pairs.collect()),
            1 => {
                (source.prefix(&prefix), pairs.filter(|pair| pair.0.starts_with(&prefix)).collect())
            }
            _ => (
                source.range(range.clone()),
                pairs.filter(|pair| range.contains(&pair.0)).collect(),
            ),
        };
        let scan = Self { iter, rest };
        if rng.u8(..4) == 0 { scan.narrowed(keys, rng) } else { scan }
    }

    pub(super) fn narrowed(self, keys: &Keys, rng: &mut Rng) -> Self {
        let (Self { iter, mut rest }, key) = (self, keys.target(rng));
        if rng.bool() {
            rest.retain(|pair| pair.0 > key);
            Self { iter: iter.after(key), rest }
        } else {
            rest.retain(|pair| pair.0 < key);
            Self { iter: iter.before(key), rest }
        }
    }

    /// Takes up to `most` pairs, from either end.
    pub(super) fn advance(&mut self, rng: &mut Rng, most: usize) {
        let forward_share = rng.u8(..=4);
        for _ in 0..rng.usize(..=most) {
            let (found, expected) = if rng.u8(..4) < forward_share {
                (self.iter.next(), self.rest.pop_front())
            } else {
                (self.iter.next_back(), self.rest.pop_back())
            };
            let found = found.transpose().unwrap();
            let found = found.as_ref().map(|(key, value)| (&key[..], &value[..]));
            assert_pair(found, expected.as_ref().map(|(key, value)| (key, value)), "an iterator");
        }
    }
}

/// A cursor, with the pairs that it sees and the key that it is at.
pub(super) struct Walk {
    cursor: Cursor,
    pairs: Model,
    position: Option<Bytes>,
}

impl Walk {
    pub(super) fn new(source: &impl Readable, model: &Model, keys: &Keys, rng: &mut Rng) -> Self {
        let range: Option<Range> = rng.bool().then(|| keys.range(rng));
        let mut pairs = model.clone();
        pairs.retain(|key, _| range.as_ref().is_none_or(|range| range.contains(key)));
        let cursor = range.map_or_else(|| source.cursor(), |range| source.cursor_in(range));
        Self { cursor, pairs, position: None }
    }

    pub(super) fn advance(&mut self, keys: &Keys, rng: &mut Rng) {
        let expected = self.position.as_ref().and_then(|key| self.pairs.get_key_value(key));
        assert_pair(self.cursor.entry(), expected, "a cursor at rest");
        let forward_share = rng.u8(..=4);
        for _ in 0..rng.usize(1..20) {
            let seeks = rng.u8(..if self.position.is_some() { 16 } else { 2 }) == 0;
            if seeks { self.seek(keys, rng) } else { self.step(rng.u8(..4) < forward_share) }
        }
    }

    fn seek(&mut self, keys: &Keys, rng: &mut Rng) {
        let (cursor, key) = (&mut self.cursor, keys.target(rng));
        let from = |start| self.pairs.range::<Bytes, _>((start, Unbounded)).next();
        let up_to = |end| self.pairs.range::<Bytes, _>((Unbounded, end)).next_back();
        let (what, moved, expected) = match rng.u8(..6) {
            0 => ("first", cursor.first(), from(Unbounded)),
            1 => ("last", cursor.last(), up_to(Unbounded)),
            2 => ("seek_ge", cursor.seek_ge(&key), from(Included(&key))),
            3 => ("seek_gt", cursor.seek_gt(&key), from(Excluded(&key))),
            4 => ("seek_le", cursor.seek_le(&key), up_to(Included(&key))),
            _ => ("seek_lt", cursor.seek_lt(&key), up_to(Excluded(&key))),
        };
        moved.unwrap();
        assert_pair(cursor.entry(), expected, what);
        self.position = expected.map(|pair| pair.0.clone());
    }

    fn step(&mut self, is_forward: bool) {
        let position = self.position.as_ref();
        let expected = if is_forward {
            self.cursor.next().unwrap();
            position.and_then(|key| self.pairs.range::<Bytes, _>((Excluded(key), Unbounded)).next())
        } else {
            self.cursor.prev().unwrap();
            position.and_then(|key| self.pairs.range::<Bytes, _>(..key).next_back())
        };
        let found = self.cursor.key().zip(self.cursor.value());
        assert_pair(found, expected, if is_forward { "next" } else { "prev" });
        self.position = expected.map(|pair| pair.0.clone());
    }
}
