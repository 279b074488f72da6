//! Which of a database's records a dump goes through.

use std::ops::ControlFlow;

use stepwell::Result;
use stepwell::inspect::{Inspector, State};

use crate::decode::{Age, Decoder};
use crate::item::Item;
use crate::past::{self, AsOf};
use crate::selection::Selection;

/// The records to go through.
#[derive(Clone, Debug)]
pub enum Scope {
    /// The live pairs.
    Live,
    /// The pairs that were live at a sequence number.
    At(u64),
    /// Every record in one of these states, or in any if there are none.
    History(Vec<State>),
}

impl Scope {
    /// Visits the records within the bounds of `selection`, and returns what a user should know of them.
    pub fn read(
        &self,
        inspector: &Inspector,
        selection: &Selection,
        decoder: Option<&Decoder>,
        mut visit: impl FnMut(Item<'_>) -> ControlFlow<()>,
    ) -> Result<Vec<String>> {
        let bounds = selection.bounds(decoder);
        let dropped_at = |key: &[u8]| decoder.and_then(|decoder| decoder.dropped_at(key));
        let mut notes = Vec::from_iter(decoder.and_then(Decoder::warning).map(String::from));
        match self {
            Self::Live => inspector.pairs(bounds, |key, value| match dropped_at(key) {
                Some(_) => ControlFlow::Continue(()),
                None => visit(Item { key, value: Some(value), age: Age::Live, source: None }),
            })?,
            &Self::At(sequence) => {
                let name = |key: &[u8]| selection.name_of(key, decoder);
                let doubts =
                    AsOf::new(inspector, sequence)?.pairs(bounds, name, |key, value, age| {
                        match dropped_at(key) {
                            Some(dropped) if dropped <= sequence => ControlFlow::Continue(()),
                            _ => visit(Item { key, value: Some(value), age, source: None }),
                        }
                    })?;
                notes.extend(doubts);
            }
            Self::History(states) => past::versions(inspector, bounds, |version| {
                let record = version.record;
                let state = match version.state {
                    State::Live if dropped_at(record.key).is_some() => State::Deleted,
                    state => state,
                };
                if !states.is_empty() && !states.contains(&state) {
                    return ControlFlow::Continue(());
                }
                let (key, value, age) = (record.key, record.value, version.age());
                visit(Item { key, value, age, source: Some((record, state)) })
            })?,
        }
        Ok(notes)
    }
}
