//! What a database's files show of its history and of the changes that it keeps for feeds.

use std::fs;
use std::ops::ControlFlow;
use std::path::Path;

use stepwell::inspect::{HistoryInfo, Inspector};

/// The files of kept changes in one directory.
#[derive(Clone, Copy, Debug)]
pub struct ChangeFiles {
    /// How many there are.
    pub count: u64,
    /// Their size. A bulk load's tables count in full, though they are links to the live ones at first.
    pub bytes: u64,
}

impl ChangeFiles {
    /// `None` if `dir` has none, or cannot be listed.
    pub fn of(dir: &Path) -> Option<Self> {
        let mut files = Self { count: 0, bytes: 0 };
        for entry in fs::read_dir(dir).ok()?.flatten() {
            // A writer may remove a file after the listing.
            if entry.file_name().as_encoded_bytes().starts_with(b"CHANGES-")
                && let Ok(metadata) = entry.metadata()
            {
                files.count += 1;
                files.bytes += metadata.len();
            }
        }
        (files.count > 0).then_some(files)
    }
}

/// What the edits of the MANIFEST say of the history, oldest first, as far as it can be read.
pub fn history_notes(inspector: &Inspector) -> Vec<HistoryInfo> {
    let mut notes = Vec::new();
    let _ = inspector.edits(|edit| {
        notes.extend(edit.history);
        ControlFlow::Continue(())
    });
    notes
}
