//! The states of one key space, and where each lies among the busy writer's writes.

use parking_lot::Mutex;
use stepwell_testkit::Pairs;
use stepwell_testkit::check::{Check, ensure};
use stepwell_testkit::model::{Durability, Model, Profile};

struct State {
    model: Model,
    /// How many of the writer's writes had returned when the change to this state began.
    writes_before: u64,
    /// How many had begun when it returned. `None` until then.
    writes_begun: Option<u64>,
    durability: Durability,
}

pub(super) struct Timeline(Mutex<Vec<State>>);

impl Timeline {
    pub(super) fn new(profile: Profile) -> Self {
        let (model, durability) = (Model::new(profile), Durability::Synced);
        Self(Mutex::new(vec![State { model, writes_before: 0, writes_begun: Some(0), durability }]))
    }

    pub(super) fn begin(&self, model: Model, durability: Durability, writes_before: u64) {
        self.0.lock().push(State { model, writes_before, writes_begun: None, durability });
    }

    pub(super) fn end(&self, writes_begun: u64) {
        self.0.lock().last_mut().unwrap().writes_begun = Some(writes_begun);
    }

    /// `pairs` must show a state that this key space had beside exactly that many `writes`.
    pub(super) fn check(&self, pairs: &Pairs, writes: u64) -> Check {
        let states = self.0.lock();
        let had_returned = |state: &State| state.writes_begun.is_some_and(|begun| begun < writes);
        let oldest = states.iter().rposition(had_returned).unwrap_or(0);
        let mut allowed = states[oldest..].iter().filter(|state| state.writes_before <= writes);
        ensure(allowed.any(|state| state.model.matches(pairs)), || {
            let found = states.iter().rposition(|state| state.model.matches(pairs));
            format!("it has {writes} writes with state {found:?}, and they came after {oldest}")
        })
    }

    /// What a power cut left must reach the last synced change, and every write before that.
    pub(super) fn check_synced(&self, pairs: &Pairs, writes: u64) -> Check {
        let states = self.0.lock();
        let synced = states.iter().rposition(|state| state.durability == Durability::Synced);
        let allowed = &states[synced.unwrap()..];
        let has_own = allowed.iter().any(|state| state.model.matches(pairs));
        ensure(has_own && writes >= allowed[0].writes_before, || "a synced write is lost".into())
    }

    pub(super) fn ends_with(&self, pairs: &Pairs) -> bool {
        self.0.lock().last().unwrap().model.matches(pairs)
    }
}
