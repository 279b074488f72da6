//! Reading the write-ahead logs: their batches in order, and the gaps between them.

use std::ops::ControlFlow;
use std::path::Path;

use super::manifest::{End, Manifest};
use crate::error::{Error, Result};
use crate::format::batch::BatchRecord;
use crate::format::file_name::FileNumber;
use crate::format::key::SequenceNumber;
use crate::fs::Input;
use crate::wal::{self, Bookmark, Flaw, FlawKind, Item};

/// A log's record as a batch with its offset, or the flaw that stands in its place.
pub(crate) fn decode<'a>(item: Item<'a>, path: &Path) -> Result<(u64, BatchRecord<'a>), Flaw> {
    match item {
        Item::Flaw(flaw) => Err(flaw),
        Item::Record { offset, bytes } => match BatchRecord::decode(bytes) {
            Ok(batch) => Ok((offset, batch)),
            Err(error) => Err(Flaw::damaged(error.at(path, offset))),
        },
    }
}

/// Visits every intact batch of a log with its offset, and each flaw between them. Unlike recovery,
/// it also searches the rest of a flawed block.
pub(crate) fn salvage(
    file: &Input,
    mut visit: impl FnMut(Result<(u64, BatchRecord<'_>), Flaw>) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let block_of = |offset: u64| offset / wal::BLOCK_LEN as u64;
    let mut reader = wal::Reader::salvaging(file.clone());
    // The offset of the last batch with the number after it, and the block of the last flaw since.
    let (mut last, mut flawed_block) = (None::<(u64, SequenceNumber)>, None);
    while let Some(item) = reader.next()? {
        let item = decode(item, file.path());
        match item {
            Err(ref flaw) => flawed_block = flaw.error.offset().map(block_of),
            Ok((offset, batch)) => {
                // The search also finds the records of a log that a value holds. This log's own have
                // skipped at most one sequence number for each byte that was passed over.
                if flawed_block == Some(block_of(offset))
                    && let Some((last_offset, next)) = last
                    && !(next..=next.plus(offset - last_offset)).contains(&batch.sequence)
                {
                    continue;
                }
                (last, flawed_block) = (Some((offset, batch.next_sequence())), None);
            }
        }
        if visit(item)?.is_break() {
            break;
        }
    }
    Ok(())
}

/// Follows the sequence numbers through the logs, to tell where writes are missing.
#[derive(Clone, Default)]
pub(crate) struct SequenceTracker {
    /// The number that would continue the writes so far. `None` where nothing says.
    pub(crate) expected: Option<SequenceNumber>,
    /// The highest number in the tables, or in any batch so far.
    pub(crate) highest: SequenceNumber,
    /// The worst flaw since the last batch. The next batch shows whether writes were lost there.
    pub(crate) flaw: Option<Flaw>,
}

impl SequenceTracker {
    /// For the writes that come after `last`.
    pub(crate) fn after(last: SequenceNumber) -> Self {
        Self { expected: Some(last.plus(1)), highest: last, flaw: None }
    }

    pub(crate) fn note(&mut self, flaw: Flaw) {
        flaw.keep_if_worse(&mut self.flaw);
    }

    /// Takes the next batch, and returns the cause of the gap before it, if there is one.
    pub(crate) fn advance(
        &mut self,
        batch: BatchRecord<'_>,
        path: &Path,
        offset: u64,
    ) -> Option<Flaw> {
        // Each of our logs opens with an empty batch. Other writers skip numbers harmlessly.
        let is_marker = offset == 0 && batch.count == 0;
        let gap = match (self.flaw.take(), self.expected) {
            (Some(flaw), expected) => (expected != Some(batch.sequence)).then_some(flaw),
            (None, Some(_)) if is_marker && batch.sequence > self.highest.plus(1) => {
                let error = Error::corruption("the writes before this log never reached the disk");
                Some(Flaw { kind: FlawKind::Torn, error: error.at(path, offset) })
            }
            (None, _) => None,
        };
        self.expected = Some(batch.next_sequence());
        self.highest = self.highest.max(batch.last_sequence());
        gap
    }

    /// Zeros or a tear at the end of a log are a write that never returned.
    pub(crate) fn end_log(&mut self) {
        self.flaw.take_if(|flaw| flaw.kind != FlawKind::Damaged);
    }
}

/// The longest prefix of the order of writes that the logs hold, as far as they have been read.
#[derive(Default)]
pub(crate) struct Prefix {
    /// The last write of the prefix, be it in a log or in a table.
    pub(crate) last_applied: SequenceNumber,
    /// Why the prefix ends before the logs do.
    pub(crate) gap: Option<Flaw>,
    tracker: SequenceTracker,
    last_batch: Option<LastBatch>,
}

/// Where the prefix ends.
struct LastBatch {
    log: FileNumber,
    file: Input,
    end: Bookmark,
    next_sequence: SequenceNumber,
    /// The size of the log, if nothing but zeros followed.
    zeros_until: Option<u64>,
}

impl Prefix {
    /// For logs that continue tables whose last write is `flushed`.
    pub(super) fn after(flushed: SequenceNumber) -> Self {
        Self { last_applied: flushed, tracker: SequenceTracker::after(flushed), ..Self::default() }
    }

    /// The highest sequence number in the tables or anywhere in the logs, after a gap too.
    pub(crate) fn highest_seen(&self) -> SequenceNumber {
        self.tracker.highest
    }

    /// Whether the batch at this place in a live log is part of the prefix.
    pub(crate) fn contains(&self, log: FileNumber, offset: u64) -> bool {
        self.last_batch.as_ref().is_some_and(|last| (log, offset) < (last.log, last.end.offset()))
    }

    /// Gets ready to read on after the last batch, or after the tables if they have it by now.
    /// Returns false if the log of that batch has been removed or replaced.
    pub(super) fn resume(
        &mut self,
        manifest: &Manifest,
        logs: &[(FileNumber, Input)],
    ) -> Result<bool> {
        self.gap = None;
        self.last_batch.take_if(|last| !manifest.state.needs_log(last.log));
        let Some(last) = &self.last_batch else {
            *self = Self::after(manifest.state.last_sequence);
            if let End::Truncated(error) = &manifest.end {
                self.tracker.note(Flaw::damaged(error.clone()));
            }
            return Ok(true);
        };
        self.last_applied = self.last_applied.max(manifest.state.last_sequence);
        self.tracker = SequenceTracker::after(self.last_applied);
        self.tracker.expected = Some(last.next_sequence);
        match logs.iter().find(|(number, _)| *number == last.log) {
            Some((_, file)) if last.file.may_be_same_file(file) => last.end.fits(file),
            _ => Ok(false),
        }
    }

    /// Reads what is new in the next live log, and gives `apply` each batch of the prefix. If
    /// anything in the log is left out of the prefix, returns the reason.
    pub(super) fn extend(
        &mut self,
        log: FileNumber,
        file: &Input,
        mut apply: impl FnMut(BatchRecord<'_>) -> Result<()>,
    ) -> Result<Option<Flaw>> {
        let size = file.size()?;
        let (mut reader, mut is_as_before) = match &self.last_batch {
            Some(last) if last.log > log => return Ok(None),
            Some(last) if last.log == log => {
                (wal::Reader::starting_at(file.clone(), last.end)?, last.zeros_until == Some(size))
            }
            _ => (wal::Reader::new(file.clone()), false),
        };
        let mut left_out = None;
        while let Some(item) = reader.next()? {
            match decode(item, file.path()) {
                // A writer goes on after its last batch or at the end of the file, so there is no
                // need to read all of the reserved space again.
                Err(flaw) if flaw.kind == FlawKind::Zeros && is_as_before => break,
                Err(flaw) => {
                    if flaw.kind == FlawKind::Damaged {
                        self.gap.get_or_insert_with(|| flaw.clone());
                    }
                    if flaw.kind != FlawKind::Zeros && left_out.is_none() {
                        left_out = Some(self.gap.as_ref().unwrap_or(&flaw).clone());
                    }
                    self.tracker.note(flaw);
                }
                Ok((offset, batch)) => {
                    let gap = self.tracker.advance(batch, file.path(), offset);
                    self.gap = self.gap.take().or(gap);
                    if self.gap.is_none() {
                        apply(batch)?;
                        self.last_applied = self.last_applied.max(batch.last_sequence());
                        let next_sequence = batch.next_sequence();
                        self.move_end(log, &reader, next_sequence);
                    } else if batch.count > 0 && left_out.is_none() {
                        left_out = self.gap.clone();
                    }
                }
            }
            is_as_before = false;
        }
        self.tracker.end_log();
        if let Some(last) = self.last_batch.as_mut().filter(|last| last.log == log) {
            last.zeros_until = (left_out.is_none() && self.gap.is_none()).then_some(size);
        }
        Ok(left_out)
    }

    fn move_end(&mut self, log: FileNumber, reader: &wal::Reader, next_sequence: SequenceNumber) {
        let end = reader.bookmark();
        let file = match self.last_batch.take() {
            Some(last) if last.log == log => last.file,
            _ => reader.file().clone(),
        };
        self.last_batch = Some(LastBatch { log, file, end, next_sequence, zeros_until: None });
    }
}
