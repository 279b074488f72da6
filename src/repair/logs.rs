//! Reading every intact record of the logs, those after a gap too.

use super::source::{Depth, LogEntries, Loss, Salvaged};
use crate::comparator::KeyOrder;
use crate::directory::logs::{SequenceTracker, decode};
use crate::error::{Error, Result};
use crate::format::file_name::{FileName, FileNumber};
use crate::format::key::SequenceNumber;
use crate::format::range::Bounds;
use crate::fs::{Directory, Input};
use crate::wal::{self, FlawKind};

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
    let mut tracker = SequenceTracker { expected, highest: found.newest, flaw: None };
    for number in logs {
        let entries = read_log(&dir.open(FileName::Log(number))?, &mut tracker, found)?;
        found.sources.extend(entries.into_source(number, order));
        // A tear stays noted, so that the next log shows whether it cost more than one write.
        tracker.flaw.take_if(|flaw| flaw.kind == FlawKind::Zeros);
    }
    tracker.end_log();
    if let Some(flaw) = tracker.flaw {
        lose(found, flaw.error, SequenceNumber::MAX);
    }
    found.newest = tracker.highest;
    Ok(())
}

fn read_log(
    file: &Input,
    tracker: &mut SequenceTracker,
    found: &mut Salvaged,
) -> Result<LogEntries> {
    let block_of = |offset: u64| offset / wal::BLOCK_LEN as u64;
    let (mut reader, mut entries) = (wal::Reader::salvaging(file.clone()), LogEntries::default());
    // The offset of the last batch, and the block of the last flaw since then.
    let (mut last_offset, mut flawed_block) = (None, None);
    while let Some(item) = reader.next()? {
        let (offset, batch) = match decode(item, file.path()) {
            Ok(decoded) => decoded,
            Err(flaw) => {
                flawed_block = flaw.error.offset().map(block_of);
                tracker.note(flaw);
                continue;
            }
        };
        // A search of a flawed block also finds the records of a log that a value holds. This log's
        // own have skipped at most one sequence number for each byte that was passed over.
        if flawed_block == Some(block_of(offset))
            && let (Some(next), Some(last_offset)) = (tracker.expected, last_offset)
            && !(next..=next.plus(offset - last_offset)).contains(&batch.sequence)
        {
            continue;
        }
        let damage = tracker.flaw.clone().filter(|flaw| flaw.kind == FlawKind::Damaged);
        match tracker.advance(batch, file.path(), offset) {
            Some(gap) => lose(found, gap.error, batch.sequence),
            None => found.damage.extend(damage.map(|flaw| flaw.error)),
        }
        (last_offset, flawed_block) = (Some(offset), None);
        entries.push(batch)?;
    }
    Ok(entries)
}

fn lose(found: &mut Salvaged, cause: Error, below: SequenceNumber) {
    found.damage.push(cause.clone());
    found.losses.push(Loss { keys: Bounds::ALL, cause, depth: Depth::Log, below });
}
