//! The keys that clients work on, in groups that keep the check small.
//!
//! No call spans two groups, and a history is linearizable if each group's part is. The search takes time
//! exponential in the writes of unknown outcome, which stay open for ever. So the clients contend for a
//! few groups, and move on from one before it has too many of those.

use std::sync::Mutex;

use stepwell_testkit::random::Rng;

pub(crate) const KEYS_IN_A_GROUP: usize = 3;

const GROUPS_IN_USE: usize = 2;
const MOST_CALLS: usize = 200;

/// Under way or of unknown outcome. At worst the search tries their 2^6 subsets at each call.
const MOST_OPEN_WRITES: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Group(pub(crate) usize);

#[derive(Debug, Default)]
pub(crate) struct Groups(Mutex<State>);

#[derive(Debug, Default)]
struct State {
    loads: Vec<Load>,
    in_use: [Option<Group>; GROUPS_IN_USE],
}

#[derive(Debug, Default)]
struct Load {
    calls: usize,
    open_writes: usize,
}

impl State {
    fn add(&mut self) -> Group {
        self.loads.push(Load::default());
        Group(self.loads.len() - 1)
    }

    fn has_room(&self, group: Group) -> bool {
        let load = &self.loads[group.0];
        load.calls < MOST_CALLS && load.open_writes < MOST_OPEN_WRITES
    }

    fn pick(&mut self, place: usize) -> Group {
        let group = match self.in_use[place] {
            Some(group) if self.has_room(group) => group,
            _ => self.add(),
        };
        self.in_use[place] = Some(group);
        self.loads[group.0].calls += 1;
        group
    }
}

impl Groups {
    /// A group that no client will write to.
    pub(crate) fn fresh(&self) -> Group {
        self.0.lock().unwrap().add()
    }

    /// Mostly a group in use, and now and then any, since old writes can be lost too.
    pub(crate) fn for_a_read(&self, rng: &mut Rng) -> Group {
        let mut state = self.0.lock().unwrap();
        let group = state.pick(rng.usize(..GROUPS_IN_USE));
        if rng.usize(..10) == 0 { Group(rng.usize(..state.loads.len())) } else { group }
    }

    /// The write counts as open until [`Self::close_write`].
    pub(crate) fn open_write(&self, rng: &mut Rng) -> Group {
        let mut state = self.0.lock().unwrap();
        let group = state.pick(rng.usize(..GROUPS_IN_USE));
        state.loads[group.0].open_writes += 1;
        group
    }

    pub(crate) fn close_write(&self, group: Group) {
        self.0.lock().unwrap().loads[group.0].open_writes -= 1;
    }

    pub(crate) fn all(&self) -> Vec<Group> {
        (0..self.0.lock().unwrap().loads.len()).map(Group).collect()
    }
}
