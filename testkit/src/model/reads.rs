//! Every kind of read, checked against a model that is exact.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::fmt::Debug;
use std::ops::Bound::Unbounded;

use stepwell::{Cursor, Readable};

use super::profile::Range;
use super::{Harness, Model};
use crate::check::{Check, Violation};
use crate::random::Rng;

/// A test may excuse an error, and never a wrong answer.
pub(super) enum Misread {
    Failed(stepwell::Error),
    Wrong(String),
}

impl From<stepwell::Error> for Misread {
    fn from(error: stepwell::Error) -> Self {
        Self::Failed(error)
    }
}

type Outcome = Result<(), Misread>;

/// Whether the read succeeded, if it either did or has an excuse.
pub(super) fn judge(harness: &impl Harness, outcome: Outcome) -> Check<bool> {
    match outcome {
        Ok(()) => Ok(true),
        Err(Misread::Failed(error)) => harness.excuse::<()>(Err(error)).map(|_| false),
        Err(Misread::Wrong(text)) => Err(Violation(text)),
    }
}

fn expect<T: PartialEq + Debug>(read: &str, found: T, expected: T) -> Outcome {
    if found == expected {
        return Ok(());
    }
    Err(Misread::Wrong(format!("{read} gave {found:?}, not {expected:?}")))
}

/// Makes one read of a random kind.
pub(super) fn check_a_read(source: &impl Readable, model: &Model, rng: &mut Rng) -> Outcome {
    let profile = model.profile();
    let (key, range) = (profile.random_key(rng), profile.random_range(rng));
    match rng.u8(..40) {
        0 => check_both_ends(source.range(range.clone()), model.range(&range), rng),
        1 => {
            let keys = model.range(&range).into_iter().map(|(key, _)| key).collect();
            check_both_ends(source.range(range).keys(), keys, rng)
        }
        2 => {
            let shortest = usize::from(profile.key_space.is_some());
            let prefix = &key[..rng.usize(shortest..=key.len())];
            let pairs = model.iter().filter(|(key, _)| key.starts_with(prefix));
            check_both_ends(source.prefix(prefix), pairs.cloned().collect(), rng)
        }
        3 => check_walk_in(&mut source.cursor_in(range.clone()), &range, model, rng),
        4 => check_walk(&mut whole_cursor(source, model), model, rng),
        5 => Ok(source.estimate(range).map(drop)?),
        6 => {
            let keys: Vec<_> = (0..rng.usize(..300)).map(|_| profile.random_key(rng)).collect();
            let values = keys.iter().map(|key| model.get(key).map(<[u8]>::to_vec)).collect();
            expect("multi_get", source.multi_get(&keys)?, values)
        }
        _ => {
            let (value, read) = (model.get(&key), format!("a read of {}", key.escape_ascii()));
            expect(&read, source.get(&key)?.as_deref(), value)?;
            expect(&read, source.contains_key(&key)?, value.is_some())?;
            expect(&read, source.get_with(&key, <[u8]>::len)?, value.map(<[u8]>::len))
        }
    }
}

/// A cursor over the model's key space.
pub(super) fn whole_cursor(source: &impl Readable, model: &Model) -> Cursor {
    match model.profile().all_keys() {
        (Unbounded, Unbounded) => source.cursor(),
        range => source.cursor_in(range),
    }
}

/// Scans the model's key space, from both ends.
pub(super) fn check_scan(source: &impl Readable, model: &Model, rng: &mut Rng) -> Outcome {
    let range = model.profile().all_keys();
    check_both_ends(source.range(range.clone()), model.range(&range), rng)
}

/// Reads a random range in pages, in one direction or the other.
pub(super) fn check_pages(source: &impl Readable, model: &Model, rng: &mut Rng) -> Outcome {
    let range = model.profile().random_range(rng);
    let (mut expected, is_backward) = (Vec::from(model.range(&range)), rng.bool());
    if is_backward {
        expected.reverse();
    }
    let (size, mut last) = (expected.len() / rng.usize(1..20) + 1, None::<Vec<u8>>);
    for expected in expected.chunks(size).chain([&[][..]]) {
        let iter = source.range(range.clone());
        let page: stepwell::Result<Vec<_>> = match (&last, is_backward) {
            (None, false) => iter.take(size).collect(),
            (None, true) => iter.rev().take(size).collect(),
            (Some(key), false) => iter.after(key).take(size).collect(),
            (Some(key), true) => iter.before(key).rev().take(size).collect(),
        };
        expect("a page", &page?[..], expected)?;
        last = expected.last().map(|(key, _)| key.clone());
    }
    Ok(())
}

fn check_both_ends<T: PartialEq + Debug>(
    mut iter: impl DoubleEndedIterator<Item = stepwell::Result<T>>,
    mut expected: VecDeque<T>,
    rng: &mut Rng,
) -> Outcome {
    let backwardness = rng.u8(..=4);
    for _ in 0..expected.len() + 2 {
        if rng.u8(..4) < backwardness {
            expect("next_back", iter.next_back().transpose()?, expected.pop_back())?;
        } else {
            expect("next", iter.next().transpose()?, expected.pop_front())?;
        }
    }
    Ok(())
}

/// Moves a [`whole_cursor`] about at random.
pub(super) fn check_walk(cursor: &mut Cursor, model: &Model, rng: &mut Rng) -> Outcome {
    check_walk_in(cursor, &model.profile().all_keys(), model, rng)
}

fn check_walk_in(cursor: &mut Cursor, range: &Range, model: &Model, rng: &mut Rng) -> Outcome {
    let (pairs, profile) = (model.range(range), model.profile());
    let mut at = None;
    for step in 0..profile.keys / 20 {
        let key = profile.random_key(rng);
        let count = |ordering: fn(Ordering) -> bool| {
            let target = profile.order.sort_key(&key);
            pairs.partition_point(|(key, _)| ordering(profile.order.sort_key(key).cmp(&target)))
        };
        let (moved, expected) = match rng.u8(..if step == 0 { 6 } else { 40 }) {
            0 => (cursor.first(), Some(0)),
            1 => (cursor.last(), pairs.len().checked_sub(1)),
            2 => (cursor.seek_ge(&key), Some(count(Ordering::is_lt))),
            3 => (cursor.seek_gt(&key), Some(count(Ordering::is_le))),
            4 => (cursor.seek_le(&key), count(Ordering::is_le).checked_sub(1)),
            5 => (cursor.seek_lt(&key), count(Ordering::is_lt).checked_sub(1)),
            6..23 => (cursor.next(), at.map(|at| at + 1)),
            _ => (cursor.prev(), at.and_then(|at: usize| at.checked_sub(1))),
        };
        moved?;
        at = expected.filter(|&at| at < pairs.len());
        expect("a cursor", cursor.entry(), at.map(|at| (&pairs[at].0[..], &pairs[at].1[..])))?;
    }
    Ok(())
}
