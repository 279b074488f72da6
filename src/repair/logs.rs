//! Reading every intact record of the logs, those after damage too.

use std::path::Path;

use super::source::{Depth, LogEntries, Loss, Salvaged};
use crate::comparator::KeyOrder;
use crate::error::{Error, Result};
use crate::format::batch::BatchRecord;
use crate::format::file_name::{FileName, FileNumber};
use crate::format::key::SequenceNumber;
use crate::format::range::Bounds;
use crate::fs::Directory;
use crate::wal::{self, Flaw, FlawKind, Item};

/// Adds the logs, oldest first, to the tables that have been found. `flushed` is the MANIFEST's
/// last sequence number, if that can be relied on.
pub(super) fn examine(
    dir: &Directory,
    logs: impl Iterator<Item = FileNumber>,
    flushed: Option<SequenceNumber>,
    order: &KeyOrder,
    found: &mut Salvaged,
) -> Result<()> {
    let expected = flushed.map(|last| last.plus(1));
    let mut tracker = SequenceTracker { expected, flaw: None, last_flaw_at: None, found };
    for number in logs {
        let entries = tracker.follow(dir, FileName::Log(number))?;
        tracker.found.sources.extend(entries.into_source(number, order));
    }
    // A torn end is a write that never returned.
    if let Some(flaw) = tracker.flaw.take().filter(|flaw| flaw.kind == FlawKind::Damaged) {
        tracker.lose(flaw.error, SequenceNumber::MAX);
    }
    Ok(())
}

/// Follows the sequence numbers through the logs, to tell where writes are missing.
struct SequenceTracker<'a> {
    expected: Option<SequenceNumber>,
    /// The worst flaw since the last batch.
    flaw: Option<Flaw>,
    /// The offset of the latest one, if it is in this log.
    last_flaw_at: Option<u64>,
    found: &'a mut Salvaged,
}

impl SequenceTracker<'_> {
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
        let is_ahead = self.expected.is_some() && batch.sequence > self.found.newest.plus(1);
        match (self.flaw.take(), opened_log) {
            (Some(flaw), _) if !is_next => self.lose(flaw.error, batch.sequence),
            (Some(flaw), _) if flaw.kind == FlawKind::Damaged => {
                self.found.damage.push(flaw.error);
            }
            (None, Some(path)) if is_ahead => {
                let error = Error::corruption("the writes before this log are missing");
                self.lose(error.at(path, 0), batch.sequence);
            }
            _ => {}
        }
        (self.expected, self.last_flaw_at) = (Some(batch.next_sequence()), None);
        let last = SequenceNumber(batch.next_sequence().0.saturating_sub(1));
        self.found.newest = self.found.newest.max(last);
    }

    fn lose(&mut self, cause: Error, below: SequenceNumber) {
        self.found.damage.push(cause.clone());
        self.found.losses.push(Loss { keys: Bounds::ALL, cause, depth: Depth::Log, below });
    }
}
