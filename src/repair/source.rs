//! A file's readable entries, and the ones that it has lost.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use crate::comparator::KeyOrder;
use crate::error::{Error, Result};
use crate::format::batch::BatchRecord;
use crate::format::codec::Compression;
use crate::format::file_name::{FileName, FileNumber};
use crate::format::key::{InternalKey, SequenceNumber, Tag};
use crate::format::range::Bounds;
use crate::format::try_reserve;
use crate::table::TableMeta;
use crate::table::layout::BlockHandle;

/// What has been found in the files that were read.
#[derive(Default)]
pub(super) struct Salvaged {
    pub(super) sources: Vec<Source>,
    pub(super) losses: Vec<Loss>,
    pub(super) damage: Vec<Error>,
    /// The highest sequence number seen anywhere.
    pub(super) newest: SequenceNumber,
    /// The codec that each table shows.
    pub(super) codecs: BTreeMap<FileNumber, Option<Compression>>,
}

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

/// The writes of one log.
#[derive(Default)]
pub(super) struct LogEntries {
    bytes: Vec<u8>,
    slots: Vec<Slot>,
}

/// A key at `start`, with its value after it.
struct Slot {
    start: usize,
    key_len: u32,
    value_len: u32,
    tag: Tag,
}

impl Slot {
    fn read<'a>(&self, bytes: &'a [u8]) -> (InternalKey<'a>, &'a [u8]) {
        let (user, rest) = bytes[self.start..].split_at(self.key_len as usize);
        (InternalKey { user, tag: self.tag }, &rest[..self.value_len as usize])
    }
}

impl LogEntries {
    pub(super) fn len(&self) -> usize {
        self.slots.len()
    }

    pub(super) fn get(&self, index: usize) -> (InternalKey<'_>, &[u8]) {
        self.slots[index].read(&self.bytes)
    }

    pub(super) fn push(&mut self, batch: BatchRecord<'_>) -> Result<()> {
        try_reserve(&mut self.bytes, batch.writes.len())?;
        for (InternalKey { user: key, tag }, value) in batch.entries() {
            self.slots.push(Slot {
                start: self.bytes.len(),
                key_len: key.len() as u32,
                value_len: value.len() as u32,
                tag,
            });
            self.bytes.extend_from_slice(key);
            self.bytes.extend_from_slice(value);
        }
        Ok(())
    }

    /// `None` if there are no writes.
    pub(super) fn into_source(mut self, number: FileNumber, order: &KeyOrder) -> Option<Source> {
        let key = |slot: &Slot| slot.read(&self.bytes).0;
        self.slots.sort_unstable_by(|a, b| key(a).compare(key(b), order));
        let (smallest, largest) =
            (key(self.slots.first()?).to_buf(), key(self.slots.last()?).to_buf());
        let meta = TableMeta { number, size: self.bytes.len() as u64, smallest, largest };
        let (name, content) = (FileName::Log(number), Content::Log(self));
        Some(Source { name, depth: Depth::Log, meta, content, suspicion: None })
    }
}
