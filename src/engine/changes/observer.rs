//! What a feed knows of a writer in another process.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::directory::manifest::Manifest;
use crate::directory::{Capture, Follower};
use crate::error::{Error, ErrorKind, Result};
use crate::format::batch::BatchRecord;
use crate::format::file_name::FileNumber;
use crate::fs::{Directory, Listing};
use crate::history::{
    Head, HistoryNote, Position, Reader, Stretch, gone, other_history, unrecorded,
};

/// How often a feed that waits reads the MANIFEST and the logs.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// It shares no lock with its read-only handle, so a forked child can go on with it too.
pub(in crate::engine) struct Observer {
    dir: Directory,
    capture: Capture,
    checked_at: Option<Instant>,
    is_closed: Arc<AtomicBool>,
}

impl Observer {
    pub(crate) fn new(dir: &Directory, is_closed: &Arc<AtomicBool>) -> Result<Self> {
        let (dir, is_closed) = (dir.clone(), is_closed.clone());
        let mut observer = Self { dir, capture: Capture::default(), checked_at: None, is_closed };
        observer.read_note()?;
        Ok(observer)
    }

    pub(crate) fn check_open(&self) -> Result<()> {
        if self.is_closed.load(Ordering::Relaxed) { Err(Error::closed()) } else { Ok(()) }
    }

    pub(crate) fn head(&self) -> Result<Option<Head>> {
        Head::read(&self.dir)
    }

    fn read_note(&mut self) -> Result<HistoryNote> {
        self.capture.follow(&self.dir, &mut NoReplica)?;
        let note = HistoryNote::read(&self.capture.manifest.state.pointers);
        note.filter(|note| note.limit > 0).ok_or_else(|| not_kept(&self.dir))
    }

    /// For a reader that has found nothing beyond `durable`. The head says nothing of another engine's
    /// writes, and is out of date if the writer has died or cannot publish it. True if a change has
    /// been found after all.
    pub(crate) fn check(&mut self, reader: &mut Reader, mut durable: Position) -> Result<bool> {
        if self.checked_at.is_some_and(|at| at.elapsed() < CHECK_INTERVAL) {
            return Ok(false);
        }
        let (note, position) = (self.read_note()?, reader.position());
        let last = self.capture.prefix.last_applied;
        let state = &self.capture.manifest.state;
        let (is_own, mut unnamed) = (note.covers(state, last), Vec::new());
        if !is_own || note.history.position_at(last) != position {
            // These come first. A segment that gets its name meanwhile is then in the listing.
            unnamed = self.stretches_without_names(&note)?;
            reader.list_again();
            match reader.locate(&|| self.head())? {
                Some(found) => durable = found,
                None => return Ok(true),
            }
        }
        if !is_own {
            return Err(unrecorded(position, self.dir.path()));
        }
        // No named segment continues the position, so what the tables have after it is in these.
        let flushed = note.history.position_at(state.last_sequence);
        let oldest = unnamed.first().map_or(flushed, |first| first.previous);
        if position < oldest {
            return Err(gone(position, oldest, self.dir.path()));
        }
        let has_passed = position == durable
            || note.history.has_passed(position, last)
            || unnamed.iter().any(|stretch| stretch.continues(position));
        if !has_passed {
            return Err(other_history(position, self.dir.path()));
        }
        self.checked_at = Some(Instant::now());
        Ok(false)
    }

    /// Those of the segments in `note` that have neither been renamed nor removed, oldest first.
    fn stretches_without_names(&self, note: &HistoryNote) -> Result<Vec<Stretch>> {
        let mut stretches = Vec::new();
        for live in &note.unnamed {
            if live.is_unnamed(&self.dir)? {
                stretches.push(live.segment.stretch);
            }
        }
        Ok(stretches)
    }
}

struct NoReplica;

impl Follower for NoReplica {
    fn start_over(&mut self) {}

    fn hold_tables(&mut self, _: &Manifest, _: &Listing) -> Result<()> {
        Ok(())
    }

    fn apply(&mut self, _: FileNumber, _: BatchRecord<'_>) -> Result<()> {
        Ok(())
    }
}

pub(in crate::engine) fn not_kept(dir: &Directory) -> Error {
    let message = "the database keeps no changes: its writer must open it with `keep_changes`";
    Error::new(ErrorKind::Unrecorded, message).in_file(dir.path())
}
