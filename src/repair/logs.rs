//! Reading every intact record of the logs, those behind damage too.

use std::path::Path;

use super::inventory::Inventory;
use super::source::{Content, Depth, Loss, Source};
use crate::comparator::KeyOrder;
use crate::error::{Error, Result};
use crate::format::batch::BatchRecord;
use crate::format::file_name::{FileName, FileNumber};
use crate::format::key::{InternalKey, Kind, SequenceNumber, Tag};
use crate::format::range::Bounds;
use crate::format::try_reserve;
use crate::fs::Directory;
use crate::table::TableMeta;
use crate::wal::{self, Flaw, FlawKind, Item};

/// The writes of one log.
#[derive(Default)]
pub(super) struct LogEntries {
    bytes: Vec<u8>,
    entries: Vec<Entry>,
}

/// A key at `start`, with its value behind it.
struct Entry {
    start: usize,
    key_len: u32,
    value_len: u32,
    tag: Tag,
}

impl Entry {
    fn read<'a>(&self, bytes: &'a [u8]) -> (InternalKey<'a>, &'a [u8]) {
        let (user, rest) = bytes[self.start..].split_at(self.key_len as usize);
        (InternalKey { user, tag: self.tag }, &rest[..self.value_len as usize])
    }
}

impl LogEntries {
    pub(super) fn get(&self, index: usize) -> Option<(InternalKey<'_>, &[u8])> {
        self.entries.get(index).map(|entry| entry.read(&self.bytes))
    }

    fn push(&mut self, batch: BatchRecord<'_>) -> Result<()> {
        try_reserve(&mut self.bytes, batch.writes.len())?;
        for (index, (key, value)) in (0..).zip(batch.iter()) {
            let kind = if value.is_some() { Kind::Put } else { Kind::Delete };
            let (tag, value) =
                (Tag::new(batch.sequence.plus(index), kind), value.unwrap_or_default());
            let (key_len, value_len) = (key.len() as u32, value.len() as u32);
            self.entries.push(Entry { start: self.bytes.len(), key_len, value_len, tag });
            self.bytes.extend_from_slice(key);
            self.bytes.extend_from_slice(value);
        }
        Ok(())
    }

    fn into_source(mut self, number: FileNumber, order: &KeyOrder) -> Option<Source> {
        let bytes = &self.bytes;
        self.entries.sort_unstable_by(|a, b| a.read(bytes).0.compare(b.read(bytes).0, order));
        let smallest = self.get(0)?.0.to_buf();
        let largest = self.get(self.entries.len() - 1)?.0.to_buf();
        let meta = TableMeta { number, size: bytes.len() as u64, smallest, largest };
        let (name, content) = (FileName::Log(number), Content::Log(self));
        Some(Source { name, depth: Depth::Log, meta, content, suspicion: None })
    }
}

/// Adds the logs, oldest first, to an inventory that has the tables. `flushed` is the MANIFEST's
/// last sequence number, if that can be relied on.
pub(super) fn examine(
    dir: &Directory,
    logs: impl Iterator<Item = FileNumber>,
    flushed: Option<SequenceNumber>,
    order: &KeyOrder,
    inventory: &mut Inventory,
) -> Result<()> {
    let expected = flushed.map(|last| last.plus(1));
    let mut thread = Thread { expected, flaw: None, last_flaw_at: None, inventory };
    for number in logs {
        let entries = thread.follow(dir, FileName::Log(number))?;
        thread.inventory.sources.extend(entries.into_source(number, order));
    }
    // A torn end is a write that never returned.
    if let Some(flaw) = thread.flaw.take().filter(|flaw| flaw.kind == FlawKind::Damaged) {
        thread.lose(flaw.error, SequenceNumber::MAX);
    }
    Ok(())
}

/// Follows the sequence numbers through the logs, to tell where writes are missing.
struct Thread<'a> {
    expected: Option<SequenceNumber>,
    /// The worst flaw since the last batch.
    flaw: Option<Flaw>,
    /// The offset of the latest one, if it is in this log.
    last_flaw_at: Option<u64>,
    inventory: &'a mut Inventory,
}

impl Thread<'_> {
    fn follow(&mut self, dir: &Directory, name: FileName) -> Result<LogEntries> {
        let path = dir.path_of(name);
        let mut reader = wal::Reader::salvaging(dir.open(name)?);
        let mut entries = LogEntries::default();
        let mut last_offset = None;
        while let Some(item) = reader.next()? {
            let (offset, decoded) = match item {
                Item::Record { offset, bytes } => (offset, BatchRecord::decode(bytes)),
                Item::Flaw(flaw) => {
                    self.note(flaw);
                    continue;
                }
            };
            match decoded {
                Ok(batch) if self.is_stray(batch, offset, last_offset) => {}
                Ok(batch) => {
                    // Each of our logs opens with an empty batch.
                    let is_marker = offset == 0 && batch.count == 0;
                    self.advance(batch, is_marker.then_some(path.as_path()));
                    last_offset = Some(offset);
                    entries.push(batch)?;
                }
                Err(error) => {
                    self.note(Flaw { kind: FlawKind::Damaged, error: error.at(&path, offset) });
                }
            }
        }
        self.flaw.take_if(|flaw| flaw.kind == FlawKind::Zeros);
        self.last_flaw_at = None;
        Ok(entries)
    }

    fn note(&mut self, flaw: Flaw) {
        self.last_flaw_at = flaw.error.offset();
        self.flaw = self.flaw.take().filter(|first| first.kind >= flaw.kind).or(Some(flaw));
    }

    /// Whether a record was found by searching a flawed block, and cannot be this log's own: a
    /// value can hold another log.
    fn is_stray(&self, batch: BatchRecord<'_>, offset: u64, last_offset: Option<u64>) -> bool {
        let block = |offset: u64| offset / wal::BLOCK_LEN as u64;
        let was_searched_for = self.last_flaw_at.map(block) == Some(block(offset));
        // Each write that was passed over took some bytes.
        let reach = self.expected.zip(last_offset).map(|(next, at)| next..=next.plus(offset - at));
        was_searched_for && reach.is_some_and(|reach| !reach.contains(&batch.sequence))
    }

    fn advance(&mut self, batch: BatchRecord<'_>, opened_log: Option<&Path>) {
        let is_next = self.expected == Some(batch.sequence);
        let is_ahead = self.expected.is_some() && batch.sequence > self.inventory.newest.plus(1);
        match (self.flaw.take(), opened_log) {
            (Some(flaw), _) if !is_next => self.lose(flaw.error, batch.sequence),
            (Some(flaw), _) if flaw.kind == FlawKind::Damaged => {
                self.inventory.damage.push(flaw.error);
            }
            (None, Some(path)) if is_ahead => {
                let error = Error::corruption("the writes before this log are missing");
                self.lose(error.at(path, 0), batch.sequence);
            }
            _ => {}
        }
        (self.expected, self.last_flaw_at) = (Some(batch.next_sequence()), None);
        let last = SequenceNumber(batch.next_sequence().0.saturating_sub(1));
        self.inventory.newest = self.inventory.newest.max(last);
    }

    fn lose(&mut self, cause: Error, below: SequenceNumber) {
        self.inventory.damage.push(cause.clone());
        self.inventory.losses.push(Loss { keys: Bounds::ALL, cause, depth: Depth::Log, below });
    }
}
