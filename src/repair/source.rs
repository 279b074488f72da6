//! A file's readable entries, and the ones that it has lost.

use std::cmp::Reverse;

use super::logs::LogEntries;
use crate::error::Error;
use crate::format::file_name::{FileName, FileNumber};
use crate::format::key::SequenceNumber;
use crate::format::range::Bounds;
use crate::table::TableMeta;
use crate::table::layout::BlockHandle;

/// A file's place in the order in which a lookup asks the files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Depth {
    Log,
    Level0(Reverse<FileNumber>),
    Level(usize),
    /// The MANIFEST does not list it.
    Unknown,
}

impl Depth {
    pub(super) fn of_table(level: usize, number: FileNumber) -> Self {
        if level == 0 { Self::Level0(Reverse(number)) } else { Self::Level(level) }
    }
}

/// A table or log with at least one readable entry.
pub(super) struct Source {
    pub(super) name: FileName,
    pub(super) depth: Depth,
    /// What is really there, whatever the MANIFEST says.
    pub(super) meta: TableMeta,
    pub(super) content: Content,
    /// Why it may be a table that had gone out of use.
    pub(super) suspicion: Option<Error>,
}

pub(super) enum Content {
    /// A table that can stay as it is.
    Intact,
    /// The usable blocks of any other table.
    Blocks(Vec<BlockHandle>),
    Log(LogEntries),
}

impl Source {
    pub(super) fn is_intact_table(&self) -> bool {
        matches!(self.content, Content::Intact)
    }

    pub(super) fn first_key(&self) -> &[u8] {
        &self.meta.smallest.user
    }

    pub(super) fn last_key(&self) -> &[u8] {
        &self.meta.largest.user
    }
}

/// Entries that are gone.
pub(super) struct Loss {
    pub(super) keys: Bounds,
    pub(super) cause: Error,
    /// Where they were, and a number above theirs: what is newer than that cannot be stale.
    pub(super) depth: Depth,
    pub(super) below: SequenceNumber,
}
