//! What a database's files show of its history and of the changes that it keeps for feeds.

use std::fs;
use std::ops::ControlFlow;
use std::path::Path;

use stepwell::Position;
use stepwell::inspect::{Edit, Inspector};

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

/// What an edit of the MANIFEST says of the history, in the note that is its last level's pointer.
#[derive(Clone, Copy, Debug)]
pub struct HistoryNote {
    /// The number that the latest open, close or branch took. No write has it.
    pub sequence: u64,
    /// How many of the numbers below that were given to writes.
    pub writes: u64,
    /// How many bytes of changes are kept. Zero for none, as in a standby.
    pub limit: u64,
}

impl HistoryNote {
    /// Those of the MANIFEST, oldest first, as far as it can be read.
    pub fn all(inspector: &Inspector) -> Vec<Self> {
        let mut notes = Vec::new();
        let _ = inspector.edits(|edit| {
            notes.extend(Self::of(&edit));
            ControlFlow::Continue(())
        });
        notes
    }

    /// The field is `history=POSITION_BRANCH_0,SEQUENCE,LAST_KNOWN,LOG,LIMIT`, and may go on.
    fn of(edit: &Edit) -> Option<Self> {
        let (_, pointer) = edit.compact_pointers.iter().find(|(level, _)| *level == 6)?;
        let note = str::from_utf8(&pointer.key).ok()?.strip_prefix("stepwell.")?;
        let mut fields = note.split(';').find_map(|it| it.strip_prefix("history="))?.split(',');
        let position: Position = fields.next()?.split_once('_')?.0.parse().ok()?;
        Some(Self {
            writes: position.writes_since(&Position::START)?,
            sequence: fields.next()?.parse().ok()?,
            limit: fields.nth(2)?.parse().ok()?,
        })
    }
}
