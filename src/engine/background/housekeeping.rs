//! Housekeeping: finding out what a flush or a compaction would free, a while after a cause for it.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::expired::{ExpiryWatch, Findings};
use crate::compaction::{Garbage, hidden_by_memtable, hidden_by_table};
use crate::cursor::Cursor;
use crate::engine::read_state::ReadState;
use crate::engine::tree::Tree;
use crate::error::{Error, ErrorKind, Result};
use crate::format::key::SequenceNumber;
use crate::format::range::Bounds;
use crate::sync::Mutex;
use crate::table::Summary;

/// How long tables are studied at a time. A flush waits no longer than for one table.
const STUDY_TIME: Duration = Duration::from_millis(100);
/// While writes go on, deletions are looked at in one round of this many. A slow writer would take
/// hours to fill the memtable.
const BUSY_ROUNDS: u64 = 8;
/// However close the deadlines of pairs lie, they are looked at no more often.
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);

/// Asks for the memtable to be flushed, if that needs no waiting. It is the background's one request
/// of the write path, of which it knows nothing else. False if there is no use in asking again.
pub(super) type RequestFlush = Box<dyn Fn() -> Result<bool> + Send + Sync>;

pub(crate) struct Housekeeper {
    tree: Arc<Tree>,
    request_flush: RequestFlush,
    /// Whether a memtable with deletions, or pairs that may expire, has been written to since the last round.
    was_written: AtomicBool,
    /// How many rounds have found it so.
    busy_rounds: AtomicU64,
    /// The last write at which the memtable's deletions were found not to be worth a flush.
    dismissed_at: AtomicU64,
    expiry: Mutex<ExpiryWatch>,
}

impl Housekeeper {
    pub(super) fn new(tree: Arc<Tree>, request_flush: RequestFlush) -> Self {
        let (was_written, busy_rounds, dismissed_at, expiry) = Default::default();
        Self { tree, request_flush, was_written, busy_rounds, dismissed_at, expiry }
    }

    /// Call after each write to a memtable that has deletions, or pairs that may expire. Housekeeping
    /// frees their space.
    #[inline]
    pub(crate) fn note_write_beside_garbage(&self) {
        if !self.was_written.load(Relaxed) {
            self.was_written.store(true, Relaxed);
            if !self.tree.request_housekeeping() {
                self.was_written.store(false, Relaxed);
            }
        }
    }

    /// Asks for another round only while something is left to do. Returns when to look for
    /// expired pairs again.
    pub(super) fn keep_house(&self) -> Result<Option<Instant>> {
        self.tree.remove_obsolete_tables();
        let knows_all_tables = study_tables(&self.tree)?;
        let was_written = self.was_written.swap(false, Relaxed);
        let slows_cursors =
            self.tree.read_state().memtables.first().is_some_and(|it| it.slows_cursors());
        let is_time =
            !was_written || self.busy_rounds.fetch_add(1, Relaxed) % BUSY_ROUNDS == BUSY_ROUNDS - 1;
        let expired = self.look_for_expired(is_time)?;
        let wants_flush = slows_cursors
            || expired.is_flush_worth_it
            || is_time && self.is_flush_worth_it(knows_all_tables)?;
        let awaits_flush = wants_flush && (self.request_flush)()?;
        if was_written || awaits_flush || !knows_all_tables || expired.is_unfinished {
            self.tree.request_housekeeping();
        }
        let pause = expired.next_deadline.map(|time| self.tree.expiry().clock.pause_before(time));
        Ok(pause.map(|pause| Instant::now() + pause.max(SHORTEST_PAUSE)))
    }

    fn look_for_expired(&self, may_read_memtable: bool) -> Result<Findings> {
        let (tree, start) = (&*self.tree, Instant::now());
        if !tree.expiry().is_in_use() {
            return Ok(Findings::default());
        }
        self.expiry.lock().look(tree, may_read_memtable, |file| {
            if must_pause(tree, start) {
                return Ok(None);
            }
            tree.check_open()?;
            unless_unreadable(tree.expiry().deadlines_of_table(file, tree.cache())).map(Some)
        })
    }

