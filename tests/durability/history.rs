//! Every state that a database has been in, and which of them a crash may leave.

use std::collections::BTreeMap;
use std::sync::Arc;

use stepwell_testkit::Pairs;
use stepwell_testkit::model::Model;

use crate::{Check, Violation, ensure};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Crash {
    Kill,
    PowerCut,
}

/// Times are counts of the disk's calls.
#[derive(Clone)]
struct State {
    contents: Arc<Model>,
    /// When the write that leads here began.
    began: u64,
    /// When it returned. A write that failed never did, and the next one does not build on it.
    returned: Option<u64>,
    synced: Option<u64>,
}

#[derive(Clone)]
pub(crate) struct History(Vec<State>);

impl History {
    pub(crate) fn new(empty: Model) -> Self {
        Self(vec![State {
            contents: Arc::new(empty),
            began: 0,
            returned: Some(0),
            synced: Some(0),
        }])
    }

    fn last_returned(&self) -> usize {
        self.0.iter().rposition(|state| state.returned.is_some()).expect("a first state")
    }

    /// What reads must show.
    pub(crate) fn current(&self) -> &Arc<Model> {
        &self.0[self.last_returned()].contents
    }

    pub(crate) fn add(&mut self, contents: Arc<Model>, began: u64, returned: Option<u64>) {
        self.0.push(State { contents, began, returned, synced: None });
    }

    pub(crate) fn mark_synced(&mut self, now: u64) {
        let last = self.last_returned();
        self.0[last].synced.get_or_insert(now);
    }

    /// What is still possible after a crash at `time`, for a disk whose clock starts again.
    pub(crate) fn after(&self, crash: Crash, time: u64) -> Self {
        let by_then = |event: Option<u64>| event.filter(|&at| at <= time).map(|_| 0);
        let synced = self.0.iter().rposition(|state| by_then(state.synced).is_some());
        let states = self.0[synced.expect("a first state")..].iter();
        let states = states.take_while(|state| state.began <= time).map(|state| State {
            contents: state.contents.clone(),
            began: 0,
            returned: by_then(if crash == Crash::Kill { state.returned } else { state.synced }),
            synced: by_then(state.synced),
        });
        Self(states.collect())
    }

    /// The states that opening the database may bring up, oldest first.
    fn candidates(&self) -> impl Iterator<Item = &Arc<Model>> + Clone {
        self.0[self.last_returned()..].iter().map(|state| &state.contents)
    }

    /// The state that a newly opened database is in, if it is allowed to be.
    pub(crate) fn identify(&self, pairs: &Pairs) -> Check<Arc<Model>> {
        self.candidates().find(|contents| contents.matches(pairs)).cloned().ok_or_else(|| {
            let older = self.0.iter().any(|state| state.contents.matches(pairs));
            let (found, count) = (pairs.len(), self.candidates().count());
            let verdict = if older { "an older state than" } else { "none of" };
            Violation(format!("the {found} pairs are {verdict} the {count} allowed states"))
        })
    }

    /// The weaker promise that C++ LevelDB keeps, as it replays whatever lies behind a gap: each key
    /// on its own is as it was in some allowed state.
    pub(crate) fn check_each_key(&self, pairs: &Pairs) -> Check {
        let current = self.current();
        let filtered =
            pairs.iter().filter_map(|(key, value)| Some((key, current.filtered(value)?)));
        let found: BTreeMap<_, _> = filtered.collect();
        found.keys().copied().chain(current.iter().map(|(key, _)| key)).try_for_each(|key| {
            let is_as_in =
                |state: &Arc<Model>| state.get(key) == found.get(key).map(|value| &value[..]);
            let complaint = || format!("{} lost a synced write", key.escape_ascii());
            ensure(self.candidates().any(is_as_in), complaint)
        })
    }
}
