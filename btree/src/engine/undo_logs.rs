//! Lending the undo logs to writers and to the purge, and keeping those that await a rollback.

use stepwell::Result;

use crate::sync::{Monitor, Mutex};
use crate::undo::UndoLog;

pub(super) struct UndoLogs {
    state: Monitor<State>,
    /// Held during a rollback.
    rolling_back: Mutex<()>,
}

struct State {
    /// The lowest slot is last, and is lent first, so that a lone writer needs only one.
    idle: Vec<UndoLog>,
    /// Their writers have failed.
    failed: Vec<UndoLog>,
    /// How many rollbacks are not finished, with the one that is running.
    unfinished: usize,
}

impl UndoLogs {
    pub(super) fn new(logs: Vec<UndoLog>) -> Self {
        let (failed, idle): (Vec<_>, _) =
            logs.into_iter().rev().partition(|log| log.open.is_some());
        let state = State { idle, unfinished: failed.len(), failed };
        Self { state: Monitor::new(state), rolling_back: Mutex::default() }
    }

    /// A log for a writer. The keys of a failed writer are no longer locked, so no other may begin
    /// until `roll_back` has succeeded for each.
    pub(super) fn take(&self, roll_back: impl Fn(&mut UndoLog) -> Result<()>) -> Result<UndoLog> {
        let mut state = self.state.lock();
        loop {
            if state.unfinished > 0 {
                drop(state);
                self.finish_rollbacks(&roll_back)?;
                state = self.state.lock();
            } else if let Some(log) = state.idle.pop() {
                return Ok(log);
            } else {
                state = state.wait(None);
            }
        }
    }

    /// The log in `slot`, if it is idle and has something to purge.
    pub(super) fn take_to_purge(&self, slot: usize) -> Option<UndoLog> {
        let mut state = self.state.lock();
        let index = state.idle.iter().position(|log| log.slot == slot && log.has_history)?;
        Some(state.idle.remove(index))
    }

    /// The slots of those logs.
    pub(super) fn with_history(&self) -> Vec<usize> {
        self.state.lock().idle.iter().filter(|log| log.has_history).map(|log| log.slot).collect()
    }

    pub(super) fn give_back(&self, log: UndoLog) {
        let mut state = self.state.lock();
        let index =
            state.idle.iter().rposition(|other| other.slot > log.slot).map_or(0, |at| at + 1);
        state.idle.insert(index, log);
        state.notify_one();
    }

    /// Call while the writer still holds its locks.
    pub(super) fn give_up(&self, log: UndoLog) {
        let mut state = self.state.lock();
        state.failed.push(log);
        state.unfinished += 1;
        state.notify_all();
    }

    pub(super) fn finish_rollbacks(
        &self,
        roll_back: impl Fn(&mut UndoLog) -> Result<()>,
    ) -> Result<()> {
        let _rolling_back = self.rolling_back.lock();
        loop {
            let Some(mut log) = self.state.lock().failed.pop() else { return Ok(()) };
            if let Err(error) = roll_back(&mut log) {
                self.state.lock().failed.push(log);
                return Err(error);
            }
            self.state.lock().unfinished -= 1;
            self.give_back(log);
        }
    }
}
