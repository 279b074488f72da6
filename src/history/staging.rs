//! Writing a segment that is not simply a log, before the edit that commits its changes.
//!
//! Each goes into a temporary file, whose content is synced. The sync of the directory before the
//! edit covers the name, and the edit's [note](super::HistoryNote) has recovery finish the rename.

use std::io;

use super::change::{Body, Change};
use super::position::Stretch;
use super::segment::{Kind, LiveSegment, Segment};
use crate::comparator::KeyOrder;
use crate::directory::logs;
use crate::error::Result;
use crate::format::file_name::{FileName, FileNumber};
use crate::format::key::SequenceNumber;
use crate::format::range::Bounds;
use crate::fs::{Directory, Input, Output};
use crate::wal;

/// Copies the batches of `stretch`, which follow the write `after`, out of logs that cannot be
/// synced any more. The segment ends early if they do, and feeds then find changes missing.
pub(crate) fn stage_batches(
    dir: &Directory,
    number: FileNumber,
    logs: impl IntoIterator<Item = Input>,
    after: SequenceNumber,
    stretch: Stretch,
) -> Result<LiveSegment> {
    stage(dir, number, |file| {
        let (mut copy, mut len) = (wal::Writer::new(file), 0);
        for log in logs {
            let mut reader = wal::Reader::new(log.clone());
            while let Some(item) = reader.next()? {
                if let Ok((_, batch)) = logs::decode(item, log.path())
                    && batch.sequence == after.plus(len + 1)
                    && (1..=stretch.len - len).contains(&batch.count.into())
                {
                    copy.append(&batch.header(), batch.writes)?;
                    len += u64::from(batch.count);
                }
            }
        }
        copy.file().sync()?;
        Ok(Segment { stretch: Stretch { len, ..stretch }, kind: Kind::Batches })
    })
}

pub(crate) fn stage_range_delete(
    dir: &Directory,
    number: FileNumber,
    keys: &Bounds,
    order: &KeyOrder,
    stretch: Stretch,
) -> Result<LiveSegment> {
    let body = Body::DeleteRange { comparator: order.name().into(), keys: keys.clone() };
    stage(dir, number, |mut file| {
        file.append(&Change { stretch, body }.to_bytes())?;
        file.sync()?;
        Ok(Segment { stretch, kind: Kind::RangeDelete })
    })
}

/// `tables` are synced, and in key order.
pub(crate) fn stage_load(
    dir: &Directory,
    number: FileNumber,
    tables: &[FileName],
    stretch: Stretch,
) -> Result<LiveSegment> {
    let segment = Segment { stretch, kind: Kind::Load { tables: tables.len() as u32 } };
    let link = |_| {
        for (&table, name) in tables.iter().zip(segment.table_names()) {
            // A standby may have failed at this load before.
            dir.remove(&name)?;
            dir.add_name(table, &name)?;
        }
        Ok(segment)
    };
    stage(dir, number, link).inspect_err(|_| segment.table_names().for_each(|it| dir.discard(it)))
}

pub(crate) fn stage_unrecorded(
    dir: &Directory,
    number: FileNumber,
    stretch: Stretch,
) -> Result<LiveSegment> {
    stage(dir, number, |_| Ok(Segment { stretch, kind: Kind::Unrecorded }))
}

fn stage(
    dir: &Directory,
    number: FileNumber,
    write: impl FnOnce(Output) -> Result<Segment>,
) -> Result<LiveSegment> {
    let file = FileName::Temporary(number);
    let segment = dir.create(file).and_then(write).inspect_err(|_| dir.discard(file))?;
    Ok(LiveSegment { file, segment })
}

impl LiveSegment {
    /// Whether its file is still there as a log or a temporary file.
    pub(crate) fn is_unnamed(&self, dir: &Directory) -> Result<bool> {
        match dir.size_of(self.file) {
            Err(error) if error.is_io(io::ErrorKind::NotFound) => Ok(false),
            found => found.map(|_| true),
        }
    }

    /// Removes a staged segment that no edit can have committed.
    pub(crate) fn discard(&self, dir: &Directory) {
        dir.discard(self.file);
        self.segment.table_names().for_each(|name| dir.discard(name));
    }
}