    /// After a failure, feeds would otherwise wait until the next write.
    pub(super) fn see_to_changes(&self) -> Result<()> {
        let Some(recorder) = self.tree.recorder() else { return Ok(()) };
        if recorder.needs_new_log() && (self.request_flush)()? {
            self.tree.request_housekeeping();
        }
        recorder.publish()
    }

    fn is_flush_worth_it(&self, knows_all_tables: bool) -> Result<bool> {
        let (state, visible) = self.tree.latest();
        if self.tree.oldest_snapshot() < visible || self.dismissed_at.load(Relaxed) == visible.0 {
            return Ok(false);
        }
        let is_worth_it = memtable_hides_garbage(&self.tree, &state)?;
        if !is_worth_it && knows_all_tables {
            self.dismissed_at.store(visible.0, Relaxed);
        }
        Ok(is_worth_it)
    }
}

fn must_pause(tree: &Tree, start: Instant) -> bool {
    tree.read_state().immutable_memtables() > 0 || start.elapsed() > STUDY_TIME
}

/// Tells the picker about the tables that were there before this open, and what the tombstones in any
/// table hide. False if some are left.
fn study_tables(tree: &Tree) -> Result<bool> {
    let (version, start) = (tree.read_state().version.clone(), Instant::now());
    let must_pause = || must_pause(tree, start);
    for (_, file) in version.tables().filter(|(_, file)| file.summary.get().is_none()) {
        if must_pause() {
            return Ok(false);
        }
        tree.check_open()?;
        tree.cache().summary(file).inspect_err(|error| {
            if !is_worth_repeating(error) {
                file.summary.get_or_init(|| Summary::EMPTY);
            }
        })?;
    }
    for (level, file) in version.tables().filter(|(_, file)| file.hidden_bytes.get().is_none()) {
        let garbage = Garbage::in_tables([file], SequenceNumber::MAX);
        let below = || Garbage::below(&version, level + 1, &file.bounds(), tree.order());
        if garbage.deletions == 0.0 || !garbage.is_worth_measuring(&below()) {
            continue;
        }
        if must_pause() {
            return Ok(false);
        }
        tree.check_open()?;
        let hidden = unless_unreadable(hidden_by_table(file, &version, tree.cache()))?;
        file.hidden_bytes.get_or_init(|| hidden);
    }
    Ok(true)
}

/// Whether the memtable's deletions would free enough space to be worth an early flush.
fn memtable_hides_garbage(tree: &Tree, state: &ReadState) -> Result<bool> {
    let Some(memtable) = state.memtables.first().filter(|memtable| memtable.deletions() > 0) else {
        return Ok(false);
    };
    let (mut first, mut last) = (memtable.cursor(), memtable.cursor());
    first.first()?;
    last.last()?;
    let (Some(first), Some(last)) = (first.key(), last.key()) else { return Ok(false) };
    let (entries, deletions) = (memtable.entries() as f64, memtable.deletions() as f64);
    // Each deletion may shadow a put in the same memtable.
    let shadowed = deletions.min(entries - deletions);
    let size = memtable.memory() as f64;
    let mut garbage = Garbage { size, entries, deletions, shadowed, ..Garbage::default() };
    let below =
        Garbage::below(&state.version, 0, &Bounds::spanning(first.user, last.user), tree.order());
    if !garbage.is_worth_reclaiming(&below) && garbage.is_worth_measuring(&below) {
        let hidden = hidden_by_memtable(memtable, &state.version, tree.cache());
        garbage.hidden = unless_unreadable(hidden)? as f64;
    }
    Ok(garbage.is_worth_reclaiming(&below))
}

/// Only a failed call is. A damaged block may take seconds to fail.
fn is_worth_repeating(error: &Error) -> bool {
    error.kind() == ErrorKind::Io && !error.is_io(io::ErrorKind::OutOfMemory)
}

/// What cannot be read counts as nothing. The reads and compactions that need it report the damage.
fn unless_unreadable<T: Default>(found: Result<T>) -> Result<T> {
    found.or_else(|error| if is_worth_repeating(&error) { Err(error) } else { Ok(T::default()) })
}
