//! Where the history stands after a recovery.

use std::sync::Arc;

use super::recorder::Recorder;
use crate::directory::Capture;
use crate::error::Result;
use crate::format::file_name::FileName;
use crate::format::key::SequenceNumber;
use crate::fs::Directory;
use crate::history::{
    Archive, Branch, History, HistoryNote, LiveSegment, Position, Stretch, remove_all_segments,
    stage_batches, stage_unrecorded,
};
use crate::process::Reminder;
use crate::version::{FileNumbers, Flushed};

/// A history that goes on in a new branch. Nothing tells a crash from a power cut, or a directory
/// from a copy of it, so every open begins one.
pub(in crate::engine) struct Resumed {
    /// The number that the beginning of the branch takes. By the gap, a reader that has missed the
    /// new MANIFEST notices that it has.
    pub(in crate::engine) sequence: SequenceNumber,
    history: History,
    /// `None` if no changes are kept.
    archive: Option<Archive>,
    /// The segments that the last writer left without their names, and one for the writes in the
    /// logs. They get them only after the new MANIFEST: the old one's last edit may not be synced.
    unnamed: Vec<LiveSegment>,
}

impl Resumed {
    /// Call before recovery writes anything: a lower limit may be how the caller frees a full disk.
    pub(in crate::engine) fn apply_lower_limit(
        keep_changes: Option<u64>,
        dir: &Directory,
        capture: &Capture,
    ) -> Result<()> {
        match keep_changes.zip(HistoryNote::read(&capture.manifest.state.pointers)) {
            Some((limit, note)) if limit < note.limit => {
                Archive::shrink(dir, &capture.listing, limit)
            }
            _ => Ok(()),
        }
    }

    /// Call after the replay, which tells whether the database `is_empty`. `None` if there is no history, and `keep_changes` starts none.
    pub(in crate::engine) fn from_capture(
        keep_changes: Option<u64>,
        dir: &Directory,
        capture: &Capture,
        is_empty: bool,
        numbers: &FileNumbers,
    ) -> Result<Option<Self>> {
        let (state, highest) = (&capture.manifest.state, capture.prefix.highest_seen());
        let found = HistoryNote::read(&state.pointers);
        let limit = keep_changes.or(found.as_ref().map(|note| note.limit)).unwrap_or(0);
        let Some(note) = found else {
            // A repair has ended the history. Its changes may hold what the repair could not save.
            if !capture.listing.changes.is_empty() {
                Archive::recover(dir, 0, &mut Vec::new(), Position::START)?;
                remove_all_segments(dir, &capture.listing)?;
            }
            let position =
                unrecorded_after(Position::START, if is_empty { 0 } else { highest.0 }).end();
            let archive = (limit > 0).then(|| Archive::new(dir, limit));
            return Ok(archive.map(|archive| Self::at(highest, position, Some(archive))));
        };

        let is_own = note.covers(state, highest);
        let stretch = if is_own {
            note.history.stretch(state.last_sequence, capture.prefix.last_applied)
        } else {
            let known = note.history.position_at(note.last_known);
            unrecorded_after(known, highest.0 - note.last_known.0)
        };
        if limit == 0 || note.limit == 0 {
            remove_all_segments(dir, &capture.listing)?;
            let archive = (limit > 0).then(|| Archive::new(dir, limit));
            return Ok(Some(Self::at(highest, stretch.end(), archive)));
        }
        let mut unnamed = note.unnamed;
        unnamed.retain(|live| capture.listing.files.contains(&live.file));
        let archive = Archive::recover(dir, limit, &mut unnamed, stretch.previous)?;
        let logs = capture.logs.iter().map(|(_, file)| file.clone());
        let staged = match stretch.len {
            0 => None,
            _ if is_own => {
                Some(stage_batches(dir, numbers.take(), logs, state.last_sequence, stretch)?)
            }
            _ => Some(stage_unrecorded(dir, numbers.take(), stretch)?),
        };
        unnamed.extend(staged);
        Ok(Some(Self { unnamed, ..Self::at(highest, stretch.end(), Some(archive)) }))
    }

    fn at(highest: SequenceNumber, position: Position, archive: Option<Archive>) -> Self {
        let sequence = highest.plus(1);
        let history = History::new(sequence, position, Branch::new(position));
        Self { sequence, history, archive, unnamed: Vec::new() }
    }

    pub(in crate::engine) fn keeps(&self, file: FileName) -> bool {
        self.unnamed.iter().any(|live| live.file == file)
    }

    /// For the new MANIFEST.
    pub(in crate::engine) fn note(&self, flushed: Flushed) -> HistoryNote {
        HistoryNote {
            limit: self.archive.as_ref().map_or(0, Archive::limit),
            unnamed: self.unnamed.clone(),
            ..HistoryNote::open(&self.history, flushed)
        }
    }

    /// Call once that MANIFEST is current. `sync` leads to [`Recorder::sync_in_background`].
    pub(in crate::engine) fn start(
        self,
        dir: &Directory,
        sync: Reminder,
    ) -> (Arc<History>, Option<Arc<Recorder>>) {
        let position = self.history.position_at(self.sequence);
        let recorder =
            self.archive.map(|archive| Recorder::new(dir, archive, position, self.unnamed, sync));
        (Arc::new(self.history), recorder.map(Arc::new))
    }
}

fn unrecorded_after(previous: Position, len: u64) -> Stretch {
    Stretch { previous, branch: Branch::new(previous), len }
}
