//! Cuts the power under the log store, before each call that changes the disk.

use openraft::entry::RaftEntry;
use openraft::storage::{IOFlushed, RaftLogStorage, RaftLogStorageExt};
use openraft::type_config::alias::{EntryOf, LogIdOf, VoteOf};
use openraft::{LogIdOptionExt, RaftLogReader, Vote};
use stepwell_raft::storage::LogStore;
use stepwell_testkit::disk::Disk;
use stepwell_testkit::random::{Rng, for_each_seed};

use crate::entries::block_on;
use crate::log::{Text, entries, open};

#[derive(Clone, Debug, Default, PartialEq)]
struct State {
    vote: Option<VoteOf<Text>>,
    purged: Option<LogIdOf<Text>>,
    entries: Vec<EntryOf<Text>>,
}

impl State {
    fn last(&self) -> Option<LogIdOf<Text>> {
        self.entries.last().map(RaftEntry::log_id).or(self.purged)
    }

    async fn of(log: &mut LogStore<Text>) -> Self {
        let (ends, mut reader) = (log.get_log_state().await.unwrap(), log.get_log_reader().await);
        let entries = reader.try_get_log_entries(..).await.unwrap();
        let state = Self {
            vote: reader.read_vote().await.unwrap(),
            purged: ends.last_purged_log_id,
            entries,
        };
        assert_eq!(ends.last_log_id, state.last());
        assert!(
            log.read_committed().await.unwrap() <= state.last(),
            "it has what it calls committed"
        );
        state
    }
}

/// Makes one change that Raft could make. Returns whether the store has promised that it is durable.
async fn step(log: &mut LogStore<Text>, state: &mut State, term: &mut u64, rng: &mut Rng) -> bool {
    let committed = log.read_committed().await.unwrap().max(state.purged);
    let settled = state.entries.iter().filter(|it| Some(it.log_id()) <= committed).count();
    match rng.usize(0..10) {
        0 => {
            *term += 1;
            state.vote = Some(Vote::new(*term, 2));
            log.save_vote(&Vote::new(*term, 2)).await.unwrap();
            true
        }
        1 => {
            *term += 1;
            state.entries.truncate(rng.usize(settled..=state.entries.len()));
            log.truncate_after(state.last()).await.unwrap();
            true
        }
        2 if settled > 0 => {
            let last = state.entries.drain(..rng.usize(1..=settled)).next_back().unwrap().log_id();
            state.purged = Some(last);
            log.purge(last).await.unwrap();
            false
        }
        3 if rng.usize(0..3) == 0 => {
            // A snapshot from the leader goes beyond the log's end.
            let last = crate::entries::log_id(*term, state.last().next_index() + 5);
            (state.purged, state.entries) = (Some(last), Vec::new());
            log.purge(last).await.unwrap();
            false
        }
        4 | 5 => {
            log.save_committed(state.last()).await.unwrap();
            false
        }
        kind => {
            let first = state.last().next_index();
            let new = entries(*term, first..first + rng.usize(1..5) as u64, rng.usize(0..3000));
            state.entries.extend(new.clone());
            let waits = kind % 2 == 0;
            match waits {
                true => log.blocking_append(new).await.unwrap(),
                false => log.append(new, IOFlushed::noop()).await.unwrap(),
            }
            waits
        }
    }
}

#[test]
fn a_crash_leaves_the_log_as_it_was_after_some_change_no_earlier_than_the_last_that_was_promised() {
    for_each_seed(6, |rng| {
        block_on(async {
            let disk = Disk::new();
            disk.start_recording();
            let mut log = open(&disk);
            let (mut state, mut term) = (State::default(), 1);
            // Each state, with the time from which the disk must have it or a later one.
            let mut history = vec![(state.clone(), Some(0))];
            for number in 1..=60 {
                let is_promised = step(&mut log, &mut state, &mut term, rng).await;
                history.push((state.clone(), is_promised.then(|| disk.calls())));
                assert_eq!(State::of(&mut log).await, state);
                if number % 30 == 0 {
                    drop(log);
                    history.push((state.clone(), Some(disk.calls())));
                    log = open(&disk);
                }
            }

            let images = disk.stop_recording();
            assert!(images.len() > 50);
            for image in images {
                let is_due =
                    |(_, time): &(State, Option<u64>)| time.is_some_and(|it| it <= image.calls());
                let allowed = &history[history.iter().rposition(is_due).unwrap()..];
                let crashed = if rng.usize(0..4) == 0 {
                    image.after_kill(rng)
                } else {
                    image.after_power_cut(rng)
                };
                let found = State::of(&mut open(&crashed)).await;
                assert!(
                    allowed.iter().any(|(state, _)| *state == found),
                    "at call {}",
                    image.calls()
                );
            }
        })
    });
}
