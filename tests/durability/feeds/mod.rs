//! The change feed and standbys, under power cuts, kills and I/O errors.

pub(crate) mod crashes;
pub(crate) mod errors;
mod idle;
mod limits;
pub(crate) mod standbys;
mod watched;

use std::collections::BTreeMap;
use std::ops::RangeBounds;
use std::time::Duration;

use stepwell::{Change, Content, Db, Position};
use stepwell_testkit::Pairs;

use crate::faults::Conditions;
use crate::{Check, ensure};

/// A limit that no test reaches.
const UNLIMITED: u64 = 1 << 40;

pub(crate) fn keeping_all(conditions: &Conditions) -> Conditions {
    Conditions { kept_changes: Some(UNLIMITED), ..conditions.clone() }
}

/// What a new feed yields without waiting.
fn changes_since(db: &Db, position: Position) -> stepwell::Result<Vec<Change>> {
    let mut feed = db.changes_since(&position)?;
    std::iter::from_fn(|| feed.next_timeout(Duration::ZERO).transpose()).collect()
}

fn end_of(changes: &[Change]) -> Position {
    changes.last().map_or(Position::START, Change::position)
}

fn check_prefix(part: &[Change], all: &[Change]) -> Check {
    ensure(part.len() <= all.len(), || format!("{} is not in the history", end_of(part)))?;
    let differs = part.iter().zip(all).find(|(a, b)| a.to_bytes() != b.to_bytes());
    let positions = differs.map(|(a, b)| [a.position(), b.position()]);
    ensure(differs.is_none(), || format!("two feeds differ, at {positions:?}"))
}

fn check_same(found: &[Change], expected: &[Change]) -> Check {
    check_prefix(found, expected)?;
    let complaint = || format!("a feed stops at {}, not {}", end_of(found), end_of(expected));
    ensure(found.len() == expected.len(), complaint)
}

/// The pairs that `changes` make of `pairs`, without the engine's help.
fn replay(pairs: Pairs, changes: &[Change]) -> Pairs {
    let mut pairs = BTreeMap::from_iter(pairs);
    for change in changes {
        match change.content() {
            Content::Batch(writes) | Content::LoadPart { pairs: writes, .. } => {
                for (key, value) in writes {
                    match value {
                        Some(value) => pairs.insert(key.to_vec(), value.to_vec()),
                        None => pairs.remove(key),
                    };
                }
            }
            Content::DeleteRange { start, end } => {
                pairs.retain(|key, _| !RangeBounds::<[u8]>::contains(&(start, end), &key[..]));
            }
            other => panic!("a new kind of change: {other:?}"),
        }
    }
    pairs.into_iter().collect()
}
