//! The writer's side of the history: which branch its writes belong to, and what it tells the
//! recorder. For a database that has no history, it does nothing.

use std::sync::Arc;

use crate::engine::changes::Recorder;
use crate::engine::load::Load;
use crate::engine::log::Log;
use crate::engine::tree::Tree;
use crate::format::key::SequenceNumber;
use crate::fs::Directory;
use crate::history::{Branch, History, LiveSegment, Position};

pub(in crate::engine) struct Lineage {
    /// It is ahead of the tree's, until the memtables from before its last branch are flushed.
    history: Option<Arc<History>>,
    /// Whether the current branch is another database's.
    is_following: bool,
    /// The parts of a load that a standby has taken so far.
    pub(crate) partial_load: Option<Load>,
    recorder: Option<Arc<Recorder>>,
    /// The segment of an edit that is under way, or has failed and may have reached the disk.
    doubtful: Option<LiveSegment>,
}

impl Lineage {
    pub(super) fn new(tree: &Tree) -> Self {
        let (history, recorder) = (tree.read_state().history.clone(), tree.recorder().cloned());
        Self { history, is_following: false, partial_load: None, recorder, doubtful: None }
    }

    pub(super) fn history(&self) -> Option<&Arc<History>> {
        self.history.as_ref()
    }

    #[inline]
    pub(super) fn recorder(&self) -> Option<&Recorder> {
        self.recorder.as_deref()
    }

    /// Whether the next writes are those of `branch`.
    pub(crate) fn is_in(&self, branch: Branch) -> bool {
        self.history.as_ref().is_some_and(|history| history.branch() == branch)
    }

    #[inline]
    pub(super) fn is_following(&self) -> bool {
        self.is_following
    }

    pub(super) fn set_following(&mut self, is_following: bool) {
        self.is_following = is_following;
    }

    /// The writes after `visible`, up to `last`, have failed. Another process may have seen them, and
    /// their positions must not come to mean later ones.
    pub(super) fn skip_failed_writes(&mut self, visible: SequenceNumber, last: SequenceNumber) {
        if let Some(history) = self.history.as_mut().filter(|_| visible < last) {
            let previous = history.position_at(visible);
            *history = Arc::new(history.then(last, previous, Branch::new(previous)));
            (self.is_following, self.partial_load) = (false, None);
        }
    }

    /// Call when `log` has been started, before it takes the writes after `last`.
    pub(super) fn begin_log(&self, log: &mut Log, last: SequenceNumber) {
        if let (Some(recorder), Some(history)) = (&self.recorder, &self.history) {
            recorder.begin_log(log.sync_handle(), last, history.stretch(last, last));
        }
    }

    /// Call when the writes up to `last` are visible. `durable` is what a sync of them has returned.
    #[inline]
    pub(super) fn note_write(&self, last: SequenceNumber, durable: Option<Position>) {
        let Some(recorder) = &self.recorder else { return };
        match durable {
            Some(position) => recorder.announce(position),
            None if recorder.sync_soon() => {}
            // There is no thread. The write has succeeded, and the next hears of a failure.
            None => _ = recorder.sync_visible(|| last),
        }
    }

    #[inline]
    pub(super) fn has_unsyncable_log(&self) -> bool {
        self.recorder.as_ref().is_some_and(|recorder| recorder.needs_new_log())
    }

    pub(super) fn begin_edit(&mut self, staged: Option<LiveSegment>) {
        self.doubtful = staged;
    }

    /// The edit is committed, and has left this history.
    pub(super) fn finish_edit(&mut self, history: Option<Arc<History>>) {
        self.history = history;
        if let Some((recorder, staged)) = self.recorder.as_ref().zip(self.doubtful.take()) {
            recorder.add_staged(staged);
        }
    }

    /// Call once a later edit has shown that one which failed does not count.
    pub(super) fn discard_failed_edit(&mut self, dir: &Directory) {
        self.doubtful.take().iter().for_each(|staged| staged.discard(dir));
    }
}
