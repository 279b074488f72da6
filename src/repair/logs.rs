//! Reading every intact record of the logs, those after a gap too.

use std::ops::ControlFlow;

use super::source::{Depth, LogEntries, Loss, Salvaged};
use crate::comparator::KeyOrder;
use crate::directory::logs::{SequenceTracker, salvage};
use crate::error::{Error, Result};
use crate::format::file_name::{FileName, FileNumber};
use crate::format::key::SequenceNumber;
use crate::format::range::Bounds;
use crate::fs::{Directory, Input};
use crate::wal::FlawKind;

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
    let mut entries = LogEntries::default();
    salvage(file, |item| {
        match item {
            Err(flaw) => tracker.note(flaw),
            Ok((offset, batch)) => {
                let damage = tracker.flaw.clone().filter(|flaw| flaw.kind == FlawKind::Damaged);
                match tracker.advance(batch, file.path(), offset) {
                    Some(gap) => lose(found, gap.error, batch.sequence),
                    None => found.damage.extend(damage.map(|flaw| flaw.error)),
                }
                entries.push(batch)?;
            }
        }
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(entries)
}

fn lose(found: &mut Salvaged, cause: Error, below: SequenceNumber) {
    found.damage.push(cause.clone());
    found.losses.push(Loss { keys: Bounds::ALL, cause, depth: Depth::Log, below });
}
