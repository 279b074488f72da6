//! The versions of each key, newest first.

use std::ops::{ControlFlow, Range, RangeInclusive};

use stepwell::Result;
use stepwell::inspect::{Inspector, Record, State};

use crate::decode::Age;
use crate::keys::KeyBounds;

/// A record among the others of its key.
#[derive(Debug)]
pub struct Version<'a> {
    /// The record.
    pub record: Record<'a>,
    /// What became of it.
    pub state: State,
    /// From its own sequence number to that of the key's next record, or to `u64::MAX`.
    pub sequences: Range<u64>,
    is_newest: bool,
}

impl Version<'_> {
    /// For a decoder.
    pub fn age(&self) -> Age {
        age(self.state, &self.sequences)
    }
}

fn age(state: State, sequences: &Range<u64>) -> Age {
    if state == State::Live { Age::Live } else { Age::Old(sequences.clone()) }
}

/// Visits every record in `bounds`.
pub fn versions(
    inspector: &Inspector,
    bounds: KeyBounds,
    mut visit: impl FnMut(Version<'_>) -> ControlFlow<()>,
) -> Result<()> {
    let (mut key, mut newer) = (Vec::new(), None::<Range<u64>>);
    inspector.history(bounds, |record, state| {
        let sequence = record.sequence.unwrap_or_default();
        if key != record.key {
            record.key.clone_into(&mut key);
            newer = None;
        }
        let is_newest = newer.is_none();
        let sequences = match newer.take() {
            None => sequence..u64::MAX,
            Some(copy) if copy.start == sequence => copy,
            Some(newer) => sequence..newer.start,
        };
        newer = Some(sequences.clone());
        visit(Version { record, state, sequences, is_newest })
    })
}

/// One version of a key.
#[derive(Debug)]
pub struct Chosen {
    /// The value, or `None` for a delete.
    pub value: Option<Vec<u8>>,
    /// As in a [`Version`].
    pub state: State,
    /// As in a [`Version`].
    pub sequences: Range<u64>,
}

impl Chosen {
    /// For a decoder.
    pub fn age(&self) -> Age {
        age(self.state, &self.sequences)
    }
}

/// What [`for_each_key`] has found of one key.
#[derive(Debug)]
pub struct KeyHistory {
    /// The key.
    pub key: Vec<u8>,
    /// The state of its newest record.
    pub newest: State,
    /// The sequence numbers of its oldest and its newest record.
    pub span: RangeInclusive<u64>,
    /// The version that was asked for.
    pub chosen: Option<Chosen>,
}

/// Visits each key with its newest version that `is_wanted`. A live one that is wanted goes before
/// any other, since what is newer than that never became part of the database.
pub fn for_each_key(
    inspector: &Inspector,
    bounds: KeyBounds,
    is_wanted: impl Fn(&Version<'_>) -> bool,
    mut visit: impl FnMut(KeyHistory) -> ControlFlow<()>,
) -> Result<()> {
    let mut open: Option<KeyHistory> = None;
    versions(inspector, bounds, |version| {
        if let Some(finished) = open.take_if(|_| version.is_newest) {
            visit(finished)?;
        }
        let Version { record, state, .. } = version;
        let history = open.get_or_insert_with(|| KeyHistory {
            key: record.key.to_vec(),
            newest: state,
            span: 0..=version.sequences.start,
            chosen: None,
        });
        history.span = version.sequences.start..=*history.span.end();
        if (history.chosen.is_none() || state == State::Live) && is_wanted(&version) {
            let (value, sequences) = (record.value.map(Vec::from), version.sequences);
            history.chosen = Some(Chosen { value, state, sequences });
        }
        ControlFlow::Continue(())
    })?;
    if let Some(last) = open {
        let _ = visit(last);
    }
    Ok(())
}
