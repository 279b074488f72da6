//! A MANIFEST's edits, one by one.

use std::ops::ControlFlow;

use super::file::{FileKind, Standing};
use super::finding::Reporter;
use super::view::View;
use crate::directory::manifest;
use crate::engine::{EntryKey, TableInfo};
use crate::error::Result;
use crate::history::{HistoryNote, Position};
use crate::version::{Pointers, VersionEdit};
use crate::wal;

/// One record of a MANIFEST: a change to the set of tables and to the counters.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Edit {
    /// Its offset in the MANIFEST.
    pub offset: u64,
    /// The name of the comparator.
    pub comparator: Option<Vec<u8>>,
    /// Logs below this number are in tables.
    pub log_number: Option<u64>,
    /// One more live log, unless it is zero.
    pub previous_log: Option<u64>,
    /// The next unused file number.
    pub next_file: Option<u64>,
    /// No entry in a table has a higher sequence number.
    pub last_sequence: Option<u64>,
    /// Levels, each with the key at which its last compaction ended.
    pub compact_pointers: Vec<(usize, EntryKey)>,
    /// The level and the number of each table that it removes.
    pub removed: Vec<(usize, u64)>,
    /// The tables that it adds.
    pub added: Vec<TableInfo>,
    /// What it says of the database's history, which it keeps in the last level's compact pointer.
    pub history: Option<HistoryInfo>,
}

/// Where the current branch of a database's history began, at an open, a close or a promotion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct HistoryInfo {
    /// The position there.
    pub position: Position,
    /// The sequence number before the branch's first write. No write has it.
    pub sequence: u64,
    /// How many bytes of changes are [kept](crate::Options::keep_changes). Zero for none.
    pub limit: u64,
}

impl Edit {
    fn new(offset: u64, edit: VersionEdit) -> Self {
        let pointers = edit.pointers.iter().map(|(level, key)| (*level, EntryKey::new(key)));
        let mut all_pointers = Pointers::default();
        edit.pointers.iter().for_each(|(level, key)| all_pointers[*level] = Some(key.clone()));
        let history = HistoryNote::read(&all_pointers).map(|note| {
            let (sequence, position) = note.history.origin();
            HistoryInfo { position, sequence: sequence.0, limit: note.limit }
        });
        Self {
            history,
            offset,
            comparator: edit.comparator,
            log_number: edit.log_number.map(|number| number.0),
            previous_log: edit.previous_log.map(|number| number.0),
            next_file: edit.next_file.map(|number| number.0),
            last_sequence: edit.last_sequence.map(|sequence| sequence.0),
            compact_pointers: pointers.collect(),
            removed: edit.removed.iter().map(|(level, number)| (*level, number.0)).collect(),
            added: edit.added.iter().map(|(level, meta)| TableInfo::new(*level, meta)).collect(),
        }
    }
}

pub(super) fn for_each(
    view: &View,
    reporter: &Reporter,
    mut visit: impl FnMut(Edit) -> ControlFlow<()>,
) -> Result<()> {
    if let Some(file) = view.current_files(FileKind::Manifest).next() {
        let known = view.manifest().map_or(u64::MAX, |state| state.edits);
        let (mut flow, mut count) = (ControlFlow::Continue(()), 0);
        let tail = manifest::read_edits(&mut wal::Reader::new(view.open(file)?), |edit| {
            count += 1;
            // The others were written after the view was taken.
            if count <= known {
                let (offset, edit) = edit?;
                if flow.is_continue() {
                    flow = visit(Edit::new(offset, edit));
                }
            }
            Ok(())
        })?;
        if let Some(flaw) = tail.filter(|_| count <= known) {
            reporter.flaw(&flaw, Standing::Current);
        }
    }
    // CURRENT may be the damaged file, and the MANIFEST then a guess.
    view.manifest()?;
    Ok(())
}
